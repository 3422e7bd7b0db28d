package commit

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/shard/batch"
	"github.com/triplemesh/triplemesh/internal/shard/logkey"
	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/shard/quorum"
	"github.com/triplemesh/triplemesh/internal/shard/register"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// This file has what serves only level 1. There a write has no intents: it hears the clocks of its shards,
// agrees on its record, and is acknowledged once it is delivered. docs/commits.md says how a swarm leaves that behind.

const (
	// openingPatience is how long a write waits for a swarm that has reached level 2 to finish its last writes of level 1.
	openingPatience = 2 * time.Minute
	// adoptionPatience is how long a client's call waits for its write.
	adoptionPatience = 90 * time.Second
	// noteHosted starts the note of a write that a node of the first release has shared with others. Their tokens follow.
	noteHosted = 3
)

// IsAtLevelOne reports how a write is to be made now. It waits while the swarm is between the two ways.
func (co *Coordinator) IsAtLevelOne(ctx context.Context) (bool, error) {
	if !co.Clock.InEra() && !co.Reader.AtLevelTwo() {
		return true, nil
	}
	began := co.Runtime.Now()
	for pause := time.Millisecond; co.Clock.Frontier() == 0; pause = min(2*pause, 250*time.Millisecond) {
		if frontier, err := co.Reader.Poll(ctx); frontier != 0 || err != nil {
			return false, err
		}
		if !run.Within(co.Runtime, began, openingPatience) {
			return false, fmt.Errorf("%w: the swarm has reached level 2, and its last writes of level 1 are not finished yet", fault.ErrUnavailable)
		}
		if err := run.Sleep(ctx, co.Runtime, pause); err != nil {
			return false, err
		}
	}
	return false, nil
}

// hearClocks moves this node's clock above that of a majority of each shard that the write goes to.
func (w *Write) hearClocks(ctx context.Context) error {
	// A large write is not inspected, but every change has an entry in the witness space.
	d := demand{writes: wholeSpaces([]byte{w.coordinator.Witness})}
	if w.entries != nil {
		d = demand{entries: [][]byte{keysOf(w.entries)}}
	}
	return w.coordinator.glance(ctx, d, nil)
}

func noteOfLevelOne(record *protocol.Commit) []byte {
	if len(record.Guests) == 0 {
		return noteCommitted
	}
	note := []byte{noteHosted}
	for _, token := range record.Guests {
		note = binary.BigEndian.AppendUint64(note, token)
	}
	return note
}

// EndLevelOne stops writes of level 1 from being agreed, and returns once those that have been are finished.
func (co *Coordinator) EndLevelOne(ctx context.Context, patience time.Duration) error {
	co.Clock.Above(store.Era)
	return co.awaitWrites(ctx, patience, co.Reader.NewEraSession, store.Era)
}

// ServesAdoption reports whether a call is about a write that a client of level 1 has begun since the swarm left that level.
func (co *Coordinator) ServesAdoption(r *protocol.Register) bool {
	if r.GetCurrent() || !logkey.IsKey(r.GetKey()) || !co.Clock.InEra() {
		return false
	}
	if r.Ballot == register.FirstBallot {
		return r.Stamp >= store.Era
	}
	// The client would take an adoption for its own record, and report success at once.
	var record protocol.Commit
	value, _ := co.Store.Get(logkey.Value(r.Key)) // the acceptor meets the same error
	return value.Version.Live() && proto.Unmarshal(value.Value, &record) == nil && len(record.Adopted) > 0
}

