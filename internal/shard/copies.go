package shard

import (
	"cmp"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// The prefixes of the store's records, each followed by a shard ID in hex.
const (
	copyRecords     = "copy/"
	stageRecords    = "stage/"
	endingRecords   = "ending/"
	decisionRecords = "decision/"
)

// held is this node's copy of a shard, or one made ahead of holding it.
// Changing a field takes both of the Node's locks, and reading takes either.
type held struct {
	shard  *protocol.Shard
	origin uint64
	// standing is unknown for a copy made ahead.
	standing protocol.Standing
	// since is when the standing or the vote last changed.
	since    time.Time
	decision *protocol.Decision
	vote     acceptor
	marks
	// collected is the floor below which the copy has no tombstones left.
	collected uint64
	// outdated is set once this node has a later shard over some of the same keys.
	// The copy then takes nothing more and vouches for nothing, unless sealed.
	outdated bool
	// tally is nil until counted. A sealed copy keeps the one it had, and a pending one may start from that.
	tally *store.Tally
	// trail is nil until a write changes the tally.
	trail *trail
	// unswept, which Node.mu alone guards, holds every write that has live entries in a copy of the log,
	// except during a sweep. If it is nil, they could be anywhere.
	unswept []region.Span
	// entries is the last count of live entries, or a guess while pending.
	entries uint64
	// expected stands in for entries, for a while, in a shard made ahead of a large write.
	expected uint64
	// reads counts the parts of Read calls that the copy has served.
	reads atomic.Uint64
	// overlaps are the other copies that may share keys with this one.
	overlaps []*held
}

func (c *held) counted(tally store.Tally) {
	if c.tally, c.entries = &tally, tally.Live; c.entries >= c.expected/2 {
		c.expected = 0
	}
}

func recordName(prefix string, id uint64) string { return fmt.Sprintf("%s%016x", prefix, id) }

func record(prefix string, id uint64, m proto.Message) store.Record {
	// Marshalling fails only on invalid UTF-8, and every string here has been on the wire.
	value, _ := proto.MarshalOptions{}.MarshalAppend([]byte{}, m)
	return store.Record{Name: recordName(prefix, id), Value: value}
}

func (c *held) record(ready bool, vote acceptor, m marks) store.Record {
	return record(copyRecords, c.shard.Id, &protocol.Copy{
		Shard: c.shard, Origin: c.origin, Ready: ready,
		Promised: vote.promised, Accepted: vote.accepted, Motion: vote.motion, Fence: m.fence, Floor: m.floor,
	})
}

func unmarshalRecord(r store.Record, m proto.Message) error {
	if err := proto.Unmarshal(r.Value, m); err != nil {
		return fmt.Errorf("record %s is damaged: %w", r.Name, err)
	}
	return nil
}

func (n *Node) readRecord(prefix string, id uint64, m proto.Message) (found bool, err error) {
	value, err := n.Store.Record(recordName(prefix, id))
	if value == nil {
		return false, err
	}
	return true, proto.Unmarshal(value, m)
}

func (n *Node) persist(records ...store.Record) error {
	if err := n.Store.SetRecords(records...); err != nil {
		return err
	}
	return n.Sync()
}

func (n *Node) loadCopies() error {
	for _, prefix := range []string{copyRecords, stageRecords} {
		records, err := n.Store.Records(prefix)
		if err != nil {
			return err
		}
		for _, r := range records {
			var saved protocol.Copy
			if err := proto.Unmarshal(r.Value, &saved); err != nil || !Valid(saved.Shard) {
				return fmt.Errorf("record %s is damaged", r.Name)
			}
			if prefix == stageRecords {
				n.add(n.staged, &held{shard: saved.Shard})
			} else if err := n.loadCopy(&saved); err != nil {
				return err
			}
		}
	}
	return nil
}

func (n *Node) loadCopy(saved *protocol.Copy) error {
	c := &held{
		shard: saved.Shard, origin: saved.Origin, standing: pending,
		vote: acceptor{saved.Promised, saved.Accepted, saved.Motion}, marks: marks{saved.Fence, saved.Floor},
	}
	if saved.Ready {
		c.standing = live
	}
	end, err := n.ending(c.shard.Id)
	if err != nil {
		return err
	}
	if end.Standing != unknown {
		c.standing, c.decision = sealed, end.Decision
	}
	n.add(n.copies, c)
	n.note(c.shard)
	n.noteDecision(c.decision)
	return nil
}

// extent is a copy with the first bytes of its bounds, which rule out most overlaps at a glance.
type extent struct {
	lo, hi uint64
	copy   *held
}

func extentOf(c *held) extent { return extent{head(c.shard.Region.Lo), head(c.shard.Region.Hi), c} }

// add needs both locks.
func (n *Node) add(to map[uint64]*held, c *held) {
	c.since = n.Runtime.Now()
	span, row := extentOf(c), &n.bySpace[Space(c.shard)]
	for _, e := range *row {
		if other := e.copy; e.lo <= span.hi && span.lo <= e.hi && region.Overlap(c.shard.Region, other.shard.Region) {
			c.overlaps, other.overlaps = append(c.overlaps, other), append(other.overlaps, c)
			c.outdated = c.outdated || other.shard.Generation > c.shard.Generation
			other.outdated = other.outdated || c.shard.Generation > other.shard.Generation
		}
	}
	to[c.shard.Id], *row = c, append(*row, span)
}

// discard forgets a copy and erases the entries that no other copy needs. It
// needs the writing lock. Its records must be gone from the store already.
func (n *Node) discard(c *held) error {
	n.mu.Lock()
	if c.standing == unknown {
		delete(n.staged, c.shard.Id)
	} else {
		delete(n.copies, c.shard.Id)
	}
	c.standing = dropped
	row := &n.bySpace[Space(c.shard)]
	*row = slices.DeleteFunc(*row, func(e extent) bool { return e.copy == c })
	var keep []region.Set
	for _, other := range c.overlaps {
		other.overlaps = slices.DeleteFunc(other.overlaps, func(o *held) bool { return o == c })
		keep = append(keep, region.Of(other.shard.Region))
	}
	n.mu.Unlock()
	return n.Store.Erase(region.Of(c.shard.Region), keep)
}

// ending answers for a shard of which there is no copy.
func (n *Node) ending(id uint64) (*protocol.Answer, error) {
	var end protocol.Ending
	found, err := n.readRecord(endingRecords, id, &end)
	if !found || err != nil {
		return &protocol.Answer{}, err
	}
	answer := &protocol.Answer{Standing: void}
	if end.WasReady {
		answer.Standing = dropped
	}
	if end.Leader == 0 {
		return answer, nil
	}
	d := &protocol.Decision{}
	found, err = n.readRecord(decisionRecords, end.Leader, d)
	if answer.Forgotten = !found; found {
		answer.Decision = d
	}
	return answer, err
}

func (n *Node) decisionLedBy(leader uint64) (*protocol.Decision, error) {
	d := &protocol.Decision{}
	found, err := n.readRecord(decisionRecords, leader, d)
	if !found && err == nil {
		err = fmt.Errorf("the decision on shard %016x is missing from the store", leader)
	}
	return d, err
}

// standings answers each part with how its shard stands, and returns the copies there are.
func (n *Node) standings(parts []*protocol.Part, withTally bool) ([]*protocol.Answer, []*held, error) {
	answers, copies := make([]*protocol.Answer, len(parts)), make([]*held, len(parts))
	for i, part := range parts {
		var err error
		if answers[i], copies[i], err = n.standing(part.GetShard(), withTally); err != nil {
			return nil, nil, err
		}
	}
	return answers, copies, nil
}

// standing may take the writing lock if withTally is set.
func (n *Node) standing(id uint64, withTally bool) (*protocol.Answer, *held, error) {
	for {
		n.mu.Lock()
		c := n.copies[id]
		if c == nil {
			n.mu.Unlock()
			answer, err := n.endingOrNothing(id)
			return answer, nil, err
		}
		answer := &protocol.Answer{Standing: c.standing, Decision: c.decision, Fence: c.fence, Floor: c.floor}
		if withTally {
			answer.Motion = c.vote.motion
		}
		if c.standing == live && c.outdated {
			answer.Standing = pending
		}
		if c.tally != nil && (withTally || c.standing == sealed) {
			answer.Tally = &protocol.Tally{
				Digest: c.tally.Digest, Live: c.tally.Live, Bare: c.tally.Bare, Inferred: c.tally.Inferred, Asserted: c.tally.Asserted, Graphs: c.tally.Graphs,
			}
		}
		n.mu.Unlock()
		if !withTally || answer.Standing != live || answer.Tally != nil {
			return answer, c, nil
		}
		if err := n.count(c); err != nil {
			return nil, nil, err
		}
	}
}

// endingOrNothing is ending, but never tells of a record that a crash could take back.
func (n *Node) endingOrNothing(id uint64) (*protocol.Answer, error) {
	answer, err := n.ending(id)
	if err == nil && answer.Standing == void {
		err = n.Sync()
	}
	return answer, err
}

func (n *Node) count(c *held) error {
	n.writing.Lock()
	defer n.writing.Unlock()
	if c.standing != live || c.tally != nil {
		return nil
	}
	tally, err := n.Store.Tally(region.Of(c.shard.Region))
	if err == nil {
		n.mu.Lock()
		c.counted(tally)
		n.mu.Unlock()
	}
	return err
}

// copiesIn returns the copies of a standing, in the order of their IDs.
func (n *Node) copiesIn(standing protocol.Standing) []*held {
	n.mu.Lock()
	defer n.mu.Unlock()
	from := n.copies
	if standing == unknown {
		from = n.staged
	}
	var found []*held
	for _, c := range from {
		if c.standing == standing {
			found = append(found, c)
		}
	}
	slices.SortFunc(found, func(a, b *held) int { return cmp.Compare(a.shard.Id, b.shard.Id) })
	return found
}

func shardsOf(copies []*held) []*protocol.Shard {
	shards := make([]*protocol.Shard, len(copies))
	for i, c := range copies {
		shards[i] = c.shard
	}
	return shards
}

// age returns how long ago the copy's standing or vote last changed.
func (n *Node) age(c *held) time.Duration {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.Runtime.Now().Sub(c.since)
}
