package commit

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/shard/batch"
	"github.com/triplemesh/triplemesh/internal/shard/deliver"
	"github.com/triplemesh/triplemesh/internal/shard/logkey"
	"github.com/triplemesh/triplemesh/internal/shard/quorum"
	"github.com/triplemesh/triplemesh/protocol"
)

// A seat fixes a write's place in the log before the write exists. So a guest, whose change
// is to be part of it, can find the write or prevent it without the coordinator's help.

// ErrUnseated means that a seated write did not commit, and never will.
var ErrUnseated = errors.New("the write has lost its seat")

// NewSeat returns a seat for a write that is stamped within the given time. The IDs after its own are seats too.
func (co *Coordinator) NewSeat(within time.Duration) *protocol.Seat {
	return &protocol.Seat{Id: co.nearLogKey().ID(), Limit: co.clock.Next() + uint64(within.Microseconds())}
}

// NewSeatedWrite starts the only write that a seat ever has. guests are the tokens of those with a share in it.
func (co *Coordinator) NewSeatedWrite(seat *protocol.Seat, guests []uint64) *Write {
	w := co.startWrite(logkey.New(seat.Id, co.Peer))
	w.seat, w.record.Guests = seat, guests
	return w
}

// Trace settles a coordinator's seats, from the first on, and reports whether one of them had the
// guest's token. That write is then delivered. Otherwise none ever will have it.
// sent is when the coordinator could first have known the token.
func (co *Coordinator) Trace(ctx context.Context, coordinator string, first *protocol.Seat, seats int, token uint64, sent time.Time) (found bool, err error) {
	traces := make([]trace, seats)
	for i := range traces {
		traces[i].key = logkey.New(first.Id+uint64(i), coordinator)
	}
	// Whoever closes a seat from now on does so above the limit. By the time
	// that the tombstone goes, the fence stops any write that the seat allows.
	if err := co.raiseClocks(ctx, traces, co.clock.Above(first.Limit)); err != nil {
		return false, fault.Unconfirmed(err)
	}
	run.Each(co.Runtime, seats, seats, func(i int) {
		t := &traces[i]
		t.note, t.record, t.err = co.settle(ctx, t.key)
	})
	if co.mayHaveForgotten(sent) {
		return false, fault.Unconfirmed(errCutOff)
	}
	var closing batch.Entries
	for _, t := range traces {
		switch {
		case t.err != nil:
			err = t.err
		case slices.Contains(guestsIn(t.note), token):
			if t.record == nil {
				return true, nil
			}
			return true, co.deliverAndClose(ctx, co.newReplay(t.key, t.record))
		case slices.Equal(t.note, noteCommitted):
			err = fmt.Errorf("%w: the write's coordinator failed, and a node of an older version has finished for it", fault.ErrUnavailable)
		case slices.Equal(t.note, noteAborted):
			addClosing(&closing, t.key, 0, noteAborted)
		}
	}
	if err == nil {
		err = co.sender.Set(ctx, &closing, logkey.ClosedBit|co.clock.Next())
	}
	if err != nil {
		return false, fault.Unconfirmed(err)
	}
	return false, nil
}

// raiseClocks keeps a majority of the holders of some writes at or above a stamp, through restarts too.
func (co *Coordinator) raiseClocks(ctx context.Context, writes []trace, stamp uint64) error {
	var e batch.Entries
	for _, w := range writes {
		e.Add(w.key, nil, true) // only to find the shards
	}
	parcels, err := co.sender.Address(ctx, &e, 0)
	if err != nil {
		return err
	}
	op := &protocol.Request{Op: &protocol.Request_Apply{Apply: &protocol.Apply{Stamp: stamp}}}
	return co.sender.UntilMajorities(ctx, parcels, func([]deliver.Parcel) quorum.Question { return quorum.Question{Op: op} }, nil)
}

// trace is how a write was decided.
type trace struct {
	key  logkey.Key
	note []byte
	// record is nil once the write is finished.
	record *protocol.Commit
	err    error
}
