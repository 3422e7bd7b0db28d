package source

import (
	"context"
	"fmt"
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
	// Confirm makes sure that no later read will find the state stale, or fails with fault.ErrStaleSnapshot.
	Confirm(ctx context.Context) error
	// Hold keeps the state readable, however short the swarm's history, until release is called.
	Hold() (release func())
}

// Committed is what a write has done.
type Committed struct {
	// ID is 0 if the write had no changes, and at level 1.
	ID CommitID
	// Added and Removed count the quads that were absent and are present, and the other way round. They are 0 if ID is.
	Added, Removed int64
}

// Transaction is a Write that may depend on what it has read. It commits only if that is still so.
//
// Otherwise Commit fails with fault.ErrOvertaken, and the write is not over: its owner is to call Restart, read and
// write again, and commit again. Younger writes are kept out of its way meanwhile, so that it gets through in the end.
type Transaction interface {
	Write
	// Reads returns the state that the write depends on, which does not show its own changes.
	Reads() Snapshot
	// Keep says that the changes so far depend on nothing, so that Restart leaves them.
	Keep(ctx context.Context) error
	// Restart takes back the other changes, and moves Reads to the present state, confirmed. Earlier cursors must no longer be used.
	// It also follows fault.ErrStaleSnapshot from a read or from Commit.
	Restart(ctx context.Context) error
	// Describe gives the commit a message.
	Describe(message string)
	// Committed is valid once Commit has succeeded.
	Committed() Committed
}
