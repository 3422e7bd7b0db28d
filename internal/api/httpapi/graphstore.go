package httpapi

import (
	"context"
	"crypto/rand"
	"errors"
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
	if strings.HasPrefix(x.request.URL.Path, api.PathStore) && len(path) > len(api.PathStore+"/") {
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

// oneGraph is targetGraph for a request that cannot apply to the whole store.
func (x *exchange) oneGraph() (rdf.Term, error) {
	graph, err := x.targetGraph()
	if err == nil && graph == "" {
		err = malformed("name the graph with ?graph=IRI or ?default")
	}
	return graph, err
}

// otherGraph looks for a quad that is not in a graph, and returns its own.
func otherGraph(quads []rdf.Quad, graph rdf.Term) (other rdf.Term, found bool) {
	for _, quad := range quads {
		if quad.G != graph {
			return quad.G, true
		}
	}
	return "", false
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
	wanted, err := x.conditions()
	if err != nil {
		return err
	}
	store, warn, err := s.readStore(x, x.backend.Store(""))
	if err != nil {
		return err
	}
	defer warn()
	untagged := x.readsBeyondDigest(graph)
	if untagged && x.request.Header.Get("If-Match") != "" {
		return api.Errorf(http.StatusPreconditionFailed, "an answer that is stale or has inferred triples has no entity tag, so If-Match cannot hold")
	}
	x.setType(format.MediaType())
	out := rdfio.NewWriter(x, format, rdfio.CommonPrefixes())
	reading := x.startReading(store)
	defer reading.Close()
	err = bulk.Stream(x.ctx, reading, inGraph(graph), func(ctx context.Context, from source.Snapshot) error {
		if untagged {
			return nil
		}
		digest, err := from.Digest(ctx, inGraph(graph).Graphs)
		if err != nil {
			return err
		}
		if digest == 0 && isNamed(graph) {
			return noSuchGraph(graph)
		}
		x.header().Set("ETag", entityTag(digest, format))
		return wanted.checkRead(digest, format)
	}, out.Write)
	if errors.Is(err, errNotModified) {
		x.status = http.StatusNotModified
		return nil
	} else if err != nil {
		return err
	}
	return out.Close()
}

// readsBeyondDigest reports whether the answer is more or less than the graph's asserted quads, and so has no entity tag.
func (x *exchange) readsBeyondDigest(graph rdf.Term) bool {
	// readStore has checked both.
	stale, _ := x.flag("stale")
	inferred, _, _ := x.wantsInferred()
	return stale || inferred && !isNamed(graph)
}

// loadGraph puts the request's documents into a graph, or with "" into the graphs that they name.
func (s *Server) loadGraph(x *exchange, change *bulk.Change, graph rdf.Term) error {
	options := s.config.Loader.Options()
	options.Base = x.address(api.PathStore)
	if isNamed(graph) {
		options.Graph, options.Base = graph, graph.Value()
	}
	_, err := x.loadDocuments(rdfio.Load, options, func(quads []rdf.Quad) error {
		if other, found := otherGraph(quads, options.Graph); found && graph != "" {
			return malformed("the document has statements in another graph, %s; POST it to %s to keep its graphs", other, api.PathStore)
		}
		return change.Put(x.ctx, quads)
	})
	return err
}

// changeGraph makes one write of what gather adds, if the request's conditions hold for a graph at that commit.
func (s *Server) changeGraph(x *exchange, graph rdf.Term, gather func(*bulk.Change) error) (bulk.Totals, error) {
	wanted, err := x.conditions()
	if err != nil {
		return bulk.Totals{}, err
	}
	totals, err := bulk.Apply(x.ctx, x.backend.Store(""), bulk.Options{Message: x.message()}, func(change *bulk.Change) error {
		wanted.guard(change, graph)
		return gather(change)
	})
	if err == nil {
		x.setResult(resultOf(totals))
	}
	return totals, err
}

func (s *Server) putGraph(x *exchange) error {
	graph, err := x.oneGraph()
	if err != nil {
		return err
	}
	totals, err := s.changeGraph(x, graph, func(change *bulk.Change) error {
		change.DeleteMatching(inGraph(graph))
		return s.loadGraph(x, change, graph)
	})
	x.setCreated(totals.Deleted == 0)
	return err
}

func (s *Server) postGraph(x *exchange) error {
	graph, err := x.targetGraph()
	if err != nil {
		return err
	}
	format, _ := rdfio.FormatByMediaType(x.request.Header.Get("Content-Type"))
	target, created := graph, false
	switch {
	case graph == "" && format != rdfio.NQuads && format != rdfio.TriG:
		location := x.address(api.PathStore + "/" + strings.ToLower(rand.Text()))
		x.header().Set("Location", location)
		graph, created = rdf.IRI(location), true
	case isNamed(graph):
		exists, err := bulk.ExistsNow(x.ctx, x.backend.Store(""), inGraph(graph))
		if err != nil {
			return err
		}
		created = !exists
	}
	x.setCreated(created)
	_, err = s.changeGraph(x, target, func(change *bulk.Change) error { return s.loadGraph(x, change, graph) })
	return err
}

func (s *Server) deleteGraph(x *exchange) error {
	graph, err := x.oneGraph()
	if err != nil {
		return err
	}
	totals, err := s.changeGraph(x, graph, func(change *bulk.Change) error {
		change.DeleteMatching(inGraph(graph))
		return nil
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
