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
	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/storage/region"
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
	clock   *clock.Clock
	guard   *fitness.Guard
	table   *copies.Table
	disk    Reclaimer
	witness byte

	// decompressed has an element for each call whose entries are in memory decompressed.
	decompressed chan struct{}
	traffic      traffic
}

// NewReceiver returns a Receiver. witness is a space in which every change has an entry.
func NewReceiver(
	env *local.Env, clock *clock.Clock, guard *fitness.Guard, table *copies.Table,
	disk Reclaimer, witness byte,
) *Receiver {
	return &Receiver{
		Env: env, clock: clock, guard: guard, table: table, disk: disk, witness: witness,
		decompressed: make(chan struct{}, maxDecompressed),
	}
}

// Serve answers an Apply once its entries are durable. remote says that it comes from another node.
func (rc *Receiver) Serve(ctx context.Context, parts []*protocol.Part, apply *protocol.Apply, remote bool) ([]*protocol.Answer, error) {
	if err := rc.clock.Hear(apply.GetStamp(), clock.MaxLead); err != nil {
		return nil, err
	}
	size := 0
	for _, part := range parts {
		size += len(part.GetEntries())
	}
	if size >= compressBytes {
		rc.disk.ReclaimIfSwollen(ctx)
	}
	answers, err := rc.mergeParts(parts, apply.GetStamp(), remote)
	rc.Changed()
	// Entries found in place may be another call's, not yet synced: so always sync.
	return answers, errors.Join(err, rc.guard.Sync())
}

// mergeParts merges the entries of the parts whose copies are live and take the stamp.
func (rc *Receiver) mergeParts(parts []*protocol.Part, stamp uint64, remote bool) ([]*protocol.Answer, error) {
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
	size := 0
	for i, c := range locked.Copies {
		size += len(entries[i])
		answer := locked.Answers[i]
		if answer.Standing != meta.Live {
			continue
		}
		answer.Refused = meta.Space(c.Shard) != meta.LogSpace && stamp < answer.Fence
		if !answer.Refused {
			err = errors.Join(err, batch.CheckWithin(entries[i], region.SpanOf(c.Shard.Region)))
			takers, batches = append(takers, c), append(batches, entries[i])
		}
	}
	if size >= bulkBytes {
		rc.table.NoteBulk()
	} else {
		rc.noteSmallDelivery(takers, remote)
	}
	if err != nil {
		return nil, err
	}
	return locked.Answers, locked.Merge(takers, batches, stamp)
}
