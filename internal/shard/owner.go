package shard

import (
	"errors"
	"fmt"
	"slices"

	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// ownerRecord names the node and the swarm that a store belongs to.
const ownerRecord = "owner"

// claim makes the store this node's, unless it is another's.
func (n *Node) claim() error {
	owner := fmt.Sprintf("node %s of swarm %s", n.Peer, n.Swarm)
	was, err := n.Store.Record(ownerRecord)
	switch {
	case err != nil, string(was) == owner:
		return err
	case was != nil:
		return n.condemn(Foreign, fmt.Sprintf("it was made by %s, and this is %s", was, owner))
	}
	// A store from before there was such a record still shows whose shards it holds.
	for _, c := range n.copiesIn(live) {
		if HolderIndex(c.shard, n.self) < 0 {
			return n.condemn(Foreign, "it holds another node's shards")
		}
	}
	return n.persist(store.Record{Name: ownerRecord, Value: []byte(owner)})
}

// Fate is what a node that knows of no swarm is about to do.
type Fate int

// Refounding is founding under the identity that the store was made with.
const (
	Joining Fate = iota
	Founding
	Refounding
)

// ErrCannotFound means that a store's shards would be of no use to a new swarm.
var ErrCannotFound = errors.New("the store holds data of an earlier swarm")

// Disown prepares the store of a node that knows of no swarm. If it holds shards, it can only go back to
// their swarm, or, as their sole holder, found it anew. In any other swarm it is found to be Foreign.
func Disown(s *store.Store, fate Fate) error {
	records, errCopies := s.Records(copyRecords)
	owner, errOwner := s.Record(ownerRecord)
	if err := errors.Join(errCopies, errOwner); err != nil {
		return err
	}
	for _, r := range records {
		var saved protocol.Copy
		if err := unmarshalRecord(r, &saved); err != nil {
			return err
		}
		shared := slices.ContainsFunc(saved.Shard.GetHolders(), func(h *protocol.Holder) bool { return h.Incarnation != s.Incarnation() })
		if fate == Founding || fate == Refounding && shared {
			return ErrCannotFound
		}
	}
	switch {
	case fate != Joining:
		owner = nil
	case owner == nil && len(records) > 0:
		owner = []byte("a node of a swarm that its folder no longer names")
	}
	return errors.Join(s.SetRecords(store.Record{Name: ownerRecord, Value: owner}), s.Sync())
}

// Bequeath gives the empty successor of an unfit store what that one knew of its swarm's other stores, and its clock.
func Bequeath(from, to *store.Store) error {
	records, err := from.Records(seenRecords)
	for _, name := range []string{lostRecord, clockRecord} {
		value, failure := from.Record(name)
		records, err = append(records, store.Record{Name: name, Value: value}), errors.Join(err, failure)
	}
	if err != nil {
		return err
	}
	return to.SetRecords(records...)
}
