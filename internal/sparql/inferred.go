package sparql

import (
	"errors"
	"slices"

	"github.com/triplemesh/triplemesh/internal/rights"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/source/restrict"
	"github.com/triplemesh/triplemesh/rdf"
)

// Inferred triples do not say which graphs they follow from. So they join a default graph that FROM has put together
// only if it has every premise, which makes them its own conclusions.

const withoutFrom = "leave FROM out, and use GRAPH for what is asserted in one graph, or --union (union-default-graph over HTTP) for all"

var errPremiseLeftOut = errors.New("the query sees no inferred triples, since FROM leaves out a graph that they may follow from; " +
	"name every graph that was reasoned over, or reason over just these with `reason --graph`, or " + withoutFrom)

// admitInferred adds the inferred triples to a dataset that the request has chosen, or warns that it cannot. It returns what to run the query on.
func (r *Result) admitInferred(from source.Snapshot) (source.Snapshot, error) {
	if !r.options.Inferred || r.query.Dataset == nil && !r.options.hasDataset() {
		return from, nil
	}
	defaults := r.dataset.Default.Only
	switch err := r.checkPremises(source.WithoutInferred(from), rights.NewGraphs(defaults, nil)); {
	case errors.Is(err, errPremiseLeftOut):
		r.options.Warnings.Warn(err.Error())
		return from, nil
	case err != nil:
		return nil, err
	}
	// They come with the unnamed graph, whose own quads must stay out.
	r.dataset.Default = listed(append([]rdf.Term{""}, defaults...)...)
	return restrict.Hiding(from, rights.NewGraphs(slices.Concat(defaults, r.dataset.Named.Only), nil)), nil
}

// checkPremises fails with errPremiseLeftOut unless some graphs have all the asserted quads that the inferred triples may rest on.
func (r *Result) checkPremises(asserted source.Snapshot, chosen rights.Graphs) error {
	if r.engine.InferredBasis == nil || chosen.IsEmpty() {
		return errPremiseLeftOut
	}
	// The basis is that of one state, which this fixes.
	if err := asserted.Confirm(r.ctx); err != nil {
		return err
	}
	basis, err := r.engine.InferredBasis(r.ctx, asserted.At())
	if err != nil || chosen.Covers(basis) {
		return err
	}
	premises := source.Request{Triples: []source.Triple{{}}, Graphs: source.Graphs{Within: basis.Filter()}}
	return asserted.ListGraphs(r.ctx, premises, func(graphs []rdf.Term) error {
		if slices.ContainsFunc(graphs, func(g rdf.Term) bool { return !chosen.Has(g) }) {
			return errPremiseLeftOut
		}
		return nil
	})
}
