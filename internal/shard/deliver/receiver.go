package deliver

import (
	"context"
	"errors"
	"slices"

	"github.com/triplemesh/triplemesh/internal/shard/batch"
	"github.com/triplemesh/triplemesh/internal/shard/clock"
	"github.com/triplemesh/triplemesh/internal/shard/copies"
	"github.com/triplemesh/triplemesh/internal/shard/fitness"
	"github.com/triplemesh/triplemesh/internal/shard/local"
	"github.com/triplemesh/triplemesh/internal/shard/logkey"
	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// maxDecompressed bounds the compressed deliveries that are merged at once, each of which may grow to protocol.MaxCall.
const maxDecompressed = 4

// Reclaimer keeps a store within its limit on disk use.
type Reclaimer interface {
	// ReclaimIfSwollen may wait for a while, if the store has grown beyond its limit.
	ReclaimIfSwollen(ctx context.Context)
}

// Receiver stores what is delivered to one holder. It is safe for concurrent use.
type Receiver struct {
	*local.Env
	store *store.Store
	clock *clock.Clock
	guard *fitness.Guard
	table *copies.Table
	disk  Reclaimer
	// timed lists the spaces in which a write's intents hold the floors down until it has been stored.
	timed []byte
	// witness is the space in which every change has an entry.
	witness byte

	// decompressed has an element for each call whose entries are in memory decompressed.
	decompressed chan struct{}
	traffic      traffic
}

// NewReceiver returns a Receiver.
func NewReceiver(
	env *local.Env, store *store.Store, clock *clock.Clock, guard *fitness.Guard, table *copies.Table, disk Reclaimer, timed []byte, witness byte) *Receiver {
	return &Receiver{
		Env: env, store: store, clock: clock, guard: guard, table: table, disk: disk, timed: timed, witness: witness,
		decompressed: make(chan struct{}, maxDecompressed),
	}
}

// Serve answers an Apply once its entries are durable.
func (rc *Receiver) Serve(ctx context.Context, parts []*protocol.Part, apply *protocol.Apply) ([]*protocol.Answer, error) {
	if err := rc.hear(apply); err != nil {
		return nil, err
	}
	size := 0
	for _, part := range parts {
		size += len(part.GetEntries())
	}
	if size >= compressBytes {
		rc.disk.ReclaimIfSwollen(ctx)
	}
	answers, err := rc.mergeParts(parts, apply)
	rc.Changed()
	// Entries found in place may be another call's, not yet synced: so always sync.
	return answers, errors.Join(err, rc.guard.Sync())
}

// hear moves the clock by a delivery's stamp, unless that is ahead. That of a commit is promised by the next sync.
func (rc *Receiver) hear(apply *protocol.Apply) (err error) {
	switch {
	case apply.GetAhead():
		err = rc.clock.Check(apply.Stamp)
	case apply.GetAttempt() != nil:
		_, err = rc.clock.Reserve(apply.Stamp)
	default:
		err = rc.clock.Hear(apply.GetStamp(), clock.MaxLead)
	}
	return err
}

// mergeParts merges the entries of the parts whose copies are live and take the stamp.
func (rc *Receiver) mergeParts(parts []*protocol.Part, apply *protocol.Apply) ([]*protocol.Answer, error) {
	locked, err := rc.table.Lock(parts)
	if err != nil {
		return nil, err
	}
	defer locked.Unlock()
	// A call takes its turn only once it has its copies, so that one which waits for them keeps nobody else out.
	if slices.ContainsFunc(parts, (*protocol.Part).GetCompressed) {
		rc.decompressed <- struct{}{}
		defer func() { <-rc.decompressed }()
	}
	entries, err := EntriesOf(parts)
	if err != nil {
		return nil, err
	}
	var takers []*copies.Copy
	var batches [][]byte
	var shards []uint64
	size := 0
	for i, c := range locked.Copies {
		size += len(entries[i])
		answer := locked.Answers[i]
		if answer.Standing != meta.Live {
			continue
		}
		answer.Refused = apply.GetAttempt() == nil && meta.Space(c.Shard) != meta.LogSpace && apply.GetStamp() < answer.Fence
		if answer.Refused {
			continue
		}
		wanted, failure := rc.wanted(c, answer, entries[i], apply)
		if failure != nil {
			return nil, failure
		}
		takers, batches, shards = append(takers, c), append(batches, wanted), append(shards, c.Shard.Id)
	}
	if size >= bulkBytes {
		rc.table.NoteBulk()
	} else {
		rc.noteSmallDelivery(takers)
	}
	if apply.GetAhead() {
		rc.table.Intents.Deciding(shards, apply.Attempt)
		return locked.Answers, locked.Merge(takers, batches, 0)
	}
	err = locked.Merge(takers, batches, apply.GetStamp())
	if err == nil && apply.GetAttempt() != nil {
		err = rc.table.Intents.Strike(shards, batches, apply.Attempt, func(i int) bool { return apply.Owing && meta.Space(takers[i].Shard) == rc.witness })
	}
	return locked.Answers, err
}

// wanted returns those of a part's entries that are to be stored.
func (rc *Receiver) wanted(c *copies.Copy, answer *protocol.Answer, entries []byte, apply *protocol.Apply) ([]byte, error) {
	switch err := batch.CheckWithin(entries, region.SpanOf(c.Shard.Region)); {
	case err != nil:
		return nil, err
	case apply.GetAttempt() != nil && apply.Stamp < answer.Floor && slices.Contains(rc.timed, meta.Space(c.Shard)) &&
		!rc.table.Intents.Expects(c.Shard.Id, apply.Attempt.Write, apply.Stamp):
		// The copy has had the commit, and may have collected what has replaced it.
		return nil, nil
	case meta.Space(c.Shard) == meta.LogSpace && apply.GetStamp() < answer.Fence:
		// The anchor's register may have been closed and forgotten.
		return batch.Sift(entries, func(e store.Entry) bool { return !e.Version.Live() || !logkey.IsAnchor(e.Key) })
	case !apply.GetCurrent() && apply.GetStamp() >= store.Era:
		// This is a client of level 1, whose write has been adopted.
		return batch.Sift(entries, func(e store.Entry) bool { return !rc.store.KeepsHistory(e.Key) })
	}
	return entries, nil
}
