package sparql

import (
	"context"
	"slices"

	"github.com/triplemesh/triplemesh/internal/format/rdfterm"
	"github.com/triplemesh/triplemesh/internal/sparql/plan"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// deleteAnySpelling deletes quads, in whatever case their language tags are stored.
// Finding those spellings is a read of the transaction, so that none can be put between it and the commit.
func (u *updater) deleteAnySpelling(ctx context.Context, quads []rdf.Quad) error {
	if !slices.ContainsFunc(quads, hasTag) {
		return u.changes.delete(ctx, quads)
	}
	for some := range slices.Chunk(quads, plan.BatchRows) {
		stored, err := source.StoredAs(ctx, u.changes.view(), some)
		if err == nil {
			err = u.changes.delete(ctx, stored)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func hasTag(q rdf.Quad) bool { return rdfterm.HasTag(q.O) }
