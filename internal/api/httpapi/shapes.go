package httpapi

import (
	"cmp"
	"context"
	"net/http"
	"strings"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/internal/rights"
	"github.com/triplemesh/triplemesh/internal/shacl"
	"github.com/triplemesh/triplemesh/internal/shacl/enforce"
	"github.com/triplemesh/triplemesh/rdf"
)

// Shapes is the node behind the routes of enforced shapes. Its methods are as those of enforce.Enforcer.
type Shapes interface {
	Enforce(ctx context.Context, req enforce.Request) (warnings []string, err error)
	Drop(ctx context.Context, shapes rdf.Term, graphs rights.Graphs) (dropped int, err error)
	List(ctx context.Context, readable rights.Graphs) ([]enforce.Entry, error)
}

func (s *Server) routeShapes() {
	if s.config.Shapes != nil {
		s.route(api.PathShapes, methods{"GET": {read, s.listShapes}, "POST": {administer, s.enforceShapes}, "DELETE": {administer, s.dropShapes}})
	}
}

// shapesAndGraphs reads the parameters shapes, which is "" if it is absent, and graph.
func (x *exchange) shapesAndGraphs() (shapes rdf.Term, graphs rights.Graphs, err error) {
	named, err := x.graphs("shapes")
	switch {
	case err != nil:
		return "", graphs, err
	case len(named) > 1:
		return "", graphs, malformed("name one graph of shapes, not %d", len(named))
	case len(named) == 1:
		shapes = cmp.Or(named[0], rdf.DefaultGraph)
	}
	graphs, err = rights.ParseGraphs(x.params["graph"])
	if err != nil {
		return "", graphs, malformed("%v", err)
	}
	return shapes, graphs, nil
}

func (s *Server) enforceShapes(x *exchange) (err error) {
	var req enforce.Request
	var errs [4]error
	req.Shapes, req.Graphs, errs[0] = x.shapesAndGraphs()
	req.Unverified, errs[1] = x.flag("unverified")
	req.Prefixes, errs[2] = x.declaredPrefixes()
	errs[3] = x.limitTime()
	if err := cmp.Or(errs[:]...); err != nil {
		return err
	}
	warnings, err := s.config.Shapes.Enforce(x.ctx, req)
	if err != nil {
		return err
	}
	return x.sendJSON(api.ShapesChange{Warnings: warnings})
}

func (s *Server) dropShapes(x *exchange) error {
	shapes, graphs, err := x.shapesAndGraphs()
	// A misspelt name must not drop everything.
	x.params.Del("graph")
	if err := cmp.Or(err, x.onlyParams("shapes", "graph")); err != nil {
		return err
	}
	dropped, err := s.config.Shapes.Drop(x.ctx, shapes, graphs)
	if err != nil {
		return err
	}
	if dropped == 0 && (shapes != "" || !graphs.IsEmpty()) {
		return api.Errorf(http.StatusNotFound, "no such shapes are enforced on such a graph; name both as `shapes list` does")
	}
	return x.sendJSON(api.ShapesChange{Dropped: dropped})
}

func (s *Server) listShapes(x *exchange) error {
	entries, err := s.config.Shapes.List(x.ctx, x.caller.Read)
	if err != nil {
		return err
	}
	list := make([]api.Enforcement, len(entries))
	for i, e := range entries {
		list[i] = api.Enforcement{Shapes: strings.Trim(string(e.Shapes), "<>"), Graph: e.Graph, Verified: e.Verified, Changed: e.Changed}
	}
	return x.sendJSON(list)
}

func writeReport(out rdfio.Writer, report *shacl.Report) error {
	for quads := range report.Quads() {
		if err := out.Write(quads); err != nil {
			return err
		}
	}
	return out.Close()
}

// turtleOf returns the report of a refusal.
func turtleOf(report *shacl.Report) string {
	var text strings.Builder
	_ = writeReport(rdfio.NewWriter(&text, rdfio.Turtle, rdfio.CommonPrefixes()), report) // Turtle has every term, and memory takes every write
	return text.String()
}
