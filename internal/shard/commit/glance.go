package commit

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/shard/quorum"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// Glance visits the live entries that a majority of holders have in a span, so a key may come
// once for each holder. The highest version of each is as new as every change acknowledged before
// the call. The span must lie in a shard that never splits, and hold few entries and no tombstones.
func (co *Coordinator) Glance(ctx context.Context, span region.Span, visit func(store.Entry)) error {
	return co.glance(ctx, demand{reads: []region.Set{{Spans: region.Spans{span}}}}, visit)
}

// glance reads a demand's reads, and only hears from the shards of the rest.
func (co *Coordinator) glance(ctx context.Context, d demand, visit func(store.Entry)) error {
	var failure error
	err := co.untilMajorities(ctx, d, step{
		question: quorum.Question{
			Op: &protocol.Request{Op: &protocol.Request_Read{Read: &protocol.Read{Untallied: true, Snapshot: &protocol.Snapshot{}}}}, Thrifty: true,
		},
		part: func(c *claim) *protocol.Part { return &protocol.Part{Shard: c.shard.Id, Spans: spansOf(c.reads)} },
		take: func(c *claim, o *quorum.Result) bool {
			for _, r := range o.Replies {
				if len(c.reads) == 0 || !meta.Granted(r.Answer) {
					continue
				}
				u := store.Unpack(r.Output)
				for u.Next() {
					visit(u.Entry)
				}
				if u.Err() != nil || r.Error != "" || len(r.Resume) > 0 {
					failure = errors.Join(fmt.Errorf("a holder of shard %016x sent only part of its answer", o.Shard.Id), u.Err())
				}
			}
			return false
		},
	})
	return cmp.Or(err, failure)
}

// Advance moves the frontier past all that the holders have stored. Snapshots then also show the entries that a repair has stored, which belong to no commit.
func (co *Coordinator) Advance(ctx context.Context) error {
	if co.Clock.Frontier() == 0 {
		return nil
	}
	everywhere := demand{writes: wholeSpaces(append([]byte{meta.HistorySpace}, co.fed(co.expansionOf(co.Charter.Current()))...))}
	if err := co.glance(ctx, everywhere, nil); err != nil {
		return err
	}
	promise := &protocol.Release{Kind: protocol.Release_KIND_PROMISE, Attempt: &protocol.Attempt{}, Stamp: co.Clock.Next()}
	return co.untilMajorities(ctx, everywhere, step{question: quorum.Question{Op: releaseOp(promise)}})
}
