package httpapi

import (
	"encoding/json"
	"io"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/base/memory"
	"github.com/triplemesh/triplemesh/internal/format/fulltext"
	"github.com/triplemesh/triplemesh/internal/sparql/search"
)

// search sends the quads whose strings have some words, best first.
func (s *Server) search(x *exchange) error {
	s.beginQuery(x, "")
	selected, mode, err := s.beginRead(x)
	if err != nil {
		return err
	}
	defer selected.warn()
	asked, err := x.textSearch()
	if err != nil {
		return err
	}
	if x.params.Get("limit") != "" {
		asked.Limit = selected.request.Limit
	}
	scope := search.Scope{Apart: search.ByQuad, Held: &memory.Holding{}, Stats: selected.request.Stats}
	scope.Graphs.Only, err = x.graphs("graph")
	if err != nil {
		return err
	}
	write, mediaType := writeHitsAsNQuads, "application/n-quads"
	if format := x.params.Get("format"); format == "json" {
		write, mediaType = writeHitsAsJSON, "application/json"
	} else if format != "" && format != "nq" {
		return malformed("format must be nq or json, not %.100q", format)
	}
	scope.Held.Account, err = x.account()
	if err != nil {
		return err
	}
	defer scope.Held.Release()
	reading := x.startReading(selected.store)
	defer reading.Close()
	hits, err := asked.RunIn(x.ctx, reading, scope)
	if err != nil {
		return err
	}
	return x.sendAnswer(mode, mediaType, func(w io.Writer) error { return write(w, hits) }, func() string { return selected.explain(int64(len(hits))) })
}

func (x *exchange) textSearch() (*search.Text, error) {
	query, err := fulltext.Parse(x.params.Get("text"), fulltext.Lucene)
	if err != nil {
		return nil, malformed("%v", err)
	}
	properties, err := x.iris("property")
	return &search.Text{Query: query, Properties: properties, Language: x.params.Get("lang"), Limit: search.NoLimit}, err
}

func writeHitsAsNQuads(w io.Writer, hits []search.Hit) error {
	var line []byte
	for _, hit := range hits {
		line = append(hit.Append(line[:0]), '\n')
		if _, err := w.Write(line); err != nil {
			return err
		}
	}
	return nil
}

func writeHitsAsJSON(w io.Writer, hits []search.Hit) error {
	items := make([]api.Hit, len(hits))
	for i, h := range hits {
		items[i] = api.Hit{Subject: h.S.String(), Predicate: h.P.String(), Object: h.O.String(), Graph: h.G.String(), Score: float32(h.Score)}
	}
	out := json.NewEncoder(w)
	out.SetEscapeHTML(false)
	return out.Encode(items)
}
