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
	"github.com/triplemesh/triplemesh/internal/shard/clock"
	"github.com/triplemesh/triplemesh/internal/shard/logkey"
	"github.com/triplemesh/triplemesh/internal/shard/register"
	"github.com/triplemesh/triplemesh/protocol"
)

// Notes left on a finished write's register. Any but noteAborted says that it has committed.
var (
	noteCommitted = []byte{1}
	noteAborted   = []byte{2}
)

// noteStamped starts the note of a write that has committed at level 2. Its stamp follows.
const noteStamped = 4

// maxLogged bounds the chunks of a write that another node finishes. They are over a terabyte.
const maxLogged = 1 << 20

var errCutOff = fmt.Errorf("%w: this node was cut off while the write was decided", fault.ErrUnavailable)

// verdict is what a write's register holds.
type verdict struct {
	// record is nil once the write is finished.
	record *protocol.Commit
	// note is what is left then. It is nil while the write is only pushed.
	note []byte
}

func verdictOf(record *protocol.Commit) verdict {
	switch {
	case record.Pushed:
		return verdict{record: record}
	case record.Aborted:
		return verdict{record, noteAborted}
	case record.Begun == 0:
		return verdict{record, noteOfLevelOne(record)}
	}
	return verdict{record, binary.BigEndian.AppendUint64([]byte{noteStamped}, record.Stamp)}
}

func (v verdict) committed() bool { return len(v.note) > 0 && v.note[0] != noteAborted[0] }

// stamp returns that of a write that has committed at level 2, or 0.
func (v verdict) stamp() uint64 {
	if len(v.note) != 9 || v.note[0] != noteStamped {
		return 0
	}
	return binary.BigEndian.Uint64(v.note[1:])
}

// changeRecord agrees on a function of a write's record, which is nil at first.
func (co *Coordinator) changeRecord(ctx context.Context, proposer *register.Proposer, change func(old *protocol.Commit) *protocol.Commit) (verdict, error) {
	value, err := proposer.Change(ctx, func(accepted []byte) ([]byte, error) {
		var old *protocol.Commit
		if len(accepted) > 0 {
			old = &protocol.Commit{}
			if err := proto.Unmarshal(accepted, old); err != nil {
				return nil, err
			}
		}
		if record := change(old); record != old {
			return proto.Marshal(record)
		}
		return accepted, nil
	})
	if closed, ok := errors.AsType[*register.ClosedError](err); ok {
		return verdict{note: closed.Note}, nil
	} else if err != nil {
		return verdict{}, err
	}
	record := &protocol.Commit{}
	if err := proto.Unmarshal(value, record); err != nil {
		return verdict{}, err
	}
	if record.Logged > maxLogged || int(record.Prepared) > len(record.Inline)+int(record.Logged) || record.Bulk > record.Prepared || record.Ahead && len(record.Notes) != 1 || len(record.Notes) > logkey.Slots {
		return verdict{}, fmt.Errorf("a commit record is malformed, or claims more than %d chunks", maxLogged)
	}
	// The register is to be closed above this.
	return verdictOf(record), co.Clock.Hear(record.Begun, clock.MaxLead)
}

// settle decides a write: by the record already accepted, or else to abort it.
func (co *Coordinator) settle(ctx context.Context, key logkey.Key) (verdict, error) {
	// Every record of level 1 that was agreed has been closed before the first frontier.
	open := co.Clock.Frontier() != 0
	return co.changeRecord(ctx, co.Registers.NewProposer(key), func(old *protocol.Commit) *protocol.Commit {
		if old != nil && !old.Pushed && (old.Begun != 0 || !open) {
			return old
		}
		return &protocol.Commit{Aborted: true, Begun: max(old.GetBegun(), co.Clock.Next())}
	})
}

// pushMargin is how far beyond a read a write is pushed, so that the next reads need not push it again.
const pushMargin = 1 << 22

// push makes sure that a write which is undecided gets a stamp above a given one.
func (co *Coordinator) push(ctx context.Context, key logkey.Key, above uint64) (verdict, error) {
	return co.changeRecord(ctx, co.Registers.NewProposer(key), func(old *protocol.Commit) *protocol.Commit {
		if old != nil && !old.Pushed {
			return old
		}
		pushed := &protocol.Commit{Pushed: true, Stamp: old.GetStamp(), Begun: max(old.GetBegun(), co.Clock.Next())}
		if pushed.Stamp < above {
			pushed.Stamp = above + pushMargin
		}
		return pushed
	})
}

// checkLate judges a verdict that has come so late that the register may have been closed and forgotten meanwhile.
// An abort or a push may then hide a commit, and a record may be one that others have aborted.
func (co *Coordinator) checkLate(ctx context.Context, key logkey.Key, v verdict) error {
	if !v.committed() {
		return errCutOff
	}
	if v.record == nil {
		return nil
	}
	relic, err := co.isRelic(ctx, key, v.record)
	if relic {
		return errCutOff
	}
	return err
}

// mayHaveForgotten reports whether a write that committed after the given time could have
// left the log without a trace by now, and so look as if it never had.
func (co *Coordinator) mayHaveForgotten(since time.Time) bool {
	return !run.Within(co.Runtime, since, co.KeepTime/2)
}
