package commit

import (
	"context"
	"errors"
	"fmt"

	"github.com/triplemesh/triplemesh/internal/shard/batch"
	"github.com/triplemesh/triplemesh/internal/shard/deliver"
	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/shard/quorum"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// sideRead is a read that travels with a round of hearing clocks.
type sideRead struct {
	span  region.Span
	visit func(store.Entry)
}

// Glance visits the live entries that a majority of holders have in a span, so a key may come
// once for each holder. The highest version of each is as new as every change acknowledged before
// the call. The span must lie in a shard that never splits, and hold few entries and no tombstones.
func (co *Coordinator) Glance(ctx context.Context, span region.Span, visit func(store.Entry)) error {
	return co.hearClocks(ctx, &batch.Entries{}, &sideRead{span, visit})
}

// Glance is Coordinator.Glance, in the round trip that a small write needs anyway for its stamp.
func (w *Write) Glance(ctx context.Context, span region.Span, visit func(store.Entry)) error {
	return w.hear(ctx, &sideRead{span, visit})
}

// hear hears the clocks for those inline chunks for which it has not yet. side may be nil.
func (w *Write) hear(ctx context.Context, side *sideRead) error {
	e := batch.Borrow()
	defer e.Release()
	for i := w.heard; i < len(w.record.Inline); i++ {
		// Small chunks may stand for very large entries.
		if e.Size() >= deliver.BatchBytes {
			if err := w.coordinator.hearClocks(ctx, e, nil); err != nil {
				return err
			}
			e.Reset()
		}
		entries, err := w.entries.inline(i, w.record.Inline[i])
		if err != nil {
			return err
		}
		for entry := range entries.Sorted(0) {
			e.Add(entry.Key, nil, true) // only to find the shard
		}
	}
	err := w.coordinator.hearClocks(ctx, e, side)
	if err == nil {
		w.heard = len(w.record.Inline)
	}
	return err
}

// hearClocks moves this node's clock above that of a majority of each shard that
// the entries go to. The next stamp then beats every acknowledged write to them.
func (co *Coordinator) hearClocks(ctx context.Context, e *batch.Entries, side *sideRead) error {
	if side != nil {
		e.Add(side.span.Lo, nil, true) // only to find the shard
	}
	parcels, err := co.sender.Address(ctx, e, 0)
	if err != nil {
		return err
	}
	if side == nil {
		return co.sender.UntilMajorities(ctx, parcels, func([]deliver.Parcel) quorum.Question {
			return quorum.Question{Op: quorum.ProbeOp(false), Thrifty: true}
		}, nil)
	}
	return co.sender.UntilMajorities(ctx, parcels, side.ask, side.take)
}

func (s *sideRead) concerns(shard *protocol.Shard) bool {
	return region.SpanOf(shard.Region).Contains(s.span.Lo)
}

// ask is a read that asks the other shards for no keys.
func (s *sideRead) ask(parcels []deliver.Parcel) quorum.Question {
	parts := make([]protocol.Part, len(parcels))
	for i, p := range parcels {
		parts[i].Shard = p.Shard.Id
		if s.concerns(p.Shard) {
			parts[i].Spans = region.Spans{s.span}.Wire()
		}
	}
	return quorum.Question{
		Op:      &protocol.Request{Op: &protocol.Request_Read{Read: &protocol.Read{Untallied: true}}},
		Thrifty: true,
		Part:    func(i, _ int) *protocol.Part { return &parts[i] },
	}
}

func (s *sideRead) take(o *quorum.Result) error {
	if !s.concerns(o.Shard) {
		return nil
	}
	for _, r := range o.Replies {
		if !meta.Granted(r.Answer) {
			continue
		}
		u := store.Unpack(r.Output)
		for u.Next() {
			s.visit(u.Entry)
		}
		if u.Err() != nil || r.Error != "" || len(r.Resume) > 0 {
			return errors.Join(fmt.Errorf("a holder of shard %016x sent only part of its answer", o.Shard.Id), u.Err())
		}
	}
	return nil
}
