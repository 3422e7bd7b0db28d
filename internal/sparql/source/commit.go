package source

import (
	"context"
	"errors"
	"fmt"
	"unicode/utf8"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/rdf"
)

// CommitID names a commit, or the state at some moment between two. Later ones are higher. It is 0 in a swarm of level 1, which has none.
type CommitID uint64

func (id CommitID) String() string { return fmt.Sprintf("%016x", uint64(id)) }

// Snapshot is a Source whose reads all see one state, which has every write acknowledged before the Source was made.
type Snapshot interface {
	Source
	// At names the state. It is final once a read has ended, or Confirm has succeeded.
	At() CommitID
	// Hurry, called before any read, saves the round trip that chooses the state. The first read chooses it instead, and
	// any later one may then fail with fault.ErrStaleSnapshot, until Confirm has succeeded. Start again with a new Source.
	Hurry()
	// Confirm makes sure that no later read will find the state stale, or fails with fault.ErrStaleSnapshot. After
	// fault.ErrUnavailable the state may lack writes to the quads that are out of reach, and the others can still be read.
	Confirm(ctx context.Context) error
	// Hold keeps the state readable, however short the swarm's history, until release is called.
	Hold() (release func())
	// Digest returns a hash of the asserted quads in some graphs, which depends on nothing else, and is 0 if there are none.
	// It ignores Graphs.Named.
	Digest(ctx context.Context, graphs Graphs) (uint64, error)
}

// Committed is what a write has done.
type Committed struct {
	// ID is 0 if the write had no changes, and at level 1.
	ID CommitID
	// Added and Removed count the quads that were absent and are present, and the other way round. They are 0 if ID is.
	Added, Removed int64
}

// MaxMessageBytes bounds a commit's message.
const MaxMessageBytes = 4096

// CheckMessage returns an ErrInvalid if a commit cannot have the message.
func CheckMessage(message string) error {
	switch {
	case len(message) > MaxMessageBytes:
		return fault.Mark(ErrInvalid, fmt.Errorf("the message has %d bytes, and the limit is %d", len(message), MaxMessageBytes))
	case !utf8.ValidString(message):
		return fault.Mark(ErrInvalid, errors.New("the message is not valid UTF-8"))
	}
	return nil
}

// Write gathers changes of any number in bounded memory, and makes them all or
// none. Nothing shows before Commit, so a write may be fed from a running scan.
// A quad both put and deleted ends up present. A Write belongs to one goroutine.
//
// A write that has called Reads commits only if what it has read is still so.
// Otherwise Commit fails with fault.ErrOvertaken, and the write is not over: its owner is to call Restart, read and
// write again, and commit again. Younger writes are kept out of its way meanwhile, so that it gets through in the end.
// Transaction.Run does all that.
type Write interface {
	// Put and Delete do not keep the slice. A quad that fails rdf.Quad.Validate is ErrInvalid.
	Put(ctx context.Context, quads []rdf.Quad) error
	Delete(ctx context.Context, quads []rdf.Quad) error
	// Commit returns nil once the write is acknowledged. Its error says whether
	// the write is absent, queued or undecided. progress, unless nil, hears how
	// many of the changes have been delivered.
	Commit(ctx context.Context, progress func(done, total int64)) error
	// Abort gives the write up. After Commit has succeeded it does nothing.
	Abort()

	// Reads returns the state that the write depends on, which does not show its own changes.
	Reads() Snapshot
	// Keep says that the changes so far depend on nothing, so that Restart leaves them.
	Keep(ctx context.Context) error
	// Restart takes back the other changes, and moves Reads to the present state, confirmed. Earlier cursors must no longer be used.
	// It also follows fault.ErrStaleSnapshot from a read or from Commit.
	Restart(ctx context.Context) error
	// Describe gives the commit a message, which must pass CheckMessage. It comes before any change.
	Describe(message string)
	// Committed is valid once Commit has succeeded.
	Committed() Committed
}
