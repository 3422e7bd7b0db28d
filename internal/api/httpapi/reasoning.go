package httpapi

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"regexp"
	"strings"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/net/status"
	"github.com/triplemesh/triplemesh/internal/reason"
	"github.com/triplemesh/triplemesh/internal/reason/rules"
	"github.com/triplemesh/triplemesh/internal/rights"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

// Reasoner is the node behind the routes of reasoning. reason.Service describes its methods.
type Reasoner interface {
	Start(ctx context.Context, options reason.Options) error
	Cancel(ctx context.Context) error
	Unfollow(ctx context.Context) error
	Why(ctx context.Context, triple rdf.Quad, readable rights.Graphs) ([]status.Step, error)
	BeforeRead(ctx context.Context, readable rights.Graphs, catchUp bool) (warning string, err error)
	Status(ctx context.Context) (status.Reasoning, error)
}

func (s *Server) routeReasoning() {
	if s.config.Reasoner == nil {
		return
	}
	s.route(api.PathReasoning, methods{"GET": {inspect, s.getReasoning}, "POST": {writeAll, s.startRun}, "DELETE": {writeAll, s.startRun}})
	s.route(api.PathReasoningCancel, methods{"POST": {writeAll, s.cancelRun}})
	s.route(api.PathReasoningWhy, methods{"GET": {read, s.explainTriple}})
}

func (s *Server) getReasoning(x *exchange) error {
	report, err := s.config.Reasoner.Status(x.ctx)
	if err != nil {
		return err
	}
	return x.sendJSON(report)
}

func (s *Server) startRun(x *exchange) error {
	options, err := x.runOptions()
	switch {
	case err != nil:
	case options.Follow || options.Clear || !x.params.Has("follow"):
		err = s.config.Reasoner.Start(x.ctx, options)
	case len(x.params) > 1 || options.OwnRules != "" || options.Graphs.Hides():
		err = malformed("follow=false only ends following, and takes no rules, routing or graph")
	default:
		err = s.config.Reasoner.Unfollow(x.ctx)
	}
	// An error with a place in the rules keeps that.
	if _, placed := errors.AsType[*syntax.Error](err); !placed && errors.Is(err, reason.ErrOptions) {
		return malformed("%v", err)
	}
	if err != nil {
		return err
	}
	return s.getReasoning(x)
}

// meantAsRules finds the marks of rules, also in languages that are not served, so that those are refused and not ignored.
var meantAsRules = regexp.MustCompile(`(?i)WHERE|INSERT|CONSTRUCT|=>|->|:-`)

func (x *exchange) runOptions() (options reason.Options, err error) {
	if patterns := x.params["graph"]; len(patterns) > 0 {
		graphs, err := rights.ParseGraphs(patterns)
		if err != nil {
			return options, malformed("%v", err)
		}
		options.Graphs = graphs.Filter()
		x.params.Del("graph")
	}
	if err := x.onlyParams("rules", "routing", "graph", "follow"); err != nil {
		return options, err
	}
	options.Rules, options.Routing, options.Clear = x.params.Get("rules"), x.params.Get("routing"), x.request.Method == http.MethodDelete
	options.Follow, err = x.flag("follow")
	if err != nil || options.Clear {
		return options, err
	}
	body, err := x.readBody(rules.MaxOwnBytes, "")
	// Some clients send a body such as {} with every POST, and curl sends a file as a form.
	if mediaType, _ := parseContentType(x.request.Header.Get("Content-Type")); mediaType == updateType || meantAsRules.Match(body) {
		options.OwnRules = strings.TrimPrefix(string(body), "\ufeff")
	}
	return options, err
}

func (s *Server) explainTriple(x *exchange) error {
	if err := x.onlyParams("s", "p", "o"); err != nil {
		return err
	}
	triple, err := x.pattern()
	if err != nil {
		return err
	}
	if triple.S == "" || triple.P == "" || triple.O == "" {
		return malformed("give the whole triple: its subject, its predicate and its object")
	}
	steps, err := s.config.Reasoner.Why(x.ctx, rdf.Quad{S: triple.S, P: triple.P, O: triple.O}, x.caller.Read)
	if err != nil {
		return err
	}
	return x.sendJSON(steps)
}

func (s *Server) cancelRun(x *exchange) error {
	if err := s.config.Reasoner.Cancel(x.ctx); err != nil {
		return err
	}
	return s.getReasoning(x)
}

// wantsInferred reports whether the request asks for the inferred triples, and whether it wants to wait for them, which implies that.
func (x *exchange) wantsInferred() (wanted, catchUp bool, err error) {
	wanted, errWanted := x.flag("inferred")
	catchUp, err = x.flag("catch-up")
	return wanted || catchUp, catchUp, cmp.Or(errWanted, err)
}

// withInferred adds the inferred triples to a store's reads, if the request asks for them. Of the present state, it warns if they are behind, or waits.
func (s *Server) withInferred(x *exchange, store source.Store, present bool) (source.Store, error) {
	wanted, catchUp, err := x.wantsInferred()
	switch {
	case err != nil || !wanted:
		return store, err
	case catchUp && !present:
		return nil, malformed("catch-up is for a read of the present state, so it goes with neither as-of nor stale")
	case present && s.config.Reasoner != nil:
		warning, err := s.config.Reasoner.BeforeRead(x.ctx, x.caller.Read, catchUp)
		if err != nil {
			return nil, err
		}
		if warning != "" {
			x.header().Add(api.HeaderWarning, api.EncodeWarning(warning))
			x.lagWarnings = []string{warning}
		}
	}
	return source.WithInferred(store), nil
}
