package node

import (
	"context"
	"fmt"
	"slices"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/format/rdfterm"
	"github.com/triplemesh/triplemesh/internal/net/level"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/subscribe/match"
	"github.com/triplemesh/triplemesh/rdf"
)

// This file keeps RDF 1.2, and what needs commits, out of a swarm for as long as some member could not serve it.

func (n *Node) requireRDF12(what string) error { return n.require(level.RDF12, what) }

// require says why something cannot be used yet, and names the members that lag.
func (n *Node) require(feature level.Feature, what string) error {
	if err := n.member.Require(feature); err != nil {
		return fault.Refusal(fault.Mark(fault.ErrConflict, fmt.Errorf("%s: %w", what, err)))
	}
	return nil
}

// refuseInterest leaves a malformed interest for the subscription to report.
func (n *Node) refuseInterest(interest source.Interest) error {
	lagging := n.requireRDF12("the subscription uses RDF 1.2 or SPARQL 1.2")
	if lagging == nil {
		return nil
	}
	if query, err := match.Compile(interest); err != nil || !query.IsRDF12 {
		return nil
	}
	return lagging
}

// levelledStore takes only the terms that every member can read.
type levelledStore struct {
	source.Store
	node *Node
}

func (s levelledStore) Write() source.Write {
	return &levelledWrite{Write: s.Store.Write(), node: s.node}
}

type levelledWrite struct {
	source.Write
	node       *Node
	hasMessage bool
}

func (w *levelledWrite) Describe(message string) {
	w.hasMessage = message != ""
	w.Write.Describe(message)
}

func isRDF12(q rdf.Quad) bool { return rdfterm.IsRDF12(q.O) }

func (w *levelledWrite) check(quads []rdf.Quad) error {
	if w.hasMessage {
		if err := w.node.require(level.Commits, "the write has a message"); err != nil {
			return err
		}
	}
	if at := slices.IndexFunc(quads, isRDF12); at >= 0 {
		return w.node.requireRDF12(fmt.Sprintf("%.120s is a term of RDF 1.2", quads[at].O))
	}
	return nil
}

func (w *levelledWrite) Put(ctx context.Context, quads []rdf.Quad) error {
	if err := w.check(quads); err != nil {
		return err
	}
	return w.Write.Put(ctx, quads)
}

func (w *levelledWrite) Delete(ctx context.Context, quads []rdf.Quad) error {
	if err := w.check(quads); err != nil {
		return err
	}
	return w.Write.Delete(ctx, quads)
}
