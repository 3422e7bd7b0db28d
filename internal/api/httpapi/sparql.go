package httpapi

import (
	"cmp"
	"io"
	"iter"
	"maps"
	"net/http"
	"strings"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/internal/sparql"
	"github.com/triplemesh/triplemesh/internal/sparql/bulk"
	"github.com/triplemesh/triplemesh/internal/sparql/results"
)

const (
	formType   = "application/x-www-form-urlencoded"
	queryType  = "application/sparql-query"
	updateType = "application/sparql-update"

	unionParam = "union-default-graph"
)

var resultFormats = formats[results.Format]{
	offered:     []results.Format{results.JSON, results.XML, results.CSV, results.TSV, results.Table},
	mediaType:   results.Format.MediaType,
	byName:      results.ByName,
	byMediaType: results.ByMediaType,
}

// serveSPARQL implements the SPARQL 1.1 Protocol.
func (s *Server) serveSPARQL(x *exchange) error {
	posted := x.request.Method == http.MethodPost
	if posted {
		if err := x.readOperation(); err != nil {
			return err
		}
	}
	queries, updates := x.params["query"], x.params["update"]
	switch {
	case len(queries)+len(updates) > 1:
		return malformed("a request holds one query or one update, and this has %d", len(queries)+len(updates))
	case len(queries) == 1:
		s.beginQuery(x, queries[0])
		return s.query(x, queries[0])
	case len(updates) == 1 && posted:
		s.overload.running.evaluate(x.listed, updates[0])
		return s.update(x, updates[0])
	case len(updates) == 1:
		return malformed("an update must be sent with POST")
	case posted:
		return malformed("the form has no field query or update; to send SPARQL as the body, set Content-Type to %s or %s", queryType, updateType)
	default:
		return s.describeService(x)
	}
}

// readOperation moves what a POST's body holds to the parameters.
func (x *exchange) readOperation() error {
	mediaType, parameters := parseContentType(x.request.Header.Get("Content-Type"))
	name, direct := map[string]string{queryType: "query", updateType: "update"}[mediaType]
	if !direct && mediaType != formType {
		return api.Errorf(http.StatusUnsupportedMediaType, "the Content-Type must be %s, %s or %s, not %.100q", queryType, updateType, formType, mediaType)
	}
	body, err := x.readBody(api.MaxOperationBytes, "; load data through "+api.PathStore+", which has none")
	if err != nil {
		return err
	}
	if !direct {
		return x.addParams(string(body))
	}
	// Some clients name a charset out of habit, which is harmless as long as the text is ASCII.
	charset := strings.ToLower(cmp.Or(parameters["charset"], "utf-8"))
	text := string(body)
	if charset != "utf-8" && charset != "utf8" && strings.ContainsFunc(text, func(r rune) bool { return r == 0 || r > 0x7f }) {
		return api.Errorf(http.StatusUnsupportedMediaType, "SPARQL must be sent as UTF-8, not %.100q", charset)
	}
	x.params.Add(name, strings.TrimPrefix(text, "\ufeff"))
	return nil
}

// beginOperation reads the parameters that queries and updates share. The two
// names are those that give the dataset.
func (s *Server) beginOperation(x *exchange, defaultGraphs, namedGraphs string) (engine *sparql.Engine, options sparql.Options, err error) {
	options.DefaultGraphs, err = x.iris(defaultGraphs)
	if err != nil {
		return nil, options, err
	}
	options.NamedGraphs, err = x.iris(namedGraphs)
	if err != nil {
		return nil, options, err
	}
	options.Union, err = s.wantsUnion(x)
	if err != nil {
		return nil, options, err
	}
	options.Base = x.params.Get("base")
	if options.Base == "" {
		options.Base = x.address(api.PathSPARQL)
	} else if _, err := parseIRI("base", options.Base); err != nil {
		return nil, options, err
	}
	options.Prefixes, err = x.declaredPrefixes()
	if err != nil {
		return nil, options, err
	}
	if err := x.limitTime(); err != nil {
		return nil, options, err
	}
	via, err := x.via()
	if err != nil {
		return nil, options, err
	}
	options.Warnings = new(sparql.Warnings)
	options.Account, err = x.account()
	return x.backend.Engine(via), options, err
}

