package shard

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/protocol"
)

// A seat fixes a write's place in the log before the write exists. So a guest, whose change
// is to be part of it, can find the write or prevent it without the coordinator's help.

// ErrUnseated means that a seated write did not commit, and never will.
var ErrUnseated = errors.New("the write has lost its seat")

// NewSeat returns a seat for a write that is stamped within the given time. The IDs after its own are seats too.
func (n *Node) NewSeat(within time.Duration) *protocol.Seat {
	return &protocol.Seat{Id: n.nearLogKey().id(), Limit: n.StampAbove(0) + uint64(within.Microseconds())}
}

// NewSeatedWrite starts the only write that a seat ever has. guests are the tokens of those with a share in it.
func (n *Node) NewSeatedWrite(seat *protocol.Seat, guests []uint64) *Write {
	w := n.startWrite(newLogKey(seat.Id, n.Peer))
	w.seat, w.record.Guests = seat, guests
	return w
}

// Trace settles a coordinator's seats, from the first on, and reports whether one of them had the
// guest's token. That write is then delivered. Otherwise none ever will have it.
// sent is when the coordinator could first have known the token.
func (n *Node) Trace(ctx context.Context, coordinator string, first *protocol.Seat, seats int, token uint64, sent time.Time) (found bool, err error) {
	traces := make([]trace, seats)
	for i := range traces {
		traces[i].key = newLogKey(first.Id+uint64(i), coordinator)
	}
	// Whoever closes a seat from now on does so above the limit. By the time
	// that the tombstone goes, the fence stops any write that the seat allows.
	if err := n.raiseClocks(ctx, traces, n.StampAbove(first.Limit)); err != nil {
		return false, fault.Unconfirmed(err)
	}
	run.Each(n.Runtime, seats, seats, func(i int) {
		t := &traces[i]
		t.note, t.record, t.err = n.settle(ctx, t.key)
	})
	if n.mayHaveForgotten(sent) {
		return false, fault.Unconfirmed(errCutOff)
	}
	var closing Entries
	for _, t := range traces {
		switch {
		case t.err != nil:
			err = t.err
		case slices.Contains(guestsIn(t.note), token):
			if t.record == nil {
				return true, nil
			}
			return true, (&replay{n: n, key: t.key, record: t.record}).complete(ctx)
		case slices.Equal(t.note, noteCommitted):
			err = fmt.Errorf("%w: the write's coordinator failed, and a node of an older version has finished for it", fault.ErrUnavailable)
		case slices.Equal(t.note, noteAborted):
			addClosing(&closing, t.key, 0, noteAborted)
		}
	}
	if err == nil {
		err = n.Set(ctx, &closing, closedBit|n.StampAbove(0))
	}
	if err != nil {
		return false, fault.Unconfirmed(err)
	}
	return false, nil
}

// raiseClocks keeps a majority of the holders of some writes at or above a stamp, through restarts too.
func (n *Node) raiseClocks(ctx context.Context, writes []trace, stamp uint64) error {
	var e Entries
	for _, w := range writes {
		e.Add(w.key, nil, true) // only to find the shards
	}
	parcels, err := n.address(ctx, &e, 0)
	if err != nil {
		return err
	}
	op := &protocol.Request{Op: &protocol.Request_Apply{Apply: &protocol.Apply{Stamp: stamp}}}
	return n.untilMajorities(ctx, parcels, func([]parcel) question { return question{op: op} }, nil)
}

// trace is how a write was decided.
type trace struct {
	key  logKey
	note []byte
	// record is nil once the write is finished.
	record *protocol.Commit
	err    error
}

// noteOf returns what is left on the register of a finished write.
func noteOf(record *protocol.Commit) []byte {
	switch {
	case record.GetAborted():
		return noteAborted
	case len(record.GetGuests()) == 0:
		return noteCommitted
	}
	note := []byte{noteHosted}
	for _, token := range record.Guests {
		note = binary.BigEndian.AppendUint64(note, token)
	}
	return note
}

func guestsIn(note []byte) (tokens []uint64) {
	for at := 1; at+8 <= len(note) && note[0] == noteHosted; at += 8 {
		tokens = append(tokens, binary.BigEndian.Uint64(note[at:]))
	}
	return tokens
}
