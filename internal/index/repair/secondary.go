package repair

import (
	"context"

	"github.com/triplemesh/triplemesh/internal/format/cue"
	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/net/status"
)

// checkSecondary adds the secondary indexes to a report on the copies and the orderings. One that is damaged is mended by filling it anew.
// changed says that quads may have come or gone outside any commit, of which an index that is filling would know nothing.
func (r *Repairer) checkSecondary(ctx context.Context, report *status.Check, changed bool) error {
	for kind := range cue.Kinds {
		refills := changed && r.Secondary.IsFilling(kind)
		damaged, err := r.Secondary.IsDamaged(ctx, kind)
		if err != nil {
			return err
		}
		if damaged {
			example := "the " + keyspace.OfCues(kind).Name + " index does not agree with the quads"
			refills = report.Mending != nil
			if refills {
				example += ", and is being filled anew"
			}
			report.Damaged, report.Examples, report.Agree = report.Damaged+1, append(report.Examples, example), report.Agree && refills
		}
		if refills {
			if err := r.Secondary.Refill(ctx, kind); err != nil {
				return err
			}
		}
	}
	return nil
}
