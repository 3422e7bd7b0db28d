package httpapi

import (
	"context"
	"io"
	"net/http"
	"slices"
	"strings"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/format/jsonld"
	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/internal/sparql"
	"github.com/triplemesh/triplemesh/internal/sparql/bulk"
	"github.com/triplemesh/triplemesh/rdf"
)

// parser is rdfio.Load or rdfio.Parse.
type parser func(context.Context, io.Reader, rdfio.Options, func([]rdf.Quad) error) error

func (x *exchange) parser() (parser, error) {
	if keep, err := x.flag("keep-labels"); keep || err != nil {
		return rdfio.Parse, err
	}
	return rdfio.Load, nil
}

// loadDocuments reads every document of the request, and returns how many there were.
// What a syntax says to ignore becomes a warning in the headers, unless the options hear of it.
func (x *exchange) loadDocuments(parse parser, shared rdfio.Options, emit func([]rdf.Quad) error) (count int64, err error) {
	shared.Account, err = x.account()
	if err != nil {
		return 0, err
	}
	shared.Direction, err = jsonld.ParseDirection(x.params.Get("direction"))
	if err != nil {
		return 0, malformed("%v", err)
	}
	if shared.OnIgnore == nil {
		warnings := new(sparql.Warnings)
		shared.OnIgnore = warnings.Ignored
		defer x.sendWarnings(warnings)
	}
	contexts := shareContexts(&shared)
	defer contexts.release()
	for document, err := range x.documents() {
		if err != nil {
			return 0, err
		}
		if url, isContext := strings.CutPrefix(document.field, api.ContextField); isContext {
			if err := contexts.add(x.ctx, url, document.body); err != nil {
				return 0, err
			}
			continue
		}
		options, err := document.options(shared)
		if err != nil {
			return 0, err
		}
		err = parse(x.ctx, document.body, options, func(quads []rdf.Quad) error {
			if err := x.upload.grow(0, len(quads)); err != nil {
				return err
			}
			return emit(quads)
		})
		if err != nil {
			return 0, err
		}
		count++
	}
	return count, nil
}

func (s *Server) putOptions(x *exchange) (options rdfio.Options, err error) {
	options = s.config.Loader.Options()
	if graph := x.params.Get("graph"); graph != "" {
		options.Graph, err = parseIRI("graph", graph)
		if err != nil {
			return options, err
		}
	}
	options.Base = x.params.Get("base")
	if options.Base != "" {
		if _, err := parseIRI("base", options.Base); err != nil {
			return options, err
		}
	}
	if name := x.params.Get("format"); rdfio.NamesPatch(name) {
		options.Format = rdfio.RDFPatch
	} else if name != "" {
		var known bool
		options.Format, known = rdfio.FormatByName(name)
		if !known {
			return options, api.Errorf(http.StatusUnsupportedMediaType, "there is no format %.100q; choose nt, nq, ttl, trig, rdfxml, jsonld or rdfp", name)
		}
	}
	options.Lenient, err = x.flag("lenient")
	return options, err
}

func (s *Server) putQuads(x *exchange) error { return s.storeDocuments(x, "") }

// replaceQuads is putQuads for documents that become all that one graph holds.
func (s *Server) replaceQuads(x *exchange) error {
	if x.params.Get("ack") == api.AckLocal {
		return malformed("a replacement depends on what the graph holds, so it cannot be queued; leave out ack=local")
	}
	graph, err := x.oneGraph()
	if err != nil {
		return err
	}
	if graph == rdf.DefaultGraph {
		x.params.Del("graph")
	}
	return s.storeDocuments(x, graph)
}

// storeDocuments also deletes the other quads of a graph, unless that is "".
func (s *Server) storeDocuments(x *exchange, replaced rdf.Term) error {
	options, err := s.putOptions(x)
	if err != nil {
		return err
	}
	parse, err := x.parser()
	if err != nil {
		return err
	}
	store, queues, err := s.putStore(x)
	if err != nil {
		return err
	}

	report := startReporter(x)
	defer report.stop()
	report.watch(&options)
	var patch rdfio.Patch
	defer patch.Close()
	if replaced == "" {
		options.Patch = &patch
	}
	var documents int64
	totals, err := bulk.Apply(x.ctx, store, report.options(), func(change *bulk.Change) (err error) {
		if replaced != "" {
			change.DeleteMatching(inGraph(replaced))
		}
		documents, err = x.loadDocuments(parse, options, func(quads []rdf.Quad) error {
			if other, found := otherGraph(quads, options.Graph); found && replaced != "" {
				return malformed("a document has statements in the graph %s, which is not the one to be replaced", other)
			}
			return change.Put(x.ctx, quads)
		})
		if err != nil {
			return err
		}
		return change.ApplyPatch(x.ctx, &patch)
	})
	if err != nil {
		return err
	}
	result := resultOf(totals)
	result.Documents, result.Queued = documents, queues
	return report.succeed(result)
}

func (s *Server) deleteQuads(x *exchange) error {
	if err := x.onlyParams(slices.Concat(selectionParams, []string{"all", "message"})...); err != nil {
		return err
	}
	all, err := x.flag("all")
	if err != nil {
		return err
	}
	selected, err := s.selection(x)
	if err != nil {
		return err
	}
	if selected.everything && !all {
		return malformed("that would delete every quad in the swarm; give a narrower pattern, or add all=true")
	}

	report := startReporter(x)
	defer report.stop()
	totals, err := bulk.Apply(x.ctx, selected.store, report.options(), func(change *bulk.Change) error {
		change.DeleteMatching(selected.request)
		return nil
	})
	if err != nil {
		return err
	}
	return report.succeed(resultOf(totals))
}
