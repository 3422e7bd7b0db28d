package httpapi

import (
	"context"
	"errors"
	"net/http"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/net/status"
	"github.com/triplemesh/triplemesh/internal/reason"
	"github.com/triplemesh/triplemesh/internal/rights"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
)

// Reasoner is the node behind the routes of reasoning. reason.Service describes its methods.
type Reasoner interface {
	Start(ctx context.Context, options reason.Options) error
	Cancel(ctx context.Context) error
	Status(ctx context.Context) (status.Reasoning, error)
}

func (s *Server) routeReasoning() {
	if s.config.Reasoner == nil {
		return
	}
	s.route(api.PathReasoning, methods{"GET": {inspect, s.getReasoning}, "POST": {writeAll, s.startRun}, "DELETE": {writeAll, s.startRun}})
	s.route(api.PathReasoningCancel, methods{"POST": {writeAll, s.cancelRun}})
}

func (s *Server) getReasoning(x *exchange) error {
	report, err := s.config.Reasoner.Status(x.ctx)
	if err != nil {
		return err
	}
	return x.sendJSON(report)
}

func (s *Server) startRun(x *exchange) error {
	patterns := x.params["graph"]
	x.params.Del("graph")
	if err := x.onlyParams("rules", "routing", "graph"); err != nil {
		return err
	}
	options := reason.Options{Rules: x.params.Get("rules"), Routing: x.params.Get("routing"), Clear: x.request.Method == http.MethodDelete}
	if len(patterns) > 0 {
		graphs, err := rights.ParseGraphs(patterns)
		if err != nil {
			return malformed("%v", err)
		}
		options.Graphs = graphs.Filter()
	}
	switch err := s.config.Reasoner.Start(x.ctx, options); {
	case errors.Is(err, reason.ErrOptions):
		return malformed("%v", err)
	case errors.Is(err, reason.ErrBusy):
		return api.Errorf(http.StatusConflict, "%v", err)
	case err != nil:
		return err
	}
	return s.getReasoning(x)
}

func (s *Server) cancelRun(x *exchange) error {
	if err := s.config.Reasoner.Cancel(x.ctx); err != nil {
		return err
	}
	return s.getReasoning(x)
}

// withInferred adds the inferred triples to a store's reads, if the request asks for them.
func (x *exchange) withInferred(store source.Store) (source.Store, error) {
	if wanted, err := x.flag("inferred"); err != nil || !wanted {
		return store, err
	}
	return source.WithInferred(store), nil
}
