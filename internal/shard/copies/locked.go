package copies

import (
	"slices"

	"github.com/triplemesh/triplemesh/protocol"
)

// Locked is the copies that a call is about. Until Unlock, nothing else changes their standing, votes, marks or entries.
// Its holder must not block, nor call a method of the Table that changes a copy.
type Locked struct {
	// Answers say how the shard of each part stands. Copies has nil for a shard of which there is no copy.
	Answers []*protocol.Answer
	Copies  []*Copy

	table *Table
	lock  *copyLock
}

// Lock locks the copies that the parts of a call name.
func (t *Table) Lock(parts []*protocol.Part) (*Locked, error) {
	for {
		lock := t.acquire(forChange, t.named(parts)...)
		answers, copies, err := t.Standings(parts, false)
		if err == nil && t.holdsAll(lock, copies) {
			return &Locked{Answers: answers, Copies: copies, table: t, lock: lock}, nil
		}
		// Unless it is an error, a decision has made one of the copies since they were looked up.
		t.release(lock)
		if err != nil {
			return nil, err
		}
	}
}

// named returns the copies that there are of some parts' shards.
func (t *Table) named(parts []*protocol.Part) []*Copy {
	t.mu.Lock()
	defer t.mu.Unlock()
	copies := make([]*Copy, 0, len(parts))
	for _, part := range parts {
		if c := t.copies[part.GetShard()]; c != nil {
			copies = append(copies, c)
		}
	}
	return copies
}

// holdsAll reports whether a lock covers all the copies that are not nil.
func (t *Table) holdsAll(lock *copyLock, copies []*Copy) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return !slices.ContainsFunc(copies, func(c *Copy) bool { return c != nil && c.heldBy != lock })
}

// Unlock ends the use of all but the fields.
func (l *Locked) Unlock() { l.table.release(l.lock) }

// Merge stores a batch of packed entries for each of some of the locked copies, all or none. The next sync makes them
// durable, and keeps the clock at or above stamp.
func (l *Locked) Merge(into []*Copy, batches [][]byte, stamp uint64) error {
	return l.table.merge(into, batches, stamp)
}

// SetVote durably changes the vote of one of the locked copies, which is live.
func (l *Locked) SetVote(c *Copy, vote Vote) error {
	t := l.table
	if err := t.guard.Persist(c.asRecord(true, vote, c.marks)); err != nil {
		return err
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	c.vote, c.since = vote, t.Runtime.Now()
	return nil
}