// wantsUnion reports whether a request's default graph is the union of all graphs, unless it names a dataset.
func (s *Server) wantsUnion(x *exchange) (bool, error) {
	if !x.params.Has(unionParam) && x.caller.Peer != "" {
		return x.request.Header.Get(api.HeaderUnion) == "true", nil
	}
	if !x.params.Has(unionParam) {
		return s.config.Union, nil
	}
	return x.flag(unionParam)
}

func (s *Server) update(x *exchange, text string) error {
	if err := s.guard.permit(x.caller, write); err != nil {
		return err
	}
	if x.asOf() != "" {
		return errWriteInThePast
	}
	engine, options, err := s.beginOperation(x, "using-graph-uri", "using-named-graph-uri")
	if err != nil {
		return err
	}
	report := startReporter(x)
	defer report.stop()
	options.Progress, options.Message = report.delivered, x.message()
	done, err := engine.Update(x.ctx, text, options)
	if err != nil {
		return err
	}
	result := resultOf(bulk.Totals{Put: done.Inserted, Deleted: done.Deleted, Committed: done.Committed})
	if !report.streaming {
		x.setResult(result)
		x.sendWarnings(options.Warnings)
		x.status = http.StatusNoContent
		return nil
	}
	result.Warnings = options.Warnings.List()
	return report.succeed(result)
}

func (s *Server) query(x *exchange, text string) error {
	engine, options, err := s.beginOperation(x, "default-graph-uri", "named-graph-uri")
	if err != nil {
		return err
	}
	mode, err := x.explainMode()
	if err != nil {
		return err
	}
	spreadsheet, err := x.flag("spreadsheet")
	if err != nil {
		return err
	}
	store, warn, err := s.readStore(x, engine.Store)
	if err != nil {
		return err
	}
	defer warn()
	engine = new(*engine)
	engine.Store = store
	options.Explain = mode != explainNot
	options.Inferred, _, _ = x.wantsInferred() // readStore has checked it
	result, err := engine.Query(x.ctx, text, options)
	if err != nil {
		return err
	}
	defer result.Close()
	x.readAt = result.At
	// Those about the text are known by now, and those about the data only at the end.
	x.sendWarnings(options.Warnings)
	defer x.sendWarnings(options.Warnings)

	if result.Form == sparql.Construct || result.Form == sparql.Describe {
		format := graphFormats.choose(x)
		return x.sendAnswer(mode, format.MediaType(), func(w io.Writer) error {
			prefixes := rdfio.CommonPrefixes()
			maps.Copy(prefixes, result.Prefixes)
			out := rdfio.NewWriter(w, format, prefixes)
			return copyBatches(x, bulk.Drain(x.ctx, result.NextQuads), out.Write, out.Close)
		}, result.Explain)
	}
	format := resultFormats.choose(x)
	return x.sendAnswer(mode, format.ContentType(), func(w io.Writer) error {
		if result.Form == sparql.Ask {
			x.markEmpty(!result.Boolean)
			return format.WriteBoolean(w, result.Boolean)
		}
		out := format.NewWriter(w, result.Vars, results.Options{Spreadsheet: spreadsheet, Prefixes: result.Prefixes})
		defer out.Abort()
		return copyBatches(x, bulk.Drain(x.ctx, result.NextRows), out.WriteRows, out.Close)
	}, result.Explain)
}

// copyBatches writes an answer, and completes it only if it is whole.
func copyBatches[T any](x *exchange, batches iter.Seq2[[]T, error], write func([]T) error, complete func() error) error {
	empty := true
	for batch, err := range batches {
		if err != nil {
			return err
		}
		empty = false
		if err := write(batch); err != nil {
			return err
		}
	}
	x.markEmpty(empty)
	return complete()
}

func (x *exchange) markEmpty(empty bool) {
	if empty {
		x.header().Set(api.HeaderEmpty, "true")
	}
}
