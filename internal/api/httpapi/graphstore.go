package httpapi

import (
	"crypto/rand"
	"net/http"
	"strings"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/internal/sparql/bulk"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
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

func (s *Server) getGraph(x *exchange) error {
	graph, err := x.targetGraph()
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
	for batch, err := range bulk.Batches(x.ctx, s.backend.Store("").Read(), inGraph(graph)) {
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

// replaceGraph empties the graph that the request names, in one write with what fill puts.
func (s *Server) replaceGraph(x *exchange, fill func(*bulk.Change, rdf.Term) error) (graph rdf.Term, existed bool, err error) {
	graph, err = x.targetGraph()
	if err != nil {
		return "", false, err
	}
	if graph == "" {
		return "", false, malformed("name the graph with ?graph=IRI or ?default")
	}
	totals, err := bulk.Apply(x.ctx, s.backend.Store(""), bulk.Progress{}, func(change *bulk.Change) error {
		if err := fill(change, graph); err != nil {
			return err
		}
		return change.DeleteMatching(x.ctx, inGraph(graph))
	})
	return graph, totals.Deleted > 0, err
}

func (s *Server) putGraph(x *exchange) error {
	_, existed, err := s.replaceGraph(x, func(change *bulk.Change, graph rdf.Term) error { return s.loadGraph(x, change, graph) })
	x.setCreated(!existed)
	return err
}

func (s *Server) postGraph(x *exchange) error {
	graph, err := x.targetGraph()
	if err != nil {
		return err
	}
	format, _ := rdfio.FormatByMediaType(x.request.Header.Get("Content-Type"))
	store, created := s.backend.Store(""), false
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
	graph, existed, err := s.replaceGraph(x, func(*bulk.Change, rdf.Term) error { return nil })
	if err == nil && !existed && isNamed(graph) {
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
