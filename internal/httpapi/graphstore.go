package httpapi

import (
	"crypto/rand"
	"net/http"
	"strings"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/bulk"
	"github.com/triplemesh/triplemesh/internal/rdfio"
	"github.com/triplemesh/triplemesh/internal/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// targetGraph returns the graph that a Graph Store request names, as the G of a
// pattern: an IRI, rdf.DefaultGraph, or "" for the whole store.
func (x *exchange) targetGraph() (rdf.Term, error) {
	path := x.request.URL.EscapedPath()
	var named []string
	if len(path) > len(api.PathStore+"/") {
		named = append(named, x.address(path))
	}
	named = append(named, x.params["graph"]...)
	switch isDefault := x.params.Has("default"); {
	case len(named) > 1 || isDefault && len(named) > 0:
		return "", malformed("name one graph: by ?graph=IRI, by ?default or by the path")
	case isDefault || len(named) == 1 && named[0] == "default":
		return rdf.DefaultGraph, nil
	case len(named) == 0:
		return "", nil
	default:
		return parseIRI("graph", named[0])
	}
}

func inGraph(graph rdf.Term) source.Request { return source.ForPattern(rdf.Pattern{G: graph}) }

// A named graph exists while it has a quad.
func isNamed(graph rdf.Term) bool { return graph.Kind() == rdf.KindIRI }

func noSuchGraph(graph rdf.Term) error {
	return api.Errorf(http.StatusNotFound, "there is no graph %s", graph)
}

var errNoGraphNamed = malformed("name the graph with ?graph=IRI or ?default")

func (s *Server) openGraph(x *exchange) (source.Store, rdf.Term, error) {
	graph, err := x.targetGraph()
	if err != nil {
		return nil, "", err
	}
	store, err := s.backend.Store("")
	return store, graph, err
}

func (s *Server) getGraph(x *exchange) error {
	store, graph, err := s.openGraph(x)
	if err != nil {
		return err
	}
	if err := x.limitTime(); err != nil {
		return err
	}
	format := graphFormats.choose(x)
	if graph == "" {
		format = datasetFormats.choose(x)
	}
	x.setType(format.MediaType())
	out := rdfio.NewWriter(x, format, rdfio.CommonPrefixes())
	found := false
	for batch, err := range bulk.Batches(x.ctx, store.Read(), inGraph(graph)) {
		if err != nil {
			return err
		}
		found = true
		if err := out.Write(batch); err != nil {
			return err
		}
	}
	if !found && isNamed(graph) {
		return noSuchGraph(graph)
	}
	return out.Close()
}

// loadGraph puts the request's documents into a graph, or with "" into the graphs that they name.
func (s *Server) loadGraph(x *exchange, change *bulk.Change, graph rdf.Term) error {
	options := s.config.Loader.Options()
	options.Base = x.address(api.PathStore)
	if isNamed(graph) {
		options.Graph, options.Base = graph, graph.Value()
	}
	_, err := x.loadDocuments(rdfio.Load, options, func(quads []rdf.Quad) error {
		for _, quad := range quads {
			if graph != "" && quad.G != options.Graph {
				return malformed("the document has statements in another graph, %s; POST it to %s to keep its graphs", quad.G, api.PathStore)
			}
		}
		return change.Put(x.ctx, quads)
	})
	return err
}

// putGraph replaces a graph in one write.
func (s *Server) putGraph(x *exchange) error {
	store, graph, err := s.openGraph(x)
	if err != nil {
		return err
	}
	if graph == "" {
		return errNoGraphNamed
	}
	totals, err := bulk.Apply(x.ctx, store, bulk.Progress{}, func(change *bulk.Change) error {
		if err := s.loadGraph(x, change, graph); err != nil {
			return err
		}
		return change.DeleteMatching(x.ctx, inGraph(graph))
	})
	x.setCreated(totals.Deleted == 0)
	return err
}

func (s *Server) postGraph(x *exchange) error {
	store, graph, err := s.openGraph(x)
	if err != nil {
		return err
	}
	format, _ := rdfio.FormatByMediaType(x.request.Header.Get("Content-Type"))
	created := false
	switch {
	case graph == "" && format != rdfio.NQuads && format != rdfio.TriG:
		location := x.address(api.PathStore + "/" + strings.ToLower(rand.Text()))
		x.header().Set("Location", location)
		graph, created = rdf.IRI(location), true
	case isNamed(graph):
		exists, err := bulk.Exists(x.ctx, store.Read(), inGraph(graph))
		if err != nil {
			return err
		}
		created = !exists
	}
	x.setCreated(created)
	_, err = bulk.Apply(x.ctx, store, bulk.Progress{}, func(change *bulk.Change) error { return s.loadGraph(x, change, graph) })
	return err
}

func (s *Server) deleteGraph(x *exchange) error {
	store, graph, err := s.openGraph(x)
	if err != nil {
		return err
	}
	if graph == "" {
		return errNoGraphNamed
	}
	totals, err := bulk.Apply(x.ctx, store, bulk.Progress{}, func(change *bulk.Change) error {
		return change.DeleteMatching(x.ctx, inGraph(graph))
	})
	if err == nil && totals.Deleted == 0 && isNamed(graph) {
		return noSuchGraph(graph)
	}
	x.status = http.StatusNoContent
	return err
}

func (x *exchange) setCreated(created bool) {
	x.status = http.StatusNoContent
	if created {
		x.status = http.StatusCreated
	}
}
