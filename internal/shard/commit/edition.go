package commit

import (
	"bytes"
	"context"
	"fmt"
	"slices"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/shard/charter"
	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/shard/quorum"
	"github.com/triplemesh/triplemesh/protocol"
)

// Charter returns the edition under which the write is made. Only a Prepare that returns ErrPrepareAgain changes it.
func (w *Write) Charter() *charter.Charter { return w.charter }

// comeUnder puts the write under an edition, and drops what it has expanded by other rules.
func (w *Write) comeUnder(c *charter.Charter) {
	w.charter = c
	if expansion := w.coordinator.expansionOf(c); !bytes.Equal(expansion, w.record.Expansion) {
		w.releaseEntries()
		w.stopHeadStart()
		w.record.Expansion = expansion
	}
}

func (co *Coordinator) expansionOf(c *charter.Charter) []byte {
	if co.Hooks.Expansion == nil {
		return nil
	}
	return co.Hooks.Expansion(c)
}

// fed returns the spaces in which chunks may have entries under an expansion.
func (co *Coordinator) fed(expansion []byte) []byte {
	if co.Hooks.Unfed == nil {
		return co.Written
	}
	unfed := co.Hooks.Unfed(expansion)
	return slices.DeleteFunc(slices.Clone(co.Written), func(space byte) bool { return slices.Contains(unfed, space) })
}

// checkEdition returns ErrPrepareAgain, with the write under a later edition, if this node has heard of one.
func (w *Write) checkEdition(ctx context.Context) error {
	co := w.coordinator
	if co.Clock.Edition() <= w.charter.Edition {
		return nil
	}
	w.withdraw(w.attempt)
	later, err := co.Charter.CatchUp(ctx)
	if err != nil {
		return err
	}
	w.comeUnder(later)
	return ErrPrepareAgain
}

// Proclaim returns once no write can commit under an edition below the given one, and reads at this node see all that have.
func (co *Coordinator) Proclaim(ctx context.Context, edition uint64) error {
	var stuck error
	err := co.untilMajorities(ctx, demand{writes: wholeSpaces([]byte{co.Witness})}, step{
		question: quorum.Question{
			Op:     releaseOp(&protocol.Release{Kind: protocol.Release_KIND_PROCLAIM, Attempt: &protocol.Attempt{}, Stamp: edition}),
			Enough: func(_ int, r *quorum.Result) bool { return co.Calls.Decided(r) },
		},
		take: func(_ *claim, r *quorum.Result) bool {
			if !r.Most(func(a *protocol.Answer) bool { return meta.IsLive(a) && a.Error == "" }) {
				stuck = fmt.Errorf("%w: an earlier write is under way in shard %016x, and cannot be finished", fault.ErrUnavailable, r.Shard.Id)
			}
			return !r.Most(meta.Granted)
		},
		done: func() bool { return stuck != nil },
	})
	if err != nil {
		return err
	}
	return stuck
}
