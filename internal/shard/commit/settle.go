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
	"github.com/triplemesh/triplemesh/internal/shard/logkey"
	"github.com/triplemesh/triplemesh/internal/shard/register"
	"github.com/triplemesh/triplemesh/protocol"
)

// Notes left on a finished write's register.
var (
	noteCommitted = []byte{1}
	noteAborted   = []byte{2}
)

// noteHosted starts the note of a committed write that had guests. Their tokens follow.
const noteHosted = 3

// maxLogged bounds the chunks of a write that another node finishes. They are over a terabyte.
const maxLogged = 1 << 20

var errCutOff = fmt.Errorf("%w: this node was cut off while the write was decided", fault.ErrUnavailable)

// settle decides a write: by the record already accepted, or else to abort it.
// It returns the note that says which, and the record unless the write has been finished.
func (co *Coordinator) settle(ctx context.Context, key logkey.Key) (note []byte, record *protocol.Commit, err error) {
	abort, err := proto.Marshal(&protocol.Commit{Aborted: true})
	if err != nil {
		return nil, nil, err
	}
	value, err := co.registers.Change(ctx, key, func(accepted []byte) ([]byte, error) {
		if len(accepted) > 0 {
			return accepted, nil
		}
		return abort, nil
	})
	if closed, ok := errors.AsType[*register.ClosedError](err); ok {
		return closed.Note, nil, nil
	} else if err != nil {
		return nil, nil, err
	}
	record = &protocol.Commit{}
	if err := proto.Unmarshal(value, record); err != nil {
		return nil, nil, err
	}
	if record.Logged > maxLogged {
		return nil, nil, fmt.Errorf("a commit record claims %d chunks, and the limit is %d", record.Logged, maxLogged)
	}
	return noteOf(record), record, nil
}

// mayHaveForgotten reports whether a write that committed after the given time could have
// left the log without a trace by now, and so look as if it never had.
func (co *Coordinator) mayHaveForgotten(since time.Time) bool {
	return !run.Within(co.Runtime, since, co.keepTime/2)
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
