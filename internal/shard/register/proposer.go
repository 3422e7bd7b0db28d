package register

import (
	"context"
	"errors"

	"github.com/triplemesh/triplemesh/internal/shard/batch"
	"github.com/triplemesh/triplemesh/internal/shard/clock"
	"github.com/triplemesh/triplemesh/internal/shard/deliver"
	"github.com/triplemesh/triplemesh/internal/shard/logkey"
	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/shard/quorum"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// Proposer makes a series of changes to one register. Accepting a ballot also promises the next
// one to the same node, so a change takes one round trip while no other node has made any.
// It belongs to one goroutine, and its last change should soon be followed by its Set.
type Proposer struct {
	// A change may set Begun and Chunks, as the stamp and chunks of protocol.Register, for the value that it returns.
	Begun  uint64
	Chunks uint32

	registers *Registers
	key       []byte
	// ballot, unless 0, is that at which a majority accepted value.
	ballot uint64
	value  []byte
	// partial says that the other voters may not have been asked.
	partial bool
}

// ErrTooLate means that voters have refused a value for its Begun or its Chunks. Others may have accepted it.
var ErrTooLate = errors.New("the voters no longer take the write")

// NewProposer starts a series of changes.
func (rg *Registers) NewProposer(key []byte) *Proposer { return &Proposer{registers: rg, key: key} }

// Change is Registers.Change, but the first value that change sees may be out of date.
func (p *Proposer) Change(ctx context.Context, change func(old []byte) ([]byte, error)) ([]byte, error) {
	rg, key := p.registers, p.key
	if p.ballot != 0 {
		if _, err := p.propose(ctx, p.ballot+1, p.value, change); err != nil || p.ballot != 0 {
			return p.value, err
		}
	}
	ballot := rg.calls.BallotAbove(max(clock.StampAt(rg.Runtime.Now()), rg.clock.Highest()))
	for attempt := range 3 * quorum.MaxBallots {
		o, err := rg.Ask(ctx, &protocol.Register{Key: key, Ballot: ballot}, false)
		if err != nil {
			return nil, err
		}
		if o.Most(meta.Granted) {
			o, err = p.propose(ctx, ballot, o.LastAccepted().GetOutput(), change)
			if err != nil || p.ballot != 0 {
				return p.value, err
			}
		}
		ballot = rg.calls.BallotAbove(max(ballot, o.HighestPromise()))
		if err := rg.calls.BackOff(ctx, attempt); err != nil {
			return nil, err
		}
	}
	return nil, errors.New("too many nodes are changing the same record; try again")
}

// propose asks the voters to accept a changed value, at a ballot that a majority has promised.
func (p *Proposer) propose(ctx context.Context, ballot uint64, old []byte, change func([]byte) ([]byte, error)) (*quorum.Result, error) {
	continues := p.ballot != 0
	p.ballot, p.value, p.partial = 0, nil, false // a ballot must never carry two values
	p.Begun, p.Chunks = 0, 0
	value, err := change(old)
	if err != nil {
		return nil, err
	}
	thrifty := continues && len(value) <= maxThriftyBytes
	o, err := p.registers.Ask(ctx, &protocol.Register{Key: p.key, Ballot: ballot, Accept: true, Value: value, Stamp: p.Begun, Chunks: p.Chunks}, thrifty)
	switch {
	case err != nil:
	case o.Most(meta.Granted):
		p.ballot, p.value, p.partial = ballot, value, thrifty
	case p.Begun != 0 && o.HighestPromise() <= ballot:
		err = ErrTooLate
	}
	return o, err
}

// Set is Sender.Set. It also brings the last value to the voters that Change has not asked,
// whose copies would otherwise need repair.
func (p *Proposer) Set(ctx context.Context, e *batch.Entries, stamp uint64) error {
	parcels, err := p.registers.sender.Address(ctx, e, stamp)
	if err == nil && p.partial {
		var agreed store.Packer
		agreed.Add(store.Entry{Key: logkey.Value(p.key), Version: store.NewVersion(p.ballot, true), Value: p.value})
		packed := [][]byte{agreed.Bytes}
		for _, each := range parcels {
			packed = append(packed, each.Entries)
		}
		parcels, err = p.registers.sender.Readdress(ctx, packed)
	}
	if err != nil {
		return err
	}
	return p.registers.sender.Deliver(ctx, parcels, deliver.Delivery{Stamp: stamp})
}
