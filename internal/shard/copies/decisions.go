package copies

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/shard/record"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// Decision returns the stored decision that has the given leader.
func (t *Table) Decision(leader uint64) (*protocol.Decision, error) {
	d := &protocol.Decision{}
	found, err := t.readRecord(decisionRecords, leader, d)
	if !found && err == nil {
		err = fmt.Errorf("the decision on shard %016x is missing from the store", leader)
	}
	return d, err
}

// Origin returns the decision that made a shard, or nil unless this node has a copy that came of one.
func (t *Table) Origin(id uint64) (*protocol.Decision, error) {
	t.mu.Lock()
	c := t.copies[id]
	t.mu.Unlock()
	if c == nil || c.Origin == 0 {
		return nil, nil
	}
	return t.Decision(c.Origin)
}

// Leaders lists the stored decisions, in order.
func (t *Table) Leaders() (leaders []uint64, err error) {
	records, err := t.store.Records(decisionRecords)
	if err != nil {
		return nil, err
	}
	for _, r := range records {
		leader, err := strconv.ParseUint(strings.TrimPrefix(r.Name, decisionRecords), 16, 64)
		if err != nil {
			return nil, fmt.Errorf("record %s is damaged", r.Name)
		}
		leaders = append(leaders, leader)
	}
	return leaders, nil
}

// DecisionsInUse holds the leaders of the decisions that made or ended a copy here.
func (t *Table) DecisionsInUse() map[uint64]bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	used := map[uint64]bool{}
	for _, c := range t.copies {
		used[c.Origin] = true
		if c.decision != nil {
			used[meta.LeaderOf(c.decision)] = true
		}
	}
	return used
}

// Forget removes decisions from the store, but for those that are in use.
func (t *Table) Forget(leaders []uint64) error {
	t.reshaping.Lock()
	defer t.reshaping.Unlock()
	used := t.DecisionsInUse()
	var gone []store.Record
	for _, leader := range leaders {
		if !used[leader] {
			gone = append(gone, store.Record{Name: record.Name(decisionRecords, leader)})
		}
	}
	return t.store.SetRecords(gone...)
}
