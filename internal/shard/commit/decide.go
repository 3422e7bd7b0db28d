package commit

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/shard/clock"
	"github.com/triplemesh/triplemesh/internal/shard/logkey"
	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/shard/quorum"
	"github.com/triplemesh/triplemesh/internal/shard/register"
	"github.com/triplemesh/triplemesh/protocol"
)

// maxAborts bounds how often a small write that others have given up is made anew.
const maxAborts = 2

var (
	errGivenUp = fault.Refusal(fmt.Errorf("%w: this node was cut off for so long that the others gave the write up", fault.ErrUnavailable))
	// ErrPrepareAgain means that a write has lost its intents before it could commit. Its owner is to take back what it has added since Prepare, and call that again.
	ErrPrepareAgain = errors.New("the write must be prepared again")
)

// Commit decides a prepared write, and returns once it is acknowledged. It returns the stamp of its first commit, or 0 at level 1.
// delivered, unless nil, hears how many chunks are done. Any error but ErrPrepareAgain ends the write.
func (w *Write) Commit(ctx context.Context, delivered func(chunks int)) (stamp uint64, err error) {
	if w.ended || !w.prepared {
		return 0, errEnded
	}
	defer func() {
		if !errors.Is(err, ErrPrepareAgain) {
			w.Abort()
		}
	}()
	if err := w.readyToDecide(); err != nil {
		return 0, err
	}
	// From here on only the register may decide the write.
	co, began := w.coordinator, w.coordinator.Runtime.Now()
	w.proposed, w.ended = true, true
	v, promised, err := w.decide(ctx)
	if err == nil && co.mayHaveForgotten(began) {
		err = co.checkLate(ctx, w.key, v)
	}
	switch {
	case err != nil:
		co.deactivate(w.key)
		return 0, fault.Unconfirmed(err)
	case !v.committed():
		return 0, w.tryAgain(v)
	}
	if w.atLevelOne {
		return 0, w.newReplay(delivered).finishNow(ctx)
	}
	w.record.Stamp = v.stamp()
	r := w.newReplay(delivered)
	switch {
	case v.record == nil:
		// Another node has finished it.
		co.deactivate(w.key)
		return w.record.Stamp, r.countForWriter(ctx)
	case w.record.Ahead:
		if err := r.finishNow(ctx); err != nil {
			return w.record.Stamp, err
		}
		return w.record.Stamp, r.countForWriter(ctx)
	case !promised:
		if err := w.promise(ctx); err != nil {
			co.deactivate(w.key)
			return 0, fault.Postponement(err)
		}
	}
	return w.record.Stamp, r.finishSoon(ctx)
}

// readyToDecide gives the record its stamp.
func (w *Write) readyToDecide() error {
	if w.head != nil {
		if err := w.head.taking.Wait(); err != nil {
			return fault.Refusal(err)
		}
	}
	if !w.takeStamp() {
		w.withdraw(w.attempt)
		return ErrPrepareAgain
	}
	for _, note := range w.record.Notes {
		note.Time = w.coordinator.Runtime.Now().UnixMicro()
	}
	if w.Deciding != nil {
		if err := w.Deciding(w.Key()); err != nil {
			return fault.Refusal(err)
		}
	}
	return nil
}

// takeStamp reports whether there is a stamp for the prepared attempt. If not, the record keeps the one that it had.
func (w *Write) takeStamp() bool {
	co := w.coordinator
	if w.atLevelOne {
		w.record.Stamp = co.Clock.Next()
		return !co.Clock.InEra()
	}
	stamp := logkey.InSlot(w.slot, max(co.Clock.Next(), w.least, w.pushed))
	if w.ceiling != 0 && stamp+uint64(len(w.record.Notes)) > w.ceiling {
		return false
	}
	w.record.Stamp = stamp
	if !w.record.Ahead {
		_ = co.Clock.Hear(lastStamp(&w.record), clock.MaxLead) // holders refuse one that is too far ahead
	}
	return true
}

func lastStamp(record *protocol.Commit) uint64 {
	return record.Stamp + uint64(max(len(record.Notes), 1)-1)
}

// tryAgain follows a decision that is no commit.
func (w *Write) tryAgain(v verdict) error {
	w.withdraw(w.attempt)
	w.proposed, w.prepared = false, false
	if v.record.GetPushed() {
		w.pushed, w.ended = v.record.Stamp, false
		return ErrPrepareAgain
	}
	w.aborts++
	if !w.mayMove() || w.aborts > maxAborts {
		w.coordinator.deactivate(w.key)
		return errGivenUp
	}
	w.ended = false
	w.rekey()
	return ErrPrepareAgain
}

