package httpapi

import (
	"fmt"
	"io"
	"strconv"
	"time"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/base/readstats"
	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/internal/format/xsd"
	"github.com/triplemesh/triplemesh/internal/sparql/bulk"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// selectionParams are the parameters that pick quads.
var selectionParams = []string{"s", "p", "o", "g", "min", "max", "prefix", "suffix", "subject-prefix", "limit", "via"}

func (x *exchange) pattern() (rdf.Pattern, error) {
	p := x.params
	pattern, err := api.ParsePattern([4]string{p.Get("s"), p.Get("p"), p.Get("o"), p.Get("g")}, rdfio.CommonPrefixes())
	if err != nil {
		return pattern, malformed("%v", err)
	}
	return pattern, nil
}

func (x *exchange) bound(name string) (rdf.Term, error) {
	text := x.params.Get(name)
	if text == "" {
		return "", nil
	}
	term, err := rdfio.ParseTerm(text, rdfio.CommonPrefixes())
	if err != nil {
		return "", malformed("%s: %v", name, err)
	}
	// A bound that does not admit itself admits nothing.
	if !xsd.InRange(term, term, term) {
		return "", malformed("%s must be a valid number, date or string, not %.200s", name, term)
	}
	return term, nil
}

// selection is the quads that a request's parameters pick.
type selection struct {
	store   source.Store
	request source.Request
	// everything is set if nothing narrows the selection.
	everything bool
	started    time.Time
	// warn tells how a stale answer falls short.
	warn func()
}

func (s *Server) selection(x *exchange) (*selection, error) {
	pattern, err := x.pattern()
	if err != nil {
		return nil, err
	}
	request := source.ForPattern(pattern)
	request.SubjectPrefix = x.params.Get("subject-prefix")
	request.Stats = new(readstats.Cost)

	objects := source.Range{Prefix: x.params.Get("prefix"), Suffix: x.params.Get("suffix")}
	objects.Min, err = x.bound("min")
	if err != nil {
		return nil, err
	}
	objects.Max, err = x.bound("max")
	if err != nil {
		return nil, err
	}
	if objects != (source.Range{}) {
		request.Objects = []source.Range{objects}
	}
	if text := x.params.Get("limit"); text != "" {
		request.Limit, err = strconv.ParseInt(text, 10, 64)
		if err != nil || request.Limit < 0 {
			return nil, malformed("limit must be a whole number, 0 or more, not %.100q", text)
		}
		if request.Limit == 0 {
			request.Triples = nil
		}
	}

	via, err := x.via()
	if err != nil {
		return nil, err
	}
	everything := pattern == rdf.Pattern{} && request.Objects == nil && request.SubjectPrefix == ""
	return &selection{store: x.backend.Store(via), request: request, everything: everything, started: time.Now()}, nil
}

func (s *selection) explain(quads int64) string {
	stats, index := s.request.Stats, "none"
	if name := stats.Index.Load(); name != nil {
		index = *name
	}
	return fmt.Sprintf("index: %s\nshards: %d\nlookups: %d\nround trips: %d\nentries read: %d\nquads: %d\ntime: %v\n",
		index, stats.Shards.Load(), stats.Lookups.Load(), stats.RoundTrips.Load(), stats.Entries.Load(),
		quads, time.Since(s.started).Round(time.Microsecond))
}

// writeNQuads writes whole lines only, so that an answer never breaks off inside one.
func (s *selection) writeNQuads(x *exchange, w io.Writer) (quads int64, err error) {
	reading := x.startReading(s.store)
	defer reading.Close()
	var line []byte
	err = bulk.Stream(x.ctx, reading, s.request, nil, func(batch []rdf.Quad) error {
		for _, quad := range batch {
			line = append(quad.Append(line[:0]), '\n')
			if _, err := w.Write(line); err != nil {
				return err
			}
		}
		quads += int64(len(batch))
		return nil
	})
	return quads, err
}

// beginRead reads what get and count have in common.
func (s *Server) beginRead(x *exchange) (*selection, explainMode, error) {
	mode, err := x.explainMode()
	if err != nil {
		return nil, mode, err
	}
	if err := x.limitTime(); err != nil {
		return nil, mode, err
	}
	selected, err := s.selection(x)
	if err != nil {
		return nil, mode, err
	}
	selected.store, selected.warn, err = s.readStore(x, selected.store)
	return selected, mode, err
}

func (s *Server) getQuads(x *exchange) error {
	selected, mode, err := s.beginRead(x)
	if err != nil {
		return err
	}
	defer selected.warn()
	var quads int64
	return x.sendAnswer(mode, "application/n-quads", func(w io.Writer) (err error) {
		quads, err = selected.writeNQuads(x, w)
		return err
	}, func() string { return selected.explain(quads) })
}

func (s *Server) countQuads(x *exchange) error {
	selected, mode, err := s.beginRead(x)
	if err != nil {
		return err
	}
	count, at, err := source.Count(x.ctx, selected.store, selected.request)
	if err != nil {
		return err
	}
	selected.warn()
	x.setCommit(at)
	reply := api.Count{Count: count, Stale: x.header().Get(api.HeaderStale), Warnings: x.lagWarnings}
	if mode != explainNot {
		reply.Explain = x.noteUncounted(selected.explain(reply.Count))
	}
	return x.sendJSON(reply)
}