// ServeAdoption has a client's write made at level 2, by this voter or another, and then answers that its register is closed.
func (co *Coordinator) ServeAdoption(ctx context.Context, parts []*protocol.Part, r *protocol.Register) ([]*protocol.Answer, error) {
	answers, _, err := co.Table.Standings(parts, false)
	if err != nil || len(parts) != 1 || !meta.IsLive(answers[0]) {
		return answers, err
	}
	key := logkey.Key(r.Key)
	if r.Ballot == register.FirstBallot {
		proposed := &protocol.Commit{}
		if err := proto.Unmarshal(r.Value, proposed); err != nil || proposed.Logged > maxLogged {
			return nil, errors.New("the commit record is malformed")
		}
		co.Runtime.Go(func() {
			if err := co.adopt(co.Life, key, proposed); err != nil {
				co.Logger.Debug("a write of level 1 was not adopted", "error", err)
			}
		})
	}
	for began := co.Runtime.Now(); run.Within(co.Runtime, began, adoptionPatience); {
		if promise, err := co.Store.Get(logkey.Promise(key)); err != nil || promise.Version.Stamp() >= logkey.ClosedBit {
			answers[0].Refused, answers[0].Promised, answers[0].Output = true, promise.Version.Stamp(), promise.Value
			return answers, err
		}
		if err := run.Sleep(ctx, co.Runtime, max(time.Millisecond, co.Runtime.Now().Sub(began)/8)); err != nil {
			return nil, err
		}
	}
	return nil, errors.New("the write is still under way")
}

func (co *Coordinator) adopt(ctx context.Context, key logkey.Key, proposed *protocol.Commit) error {
	w := co.NewWrite()
	defer w.Abort()
	w.expose(proposed.Stamp)
	proposer := co.Registers.NewProposer(key)
	v, err := co.changeRecord(ctx, proposer, func(old *protocol.Commit) *protocol.Commit {
		if old != nil {
			return old
		}
		proposer.Begun = proposed.Stamp
		return &protocol.Commit{Adopted: w.key, Begun: proposed.Stamp}
	})
	if errors.Is(err, register.ErrTooLate) {
		return co.Finish(ctx, key)
	}
	if err != nil || v.record == nil || len(v.record.Adopted) > 0 && string(v.record.Adopted) != string(w.key) {
		return err
	}
	note := noteAborted
	if len(v.record.Adopted) > 0 {
		switch err := w.commitCopyOf(ctx, key, proposed); {
		case err == nil:
			note = noteCommitted
		case w.Proposed():
			return errors.Join(err, co.Finish(ctx, key))
		}
	}
	var closing batch.Entries
	addClosing(&closing, key, proposed.Logged, note)
	return co.Sender.Set(ctx, &closing, logkey.ClosedBit|co.Clock.Next())
}

func (w *Write) commitCopyOf(ctx context.Context, key logkey.Key, proposed *protocol.Commit) error {
	w.record.Alias = proposed.Stamp
	session := w.coordinator.Reader.NewSession()
	for i := range len(proposed.Inline) + int(proposed.Logged) {
		chunk, err := readChunk(ctx, session, key, proposed, i)
		if err == nil && chunk == nil {
			err = errGivenUp
		}
		if err == nil {
			err = w.Add(ctx, chunk)
		}
		if err != nil {
			return err
		}
	}
	return w.coordinator.Hooks.Adopt(ctx, w, Terms{Notes: []*protocol.CommitNote{{Author: key.Coordinator()}}, Chunks: w.Len(), Bulk: bulkOf(proposed)})
}

// bulkOf has the several chunks of a client's large write taken to reach every shard.
func bulkOf(proposed *protocol.Commit) int {
	if proposed.Logged > 1 {
		return int(proposed.Logged)
	}
	return 0
}

// finishAdopted finishes the write that has adopted another, unless its coordinator is at it, and returns the note for that other.
func (co *Coordinator) finishAdopted(ctx context.Context, adopter logkey.Key) (note []byte, err error) {
	if !logkey.IsKey(adopter) {
		return noteAborted, nil
	}
	if resp, _ := co.Calls.Call(ctx, adopter.Coordinator(), quorum.WritingOp(adopter)); resp.GetYes() {
		return nil, errors.New("its adopter is still at work")
	}
	v, err := co.finish(ctx, adopter)
	if v.committed() {
		return noteCommitted, err
	}
	return noteAborted, err
}