// decide returns what the register holds in the end, and whether the holders have promised the stamp of a commit.
func (w *Write) decide(ctx context.Context) (v verdict, promised bool, err error) {
	co := w.coordinator
	if !w.firstUsed {
		w.firstUsed = true
		accepted, promised, err := w.proposeAtOnce(ctx)
		if closed, ok := errors.AsType[*register.ClosedError](err); ok {
			return verdict{note: closed.Note}, false, nil
		}
		if accepted || err != nil {
			return verdictOf(&w.record), promised, err
		}
	}
	if w.atLevelOne {
		v, err = co.settle(ctx, w.key)
		return v, false, err
	}
	proposer := co.Registers.NewProposer(w.key)
	v, err = co.changeRecord(ctx, proposer, func(old *protocol.Commit) *protocol.Commit {
		if old != nil && !old.Pushed {
			return old
		}
		// A push that is agreed anew also rules out what this attempt has proposed so far.
		w.pushed = max(w.pushed, old.GetStamp())
		if w.record.Stamp <= w.pushed && (w.record.Ahead || !w.takeStamp()) {
			// An earlier ballot may have shown a push that this one does not.
			return cmp.Or(old, &protocol.Commit{Pushed: true, Stamp: w.pushed, Begun: w.record.Begun})
		}
		proposer.Begun, proposer.Chunks = w.fenceStamp(), w.record.Logged
		return &w.record
	})
	if errors.Is(err, register.ErrTooLate) {
		v, err = co.settle(ctx, w.key)
	}
	return v, false, err
}

// proposeAtOnce uses the register's first ballot. In the same round trip, the shards that a small write changes promise its stamp.
func (w *Write) proposeAtOnce(ctx context.Context) (accepted, promised bool, err error) {
	co := w.coordinator
	value, err := proto.Marshal(&w.record)
	if err != nil {
		return false, false, err
	}
	proposal := func() *protocol.Register {
		return &protocol.Register{
			Key: w.key, Ballot: register.FirstBallot, Accept: true, Value: value, Stamp: w.fenceStamp(), Chunks: w.record.Logged, Current: true,
		}
	}
	// The copies of the log are alike again once the write is closed in them all.
	thrifty := w.record.Logged == 0
	if home := co.Router.Map(meta.LogSpace).At(w.key); home != nil && !w.atLevelOne && !w.record.Ahead {
		r := proposal()
		r.Shard, r.Promise = home.Id, w.promiseOf()
		results, err := co.Calls.Ask(ctx, quorum.Question{
			Shards: append([]*protocol.Shard{home}, w.writtenIn...), Op: &protocol.Request{Op: &protocol.Request_Register{Register: r}}, Thrifty: thrifty,
			Enough: func(_ int, o *quorum.Result) bool { return co.Calls.Decided(o) },
		})
		if err != nil {
			return false, false, err
		}
		promised = true
		for _, o := range results[1:] {
			promised = promised && o.MostLive()
		}
		if err := co.Registers.Closed(results[0]); err != nil || results[0].MostLive() {
			return results[0].Most(meta.Granted), promised, err
		}
	}
	o, err := co.Registers.Ask(ctx, proposal(), thrifty)
	return err == nil && o.Most(meta.Granted), promised, err
}

func (w *Write) promiseOf() *protocol.Release {
	return promiseOf(w.attemptNumber(w.attempt), &w.record)
}

func promiseOf(attempt *protocol.Attempt, record *protocol.Commit) *protocol.Release {
	return &protocol.Release{Kind: protocol.Release_KIND_PROMISE, Attempt: attempt, Stamp: lastStamp(record)}
}

// promise has a majority of each shard that a small write changes promise its stamp.
func (w *Write) promise(ctx context.Context) error {
	return w.coordinator.untilMajorities(ctx, w.written, step{question: quorum.Question{Op: releaseOp(w.promiseOf()), Thrifty: true}})
}

// newReplay hands what the write holds over to its delivery.
func (w *Write) newReplay(delivered func(chunks int)) *replay {
	r := w.coordinator.newReplay(w.key, &w.record)
	r.delivered, r.entries, r.first, r.held, r.everLogged = delivered, w.entries, w.first, w.held, w.everLogged
	r.spans, r.watchers, w.entries = w.spans, w.watchers, nil
	if w.head != nil {
		r.begun = w.head.group
	}
	return r
}
