package shard

import (
	"context"
	"errors"
	"fmt"

	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// glance is a read that travels with a round of hearing clocks.
type glance struct {
	span  region.Span
	visit func(store.Entry)
}

// Glance visits the live entries that a majority of holders have in a span, so a key may come
// once for each holder. The highest version of each is as new as every change acknowledged before
// the call. The span must lie in a shard that never splits, and hold few entries and no tombstones.
func (n *Node) Glance(ctx context.Context, span region.Span, visit func(store.Entry)) error {
	return n.hearClocks(ctx, &Entries{}, &glance{span, visit})
}

// Glance is Node.Glance, in the round trip that a small write needs anyway for its stamp.
func (w *Write) Glance(ctx context.Context, span region.Span, visit func(store.Entry)) error {
	return w.hear(ctx, &glance{span, visit})
}

// hear hears the clocks for those inline chunks for which it has not yet. g may be nil.
func (w *Write) hear(ctx context.Context, g *glance) error {
	e := borrowEntries()
	defer e.giveBack()
	for _, chunk := range w.record.Inline[w.heard:] {
		// Small chunks may stand for very large entries.
		if len(e.arena) >= batchBytes {
			if err := w.n.hearClocks(ctx, e, nil); err != nil {
				return err
			}
			e.reset()
		}
		if err := w.n.Expand(chunk, 0, e); err != nil {
			return err
		}
	}
	err := w.n.hearClocks(ctx, e, g)
	if err == nil {
		w.heard = len(w.record.Inline)
	}
	return err
}

// hearClocks moves this node's clock above that of a majority of each shard that
// the entries go to. The next stamp then beats every acknowledged write to them.
func (n *Node) hearClocks(ctx context.Context, e *Entries, g *glance) error {
	if g != nil {
		e.Add(g.span.Lo, nil, true) // only to find the shard
	}
	parcels, err := n.address(ctx, e, 0)
	if err != nil {
		return err
	}
	if g == nil {
		return n.untilMajorities(ctx, parcels, func([]parcel) question { return question{op: probeOp(false), sparing: true} }, nil)
	}
	return n.untilMajorities(ctx, parcels, g.question, g.take)
}

func (g *glance) concerns(s *protocol.Shard) bool { return region.SpanOf(s.Region).Contains(g.span.Lo) }

// question is a read that asks the other shards for no keys.
func (g *glance) question(parcels []parcel) question {
	parts := make([]protocol.Part, len(parcels))
	for i, p := range parcels {
		if parts[i].Shard = p.shard.Id; g.concerns(p.shard) {
			parts[i].Spans = region.Spans{g.span}.Wire()
		}
	}
	return question{
		op:      &protocol.Request{Op: &protocol.Request_Read{Read: &protocol.Read{Untallied: true}}},
		sparing: true,
		part:    func(i, _ int) *protocol.Part { return &parts[i] },
	}
}

func (g *glance) take(o *outcome) error {
	if !g.concerns(o.shard) {
		return nil
	}
	for _, r := range o.replies {
		if !granted(r.Answer) {
			continue
		}
		u := store.Unpack(r.Output)
		for u.Next() {
			g.visit(u.Entry)
		}
		if u.Err() != nil || r.Error != "" || len(r.Resume) > 0 {
			return errors.Join(fmt.Errorf("a holder of shard %016x sent only part of its answer", o.shard.Id), u.Err())
		}
	}
	return nil
}
