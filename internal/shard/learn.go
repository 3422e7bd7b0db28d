package shard

import (
	"cmp"
	"errors"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// Found makes this node's copies of a swarm's first shards. The founder calls it
// at every start; after the first it does nothing.
func (n *Node) Found(first []*protocol.Shard) error {
	n.writing.Lock()
	defer n.writing.Unlock()
	fresh, err := n.unheardOf(first)
	if err != nil || len(fresh) == 0 {
		return err
	}
	var copies []*held
	var records []store.Record
	for _, s := range fresh {
		c := &held{shard: s, standing: live}
		copies, records = append(copies, c), append(records, c.record(true, acceptor{}, marks{}))
	}
	if err := n.persist(records...); err != nil {
		return err
	}
	for _, c := range copies {
		n.note(c.shard)
		n.mu.Lock()
		n.add(n.copies, c)
		n.mu.Unlock()
	}
	return nil
}

// unheardOf returns the shards that name this node as a holder and are news to it.
func (n *Node) unheardOf(shards []*protocol.Shard) ([]*protocol.Shard, error) {
	var fresh []*protocol.Shard
	for _, s := range shards {
		if HolderIndex(s, n.self) < 0 || n.copies[s.Id] != nil {
			continue
		}
		found, err := n.readRecord(endingRecords, s.Id, &protocol.Ending{})
		if err != nil {
			return nil, err
		}
		if !found {
			fresh = append(fresh, s)
		}
	}
	return fresh, nil
}

// leaderOf returns the ID under which a decision is kept.
func leaderOf(d *protocol.Decision) uint64 {
	if d.Forced != 0 {
		return d.Forced
	}
	return d.Predecessors[0].Id
}

// learn acts on a decision: it seals this node's copies of the predecessors and
// starts on its copies of the successors.
func (n *Node) learn(d *protocol.Decision) error {
	if err := cmp.Or(checkDecision(d), n.checkFit(d)); err != nil {
		return err
	}
	n.noteDecision(d)
	n.writing.Lock()
	defer n.writing.Unlock()
	leader := leaderOf(d)
	unseen, errOld := n.unheardOf(d.Predecessors)
	fresh, errNew := n.unheardOf(d.Successors)
	if err := errors.Join(errOld, errNew); err != nil {
		return err
	}

	var records []store.Record
	var ended, discarded, started []*held
	var inherited uint64
	for _, s := range unseen {
		records = append(records, record(endingRecords, s.Id, &protocol.Ending{Leader: leader}))
	}
	for _, s := range d.Predecessors {
		if c := n.staged[s.Id]; c != nil {
			discarded, inherited = append(discarded, c), inherited+c.entries
			records = append(records, store.Record{Name: recordName(stageRecords, s.Id)})
		}
		c := n.copies[s.Id]
		if c == nil || c.standing == sealed {
			continue
		}
		inherited += c.entries
		records = append(records, record(endingRecords, s.Id, &protocol.Ending{Leader: leader, WasReady: c.standing == live}))
		if c.standing == live {
			ended = append(ended, c)
		} else {
			discarded = append(discarded, c)
			records = append(records, store.Record{Name: recordName(copyRecords, s.Id)})
		}
	}
	for _, s := range fresh {
		c := &held{shard: s, origin: leader, standing: pending, entries: inherited / uint64(len(d.Successors)), expected: s.Expected}
		if len(ended) == 1 && !ended[0].outdated && proto.Equal(ended[0].shard.Region, s.Region) {
			c.tally = ended[0].tally // only the holders change, so there is nothing to count anew
		}
		started, records = append(started, c), append(records, c.record(false, acceptor{}, marks{}))
	}
	if len(records) == 0 {
		return nil
	}
	if err := n.persist(append(records, record(decisionRecords, leader, d))...); err != nil {
		return err
	}

	n.mu.Lock()
	for _, c := range ended {
		c.standing, c.decision, c.since = sealed, d, n.Runtime.Now()
	}
	for _, c := range started {
		n.add(n.copies, c)
	}
	n.mu.Unlock()
	if len(started) > 0 {
		n.Runtime.Go(func() { n.activate(leader) })
	}
	n.tidyBell.Ring()
	var err error
	for _, c := range discarded {
		err = errors.Join(err, n.discard(c))
	}
	return err
}

// goLive lets the copies that are still pending serve. They have merged all they must.
func (n *Node) goLive(copies []*held) error {
	tallies := map[*held]store.Tally{}
	for _, c := range copies {
		tally, err := n.tallyPending(c)
		if err != nil {
			return err
		}
		tallies[c] = tally
	}
	n.writing.Lock()
	defer n.writing.Unlock()
	var records []store.Record
	for _, c := range copies {
		if c.standing == pending && !c.outdated {
			records = append(records, c.record(true, acceptor{}, c.marks))
		} else {
			delete(tallies, c)
		}
	}
	// The clock has seen the predecessors' clocks, so successors inherit the highest stamp.
	if err := n.clock.save(n.Store, n.clock.highest.Load()); err != nil {
		return err
	}
	if err := n.persist(records...); err != nil {
		return err
	}
	n.mu.Lock()
	for c, tally := range tallies {
		c.standing, c.since = live, n.Runtime.Now()
		c.counted(tally)
	}
	n.mu.Unlock()
	n.Changed()
	return nil
}

// tallyPending holds up no writes. Until a pending copy is outdated or ends, only its activation changes its keys.
func (n *Node) tallyPending(c *held) (store.Tally, error) {
	n.mu.Lock()
	known := c.tally
	n.mu.Unlock()
	if known != nil {
		return *known, nil
	}
	return n.Store.Tally(region.Of(c.shard.Region))
}

// drop ends copies whose keys are safe with later shards.
func (n *Node) drop(c *held) error {
	n.writing.Lock()
	defer n.writing.Unlock()
	id := c.shard.Id
	records := []store.Record{{Name: recordName(copyRecords, id)}}
	switch c.standing {
	case dropped:
		return nil
	case unknown:
		records[0].Name = recordName(stageRecords, id)
	case pending, live:
		records = append(records, record(endingRecords, id, &protocol.Ending{WasReady: c.standing == live}))
	}
	// No sync: a crash cannot keep the erasing without keeping these earlier records.
	if err := n.Store.SetRecords(records...); err != nil {
		return err
	}
	return n.discard(c)
}
