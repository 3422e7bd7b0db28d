package node

import (
	"context"
	"errors"
	"slices"

	"github.com/triplemesh/triplemesh/internal/api/remote"
	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/net/level"
	"github.com/triplemesh/triplemesh/internal/rights"
	"github.com/triplemesh/triplemesh/internal/shacl/enforce"
	"github.com/triplemesh/triplemesh/rdf"
)

// ErrViolation means that a write would break the enforced shapes, or that the stored data breaks those that were to be enforced.
// Nothing has been changed. ViolationIn gives the report.
var ErrViolation = fault.ErrViolation

// ViolationIn returns the report in an ErrViolation, and nil for any other error.
func ViolationIn(err error) *Validation {
	if violation, ok := errors.AsType[*enforce.Violation](err); ok {
		return &Validation{false, violation.Report.Warnings, violation.Report.Quads()}
	}
	if report := remote.ViolationIn(err); report != nil {
		return &Validation{report: slices.Values([][]rdf.Quad{report})}
	}
	return nil
}

// EnforceOptions say on which data shapes are enforced.
type EnforceOptions struct {
	// Graphs are IRIs, IRI prefixes ending in *, "default" or "*". Each graph is checked by itself.
	Graphs []string
	// Unverified leaves the stored data unchecked. Writes are then refused only for the results that they add.
	Unverified bool
}

// EnforceShapes has every later commit to some graphs, at any node, checked against a copy of the SHACL shapes in a stored graph.
// The stored data must conform. The warnings name the shapes whose checks can take longer as a graph grows. It needs an admin's node.
func (n *Node) EnforceShapes(ctx context.Context, shapes rdf.Term, options EnforceOptions) (warnings []string, err error) {
	graphs, err := rights.ParseGraphs(options.Graphs)
	if err != nil {
		return nil, fault.Mark(ErrInvalid, err)
	}
	return enforcer{n}.Enforce(ctx, enforce.Request{Shapes: shapes, Graphs: graphs, Unverified: options.Unverified})
}

// DropShapes stops enforcing a graph of shapes, or with "" any, on some graphs as EnforcedShapes names
// them, or with none on all. It returns how many Enforcements have ended, and needs an admin's node.
func (n *Node) DropShapes(ctx context.Context, shapes rdf.Term, graphs ...string) (dropped int, err error) {
	set, err := rights.ParseGraphs(graphs)
	if err != nil {
		return 0, fault.Mark(ErrInvalid, err)
	}
	return enforcer{n}.Drop(ctx, shapes, set)
}

// Enforcement says that a stored graph of shapes is enforced on a graph, or on all under a prefix.
type Enforcement struct {
	Shapes rdf.Term
	Graph  string
	// Verified means that the stored data is known to conform.
	Verified bool
	// Changed means that the graph of shapes has been changed since the copy of it that is enforced was taken.
	Changed bool
}

// EnforcedShapes lists what the swarm enforces.
func (n *Node) EnforcedShapes(ctx context.Context) ([]Enforcement, error) {
	if n.guest.client() != nil {
		return n.guest.enforcedShapes(ctx)
	}
	entries, err := enforcer{n}.List(ctx, n.ownRights().Read)
	var list []Enforcement
	for _, entry := range entries {
		list = append(list, Enforcement(entry))
	}
	return list, err
}

// enforcer is an enforce.Enforcer that refuses what this node may not change. It implements httpapi.Shapes.
type enforcer struct{ node *Node }

func (e enforcer) unscreened() enforce.Enforcer {
	return enforce.Enforcer{Charter: e.node.member.Shards.Charter, Engine: wholeBackend{&e.node.api}.Engine("")}
}

func (e enforcer) refuseChange() error {
	if err := e.node.requireAdmin("change the enforced shapes"); err != nil {
		return err
	}
	return e.node.require(level.Commits, "enforcing shapes needs commits")
}

func (e enforcer) Enforce(ctx context.Context, req enforce.Request) ([]string, error) {
	if err := e.refuseChange(); err != nil {
		return nil, err
	}
	return e.unscreened().Enforce(ctx, req)
}

func (e enforcer) Drop(ctx context.Context, shapes rdf.Term, graphs rights.Graphs) (int, error) {
	if err := e.refuseChange(); err != nil {
		return 0, err
	}
	return e.unscreened().Drop(ctx, shapes, graphs)
}

func (e enforcer) List(ctx context.Context, readable rights.Graphs) ([]enforce.Entry, error) {
	return e.unscreened().List(ctx, readable)
}
