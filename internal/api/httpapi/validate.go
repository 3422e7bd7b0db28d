package httpapi

import (
	"net/http"
	"strconv"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/internal/shacl"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// validate checks a data graph against the shapes in the body and in stored graphs. The status is 200 whether or not the data conforms.
func (s *Server) validate(x *exchange) error {
	s.beginQuery(x, "")
	if err := x.limitTime(); err != nil {
		return err
	}
	options, err := x.validationOptions()
	if err != nil {
		return err
	}
	prefixes, err := x.declaredPrefixes()
	if err != nil {
		return err
	}
	stored, err := x.graphs("shapes")
	if err != nil {
		return err
	}
	options.Engine = x.backend.Engine("")
	store, warn, err := s.readStore(x, options.Engine.Store)
	if err != nil {
		return err
	}
	defer warn()

	graph := shacl.NewGraph(options.Account)
	switch {
	case x.request.Method == http.MethodPost && x.request.ContentLength != 0:
		_, err = x.loadDocuments(rdfio.Load, s.shapesOptions(x), func(quads []rdf.Quad) error { return graph.Add(x.ctx, quads) })
	case len(stored) == 0:
		err = malformed("there are no shapes; POST them as the body, or name their graph in the parameter shapes")
	}
	if err != nil {
		return err
	}
	from := store.Read()
	defer from.Hold()()
	x.readAt = from.At
	for _, name := range stored {
		if err := graph.AddStored(x.ctx, from, name); err != nil {
			return err
		}
	}
	shapes, err := shacl.Compile(x.ctx, graph, prefixes)
	if err != nil {
		return err
	}
	report, err := shapes.Validate(x.ctx, from, options)
	if err != nil {
		return err
	}
	return x.sendValidation(report, prefixes)
}

func (s *Server) shapesOptions(x *exchange) rdfio.Options {
	options := s.config.Loader.Options()
	options.Base = x.params.Get("base")
	return options
}

func (x *exchange) validationOptions() (options shacl.Options, err error) {
	options.Graphs.Only, err = x.graphs("graph")
	if err != nil {
		return options, err
	}
	union, err := x.flag(unionParam)
	switch {
	case err != nil:
		return options, err
	case union && len(options.Graphs.Only) > 0:
		return options, malformed("give graph or union-default-graph, not both")
	case !union && len(options.Graphs.Only) == 0:
		options.Graphs = source.Graphs{Only: []rdf.Term{""}}
	}
	if text := x.params.Get("limit"); text != "" {
		options.Limit, err = strconv.Atoi(text)
		if err != nil || options.Limit < 1 {
			return options, malformed("limit must be a whole number, 1 or more, not %.100q", text)
		}
	}
	if _, err := x.iris("base"); err != nil {
		return options, err
	}
	options.Account, err = x.account()
	return options, err
}

// graphs reads a parameter that may be repeated, in which "default" names the unnamed graph.
func (x *exchange) graphs(name string) (graphs []rdf.Term, err error) {
	for _, text := range x.params[name] {
		var graph rdf.Term
		if text != string(rdf.DefaultGraph) {
			graph, err = parseIRI(name, text)
			if err != nil {
				return nil, err
			}
		}
		graphs = append(graphs, graph)
	}
	return graphs, nil
}

func (x *exchange) sendValidation(report *shacl.Report, prefixes map[string]string) error {
	x.header().Set(api.HeaderConforms, strconv.FormatBool(report.Conforms()))
	for _, warning := range report.Warnings {
		x.header().Add(api.HeaderWarning, api.EncodeWarning(warning))
	}
	if x.params.Get("format") == api.FormatTable {
		x.setType("text/plain")
		return report.WriteTable(x)
	}
	format := graphFormats.choose(x)
	x.setType(format.MediaType())
	return writeReport(rdfio.NewWriter(x, format, prefixes), report)
}
