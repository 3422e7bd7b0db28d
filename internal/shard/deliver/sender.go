// Package deliver brings entries to the holders of their shards, and stores them there.
//
// A Sender packs entries into a parcel for each shard, and sends each holder its parcels in one call. A Receiver
// merges them into its live copies, syncs, and answers. If a shard has ended meanwhile, the Sender packs its
// parcel anew for the successors and goes on.
//
// Delivery is not atomic: after an error some entries may be stored and others not. Package commit makes it so,
// by logging a write and delivering it again until it has all arrived.
//
// Its invariants:
//
//   - A delivery succeeds only once every entry is durable at a majority of its shard's voters, while they were live.
//   - Entries merge by version, so a delivery may be repeated, or arrive late or out of order.
//   - Outside the log, a copy refuses a delivery stamped below its fence, since a tombstone that beats it may be gone.
//     That of a commit is never refused: its intents have kept the floors down.
//   - A holder never refuses a delivery for want of room.
package deliver

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/shard/batch"
	"github.com/triplemesh/triplemesh/internal/shard/local"
	"github.com/triplemesh/triplemesh/internal/shard/logkey"
	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/shard/quorum"
	"github.com/triplemesh/triplemesh/internal/shard/route"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// bulkBytes is the size from which a delivery waits for every living holder, so
// that a slow one holds the writer back instead of piling up calls.
const bulkBytes = 256 << 10

// ErrTooOld means that holders have refused a delivery because its stamp is below their fence.
var ErrTooOld = fmt.Errorf("%w: the change took so long to arrive that its holders no longer take it", fault.ErrUnavailable)

// Sender delivers entries. It is safe for concurrent use.
type Sender struct {
	*local.Env
	calls  *quorum.Client
	router *route.Router
}

// NewSender returns a Sender.
func NewSender(env *local.Env, calls *quorum.Client, router *route.Router) *Sender {
	return &Sender{Env: env, calls: calls, router: router}
}

// Set stores entries under a recent reading of the clock. It is not logged, so
// after an error some may be stored and others not.
func (sd *Sender) Set(ctx context.Context, e *batch.Entries, stamp uint64) error {
	parcels, err := sd.Address(ctx, e, stamp)
	if err != nil {
		return err
	}
	return sd.Deliver(ctx, parcels, Delivery{Stamp: stamp})
}

// Restore gives entries, with the versions they have, to all their living holders.
// stamp is a reading of the clock from before the entries were read: a holder that
// may since have collected a later tombstone refuses them.
func (sd *Sender) Restore(ctx context.Context, entries []store.Entry, stamp uint64) error {
	byKey := func(a, b store.Entry) int { return bytes.Compare(a.Key, b.Key) }
	entries = slices.SortedFunc(slices.Values(entries), func(a, b store.Entry) int {
		return cmp.Or(byKey(a, b), cmp.Compare(b.Version, a.Version))
	})
	a := sd.NewAddresser()
	for _, e := range slices.CompactFunc(entries, func(a, b store.Entry) bool { return byKey(a, b) == 0 }) {
		if err := a.Add(ctx, e); err != nil {
			return err
		}
	}
	return sd.Deliver(ctx, a.Take(), Delivery{Stamp: stamp, Thorough: true})
}

// Delivery says how to send some parcels. The first four fields are as in protocol.Apply.
type Delivery struct {
	Stamp   uint64
	Attempt *protocol.Attempt
	Ahead   bool
	Owing   bool
	// Thorough waits for every living holder, as a large delivery does anyway.
	Thorough bool
	// Missed, unless nil, hears of the holders that may lack some of the entries.
	Missed func(peer string)
}

// Op returns the request that makes the delivery, without its parts.
func (d Delivery) Op() *protocol.Request {
	apply := &protocol.Apply{Stamp: d.Stamp &^ logkey.ClosedBit, Attempt: d.Attempt, Ahead: d.Ahead, Owing: d.Owing, Current: true}
	return &protocol.Request{Op: &protocol.Request_Apply{Apply: apply}}
}

// Deliver sends parcels to all their holders, and returns once each is on the disks of a majority. An empty one is sent only once.
func (sd *Sender) Deliver(ctx context.Context, parcels []Parcel, d Delivery) error {
	return sd.UntilMajorities(ctx, parcels, func(parcels []Parcel) quorum.Question {
		size := 0
		for _, p := range parcels {
			size += len(p.Entries)
		}
		remote := make([]*protocol.Part, len(parcels))
		var scratch []byte
		quick := !d.Thorough && size < bulkBytes
		return quorum.Question{
			Op: d.Op(),
			Part: func(i, h int) *protocol.Part {
				p := parcels[i]
				if p.Shard.Holders[h].Peer == sd.Peer {
					return &protocol.Part{Shard: p.Shard.Id, Entries: p.Entries}
				}
				if remote[i] == nil {
					remote[i] = p.compressed(&scratch)
				}
				return remote[i]
			},
			Enough: func(_ int, o *quorum.Result) bool { return o.Conclusive() && (quick || !sd.calls.AwaitsAlive(o)) },
		}
	}, func(o *quorum.Result) error {
		for h, r := range o.Replies {
			if d.Missed != nil && !meta.Granted(r.Answer) {
				d.Missed(o.Shard.Holders[h].Peer)
			}
		}
		return nil
	})
}

// UntilMajorities puts a question about each parcel, and follows successions
// until a majority of each shard has answered it while live. take, unless nil, gets those answers.
func (sd *Sender) UntilMajorities(ctx context.Context, parcels []Parcel, build func([]Parcel) quorum.Question, take func(*quorum.Result) error) error {
	for wait := sd.router.NewRetry(); len(parcels) > 0; {
		q := build(parcels)
		for _, p := range parcels {
			q.Shards = append(q.Shards, p.Shard)
		}
		results, err := sd.calls.Ask(ctx, q)
		if err != nil {
			return err
		}
		var failed []*quorum.Result
		var again [][]byte
		for i, o := range results {
			sd.router.NoteDecision(o.Decision())
			if o.Most(meta.Granted) {
				if take != nil {
					if err := take(o); err != nil {
						return err
					}
				}
				continue
			}
			if o.CountVoters(func(a *protocol.Answer) bool { return a.Refused }) > 0 {
				return ErrTooOld
			}
			if len(parcels[i].Entries) > 0 {
				failed, again = append(failed, o), append(again, parcels[i].Entries)
			}
		}
		if err := wait.Between(ctx, failed, len(results)); err != nil {
			return err
		}
		parcels, err = sd.Readdress(ctx, again)
		if err != nil {
			return err
		}
	}
	return nil
}
