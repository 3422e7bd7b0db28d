package copies

import (
	"errors"
	"sync/atomic"
	"time"

	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// Copy is this node's copy of a shard, or one made ahead of holding it.
// Changing a field takes both the copy's lock and Table.mu, and reading takes either.
type Copy struct {
	// Shard and Origin never change. Origin is the ID under which the decision that made the shard is kept, or 0.
	Shard  *protocol.Shard
	Origin uint64
	// standing is Staged for a copy made ahead.
	standing protocol.Standing
	// since is when the standing or the vote last changed.
	since    time.Time
	decision *protocol.Decision
	vote     Vote
	marks    Marks
	// collected is the floor below which the copy has no tombstones left.
	collected uint64
	// outdated is set once this node has a later shard over some of the same keys.
	// The copy then takes nothing more and vouches for nothing, unless sealed.
	outdated bool
	// tally is nil until counted. A sealed copy keeps the one it had, and a pending one may start from that.
	tally *store.Tally
	// merging, which Table.mu alone guards, says that the store may have entries which the tally lacks.
	merging bool
	// trail is nil until a write changes the tally.
	trail *trail
	// unswept, which Table.mu alone guards, holds every write that has live entries in a copy of the log,
	// except during a sweep. If it is nil, they could be anywhere.
	unswept []region.Span
	// entries is the last count of live entries, or a guess while pending.
	entries uint64
	// expected stands in for entries, for a while, in a shard made ahead of a large write.
	expected uint64
	// reads counts the parts of Read calls that the copy has served.
	reads atomic.Uint64
	// overlaps are the other copies that may share keys with this one.
	overlaps []*Copy
	lockState
}

func (c *Copy) counted(tally store.Tally) {
	c.tally, c.entries = &tally, tally.Live
	if c.entries >= c.expected/2 {
		c.expected = 0
	}
}

// CountRead notes that the copy has served a part of a Read call.
func (c *Copy) CountRead() { c.reads.Add(1) }

// ErrBadSpans means that a call asks for keys in a form that no node sends.
var ErrBadSpans = errors.New("the spans are malformed")

// Wanted returns the keys that a part of a call asks of the copy.
func (c *Copy) Wanted(part *protocol.Part) (region.Set, error) {
	spans, ok := region.FromWire(part.Spans)
	if !ok {
		return region.Set{}, ErrBadSpans
	}
	return region.Set{Spans: spans, Cuts: part.Cuts}.Within(c.Shard.Region), nil
}

// ShardsOf returns the shard of each copy.
func ShardsOf(copies []*Copy) []*protocol.Shard {
	shards := make([]*protocol.Shard, len(copies))
	for i, c := range copies {
		shards[i] = c.Shard
	}
	return shards
}

// UnchangedFor returns how long ago the copy's standing or vote last changed.
func (t *Table) UnchangedFor(c *Copy) time.Duration {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.Runtime.Now().Sub(c.since)
}

// IsStaged reports whether a copy was made ahead of a decision, and has not been dropped.
func (t *Table) IsStaged(c *Copy) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return c.standing == meta.Staged
}

// Newest returns a stamp that no version of a copy is above, in any view that has been opened by now.
func (t *Table) Newest(c *Copy) uint64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	if c.tally == nil || c.merging || c.outdated || c.standing != meta.Live {
		return store.MaxStamp
	}
	return c.tally.Newest
}

// EndedBy returns the decision that has sealed a copy, or nil.
func (t *Table) EndedBy(c *Copy) *protocol.Decision {
	t.mu.Lock()
	defer t.mu.Unlock()
	return c.decision
}

// Vote is a voter's state in the vote on its shard's succession.
type Vote struct {
	Promised, Accepted uint64
	Motion             *protocol.Motion
}

// VoteOf returns what a copy has promised and accepted.
func (t *Table) VoteOf(c *Copy) Vote {
	t.mu.Lock()
	defer t.mu.Unlock()
	return c.vote
}
