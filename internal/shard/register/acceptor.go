package register

import (
	"errors"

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

// Acceptor is one voter's part in the registers of its shards. It is safe for concurrent use.
type Acceptor struct {
	*local.Env
	store *store.Store
	clock *clock.Clock
	guard *fitness.Guard
	table *copies.Table
}

// NewAcceptor returns the Acceptor for the table's copies.
func NewAcceptor(env *local.Env, store *store.Store, clock *clock.Clock, guard *fitness.Guard, table *copies.Table) *Acceptor {
	return &Acceptor{Env: env, store: store, clock: clock, guard: guard, table: table}
}

// Serve answers a request for a promise or an acceptance, once that is durable.
func (ac *Acceptor) Serve(parts []*protocol.Part, r *protocol.Register) ([]*protocol.Answer, error) {
	if len(parts) != 1 {
		return nil, meta.ErrOnePart
	}
	locked, err := ac.table.Lock(parts)
	if err != nil {
		return nil, err
	}
	if locked.Answers[0].Standing == meta.Live {
		err = ac.step(locked, r)
	}
	locked.Unlock()
	return locked.Answers, errors.Join(err, ac.guard.Sync())
}

// step is the acceptor's side of one phase of Paxos. It fills in the answer, and merges what it has promised or accepted.
func (ac *Acceptor) step(locked *copies.Locked, r *protocol.Register) error {
	c, answer := locked.Copies[0], locked.Answers[0]
	if !region.SpanOf(c.Shard.Region).Contains(r.GetKey()) || r.Ballot == 0 || r.Ballot >= logkey.ClosedBit {
		return errors.New("the register call is malformed")
	}
	promise, errPromise := ac.store.Get(logkey.Promise(r.Key))
	value, errValue := ac.store.Get(logkey.Value(r.Key))
	if err := errors.Join(errPromise, errValue); err != nil {
		return err
	}
	answer.Promised = max(promise.Version, value.Version).Stamp()
	if r.Ballot != FirstBallot {
		answer.Promised = max(answer.Promised, answer.Fence)
	}
	// The ballot after an accepted one belongs to the same Proposer.
	answer.Refused = meta.Refuses(answer.Promised, r.Ballot, r.Accept) || !r.Accept && r.Ballot == value.Version.Stamp()+1
	if isNew := r.Ballot == FirstBallot && value.Version == 0 || r.Ballot != FirstBallot && r.Stamp != 0; isNew && !answer.Refused {
		whole, err := ac.table.HasChunks(r.Key, r.Chunks, r.Stamp >= store.Era)
		if err != nil {
			return err
		}
		// Once the clock is in the era, no write of level 1 may begin.
		answer.Refused = !whole || r.Stamp < answer.Fence || r.Stamp < store.Era && ac.clock.InEra()
	}
	entry := store.Entry{Key: promise.Key, Version: store.NewVersion(r.Ballot, true)}
	switch {
	case promise.Version.Stamp() >= logkey.ClosedBit:
		answer.Output = promise.Value
	case r.Accept && !answer.Refused:
		entry.Key, entry.Value = value.Key, r.Value
	default:
		answer.Accepted, answer.Output = value.Version.Stamp(), value.Value
	}
	if answer.Refused {
		return nil
	}
	var packer store.Packer
	packer.Add(entry)
	return locked.Merge([]*copies.Copy{c}, [][]byte{packer.Bytes}, 0)
}
