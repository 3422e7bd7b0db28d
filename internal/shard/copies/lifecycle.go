package copies

import (
	"errors"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/shard/record"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// Found makes this node's copies of a swarm's first shards. It returns the shards that were new to it.
func (t *Table) Found(first []*protocol.Shard) ([]*protocol.Shard, error) {
	t.reshaping.Lock()
	defer t.reshaping.Unlock()
	fresh, err := t.unheardOf(first)
	if err != nil || len(fresh) == 0 {
		return nil, err
	}
	lock := t.acquire(forChange, t.overlapping(fresh...)...)
	defer t.release(lock)
	var copies []*Copy
	var records []store.Record
	for _, s := range fresh {
		c := &Copy{Shard: s, standing: meta.Live}
		copies, records = append(copies, c), append(records, c.asRecord(true, Vote{}, Marks{}))
	}
	if err := t.guard.Persist(records...); err != nil {
		return nil, err
	}
	for _, c := range copies {
		t.mu.Lock()
		t.add(t.copies, c)
		t.mu.Unlock()
	}
	return fresh, nil
}

// unheardOf returns the shards that name this node as a holder and are news to it. It needs reshaping.
func (t *Table) unheardOf(shards []*protocol.Shard) ([]*protocol.Shard, error) {
	var fresh []*protocol.Shard
	for _, s := range shards {
		if meta.HolderIndex(s, t.Self) < 0 || t.copies[s.Id] != nil {
			continue
		}
		found, err := t.readRecord(endingRecords, s.Id, &protocol.Ending{})
		if err != nil {
			return nil, err
		}
		if !found {
			fresh = append(fresh, s)
		}
	}
	return fresh, nil
}

// Adopt stores a decision: it seals this node's copies of the predecessors, and makes pending ones of the successors.
// It reports whether the decision was news, and whether it made copies. Both may be so despite an error.
func (t *Table) Adopt(d *protocol.Decision) (news, made bool, err error) {
	t.reshaping.Lock()
	defer t.reshaping.Unlock()
	leader := meta.LeaderOf(d)
	unseen, errOld := t.unheardOf(d.Predecessors)
	fresh, errNew := t.unheardOf(d.Successors)
	if err := errors.Join(errOld, errNew); err != nil {
		return false, false, err
	}
	ending := t.unsealed(d.Predecessors)
	if len(unseen)+len(fresh)+len(ending) == 0 {
		return false, false, nil
	}
	// Discarding a copy may read all of it.
	lock := t.acquire(forScan, append(ending, t.overlapping(fresh...)...)...)
	defer t.release(lock)

	var records []store.Record
	var ended, discarded, started []*Copy
	var inherited uint64
	for _, s := range unseen {
		records = append(records, record.Of(endingRecords, s.Id, &protocol.Ending{Leader: leader}))
	}
	for _, s := range d.Predecessors {
		if c := t.staged[s.Id]; c != nil {
			discarded, inherited = append(discarded, c), inherited+c.entries
			records = append(records, store.Record{Name: record.Name(stageRecords, s.Id)})
		}
		c := t.copies[s.Id]
		if c == nil || c.standing == meta.Sealed {
			continue
		}
		inherited += c.entries
		records = append(records, record.Of(endingRecords, s.Id, &protocol.Ending{Leader: leader, WasReady: c.standing == meta.Live}))
		if c.standing == meta.Live {
			ended = append(ended, c)
		} else {
			discarded = append(discarded, c)
			records = append(records, store.Record{Name: record.Name(Records, s.Id)})
		}
	}
	for _, s := range fresh {
		c := &Copy{Shard: s, Origin: leader, standing: meta.Pending, entries: inherited / uint64(len(d.Successors)), expected: s.Expected}
		if len(ended) == 1 && !ended[0].outdated && proto.Equal(ended[0].Shard.Region, s.Region) {
			c.tally = ended[0].tally // only the holders change, so there is nothing to count anew
		}
		started, records = append(started, c), append(records, c.asRecord(false, Vote{}, Marks{}))
	}
	if err := t.guard.Persist(append(records, record.Of(decisionRecords, leader, d))...); err != nil {
		return false, false, err
	}

	t.mu.Lock()
	for _, c := range ended {
		c.standing, c.decision, c.since = meta.Sealed, d, t.Runtime.Now()
	}
	for _, c := range started {
		t.add(t.copies, c)
	}
	t.mu.Unlock()
	for _, c := range discarded {
		err = errors.Join(err, t.discard(c))
	}
	return true, len(started) > 0, err
}

// unsealed returns the copies of some shards, staged ones too, that a decision would end.
func (t *Table) unsealed(shards []*protocol.Shard) (found []*Copy) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, s := range shards {
		for _, c := range []*Copy{t.staged[s.Id], t.copies[s.Id]} {
			if c != nil && c.standing != meta.Sealed {
				found = append(found, c)
			}
		}
	}
	return found
}

// GoLive lets the copies that are still pending serve. They have merged all they must.
func (t *Table) GoLive(copies []*Copy) error {
	tallies := map[*Copy]store.Tally{}
	for _, c := range copies {
		tally, err := t.tallyPending(c)
		if err != nil {
			return err
		}
		tallies[c] = tally
	}
	lock := t.acquire(forChange, copies...)
	defer t.release(lock)
	var records []store.Record
	for _, c := range copies {
		if c.standing == meta.Pending && !c.outdated {
			records = append(records, c.asRecord(true, Vote{}, c.marks))
		} else {
			delete(tallies, c)
		}
	}
	// The clock has seen the predecessors' clocks, so successors inherit the highest stamp.
	if err := t.clock.SaveAll(); err != nil {
		return err
	}
	if err := t.guard.Persist(records...); err != nil {
		return err
	}
	t.mu.Lock()
	for c, tally := range tallies {
		c.standing, c.since = meta.Live, t.Runtime.Now()
		c.counted(tally)
	}
	t.mu.Unlock()
	t.Changed()
	return nil
}

// tallyPending holds up no writes. Until a pending copy is outdated or ends, only its activation changes its keys.
func (t *Table) tallyPending(c *Copy) (store.Tally, error) {
	t.mu.Lock()
	known := c.tally
	t.mu.Unlock()
	if known != nil {
		return *known, nil
	}
	return t.store.Tally(region.Of(c.Shard.Region))
}

// Drop ends a copy whose keys are safe with later shards.
func (t *Table) Drop(c *Copy) error {
	t.reshaping.Lock()
	defer t.reshaping.Unlock()
	lock := t.acquire(forScan, c)
	defer t.release(lock)
	id := c.Shard.Id
	records := []store.Record{{Name: record.Name(Records, id)}}
	switch c.standing {
	case meta.Dropped:
		return nil
	case meta.Staged:
		records[0].Name = record.Name(stageRecords, id)
	case meta.Pending, meta.Live:
		records = append(records, record.Of(endingRecords, id, &protocol.Ending{WasReady: c.standing == meta.Live}))
	}
	// No sync: a crash cannot keep the erasing without keeping these earlier records.
	if err := t.store.SetRecords(records...); err != nil {
		return err
	}
	return t.discard(c)
}
