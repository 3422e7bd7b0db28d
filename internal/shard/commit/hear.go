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

// hear hears the clocks for those inline chunks for which it has not yet. g may be nil.
func (w *Write) hear(ctx context.Context, g *sideRead) error {
	e := batch.Borrow()
	defer e.Release()
	for _, chunk := range w.record.Inline[w.heard:] {
		// Small chunks may stand for very large entries.
		if e.Size() >= deliver.BatchBytes {
			if err := w.coordinator.hearClocks(ctx, e, nil); err != nil {
				return err
			}
			e.Reset()
		}
		if err := w.coordinator.hooks.Expand(chunk, 0, e); err != nil {
			return err
		}
	}
	err := w.coordinator.hearClocks(ctx, e, g)
	if err == nil {
		w.heard = len(w.record.Inline)
	}
	return err
}

// hearClocks moves this node's clock above that of a majority of each shard that
// the entries go to. The next stamp then beats every acknowledged write to them.
func (co *Coordinator) hearClocks(ctx context.Context, e *batch.Entries, g *sideRead) error {
	if g != nil {
		e.Add(g.span.Lo, nil, true) // only to find the shard
	}
	parcels, err := co.sender.Address(ctx, e, 0)
	if err != nil {
		return err
	}
	if g == nil {
		return co.sender.UntilMajorities(ctx, parcels, func([]deliver.Parcel) quorum.Question {
			return quorum.Question{Op: quorum.ProbeOp(false), Thrifty: true}
		}, nil)
	}
	return co.sender.UntilMajorities(ctx, parcels, g.ask, g.take)
}

func (g *sideRead) concerns(s *protocol.Shard) bool {
	return region.SpanOf(s.Region).Contains(g.span.Lo)
}

// ask is a read that asks the other shards for no keys.
func (g *sideRead) ask(parcels []deliver.Parcel) quorum.Question {
	parts := make([]protocol.Part, len(parcels))
	for i, p := range parcels {
		parts[i].Shard = p.Shard.Id
		if g.concerns(p.Shard) {
			parts[i].Spans = region.Spans{g.span}.Wire()
		}
	}
	return quorum.Question{
		Op:      &protocol.Request{Op: &protocol.Request_Read{Read: &protocol.Read{Untallied: true}}},
		Thrifty: true,
		Part:    func(i, _ int) *protocol.Part { return &parts[i] },
	}
}

func (g *sideRead) take(o *quorum.Result) error {
	if !g.concerns(o.Shard) {
		return nil
	}
	for _, r := range o.Replies {
		if !meta.Granted(r.Answer) {
			continue
		}
		u := store.Unpack(r.Output)
		for u.Next() {
			g.visit(u.Entry)
		}
		if u.Err() != nil || r.Error != "" || len(r.Resume) > 0 {
			return errors.Join(fmt.Errorf("a holder of shard %016x sent only part of its answer", o.Shard.Id), u.Err())
		}
	}
	return nil
}
