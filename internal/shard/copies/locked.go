package copies

import (
	"github.com/triplemesh/triplemesh/protocol"
)

// Locked is the copies that a call is about. Until Unlock, nothing else changes their standing, votes, marks or entries.
// Its holder must not block.
type Locked struct {
	// Answers say how the shard of each part stands. Copies has nil for a shard of which there is no copy.
	Answers []*protocol.Answer
	Copies  []*Copy

	table *Table
}

// Lock locks the copies that the parts of a call name.
func (t *Table) Lock(parts []*protocol.Part) (*Locked, error) {
	t.writing.Lock()
	answers, copies, err := t.Standings(parts, false)
	if err != nil {
		t.writing.Unlock()
		return nil, err
	}
	return &Locked{Answers: answers, Copies: copies, table: t}, nil
}

// Unlock ends the use of all but the fields.
func (l *Locked) Unlock() { l.table.writing.Unlock() }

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
