// Package owner ties a store to the node and the swarm that it was made for.
//
// A store's votes and copies mean something only in its own swarm, under its own node's name. So the first node to
// run on a store writes both names into it, and any other node that finds it there condemns it as foreign.
// Disown and Bequeath work on stores that no node is running on.
// ownerRecord names the node and the swarm that a store belongs to.
package owner

import (
	"errors"
	"fmt"
	"slices"

	"github.com/triplemesh/triplemesh/internal/shard/clock"
	"github.com/triplemesh/triplemesh/internal/shard/copies"
	"github.com/triplemesh/triplemesh/internal/shard/fitness"
	"github.com/triplemesh/triplemesh/internal/shard/local"
	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/shard/record"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

const ownerRecord = "owner"

// Claim makes the store this node's, unless it is another's. shards are the shards of its live copies.
func Claim(env *local.Env, s *store.Store, guard *fitness.Guard, shards []*protocol.Shard, swarm string) error {
	owner := fmt.Sprintf("node %s of swarm %s", env.Peer, swarm)
	was, err := s.Record(ownerRecord)
	switch {
	case err != nil, string(was) == owner:
		return err
	case was != nil:
		return guard.Condemn(fitness.Foreign, fmt.Sprintf("it was made by %s, and this is %s", was, owner))
	}
	// A store from before there was such a record still shows whose shards it holds.
	for _, shard := range shards {
		if meta.HolderIndex(shard, env.Self) < 0 {
			return guard.Condemn(fitness.Foreign, "it holds another node's shards")
		}
	}
	return guard.Persist(store.Record{Name: ownerRecord, Value: []byte(owner)})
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
	records, errCopies := s.Records(copies.Records)
	owner, errOwner := s.Record(ownerRecord)
	if err := errors.Join(errCopies, errOwner); err != nil {
		return err
	}
	for _, r := range records {
		var saved protocol.Copy
		if err := record.Unmarshal(r, &saved); err != nil {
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
	records, err := from.Records(fitness.SeenRecords)
	for _, name := range []string{fitness.LostRecord, clock.Record} {
		value, failure := from.Record(name)
		records, err = append(records, store.Record{Name: name, Value: value}), errors.Join(err, failure)
	}
	if err != nil {
		return err
	}
	return to.SetRecords(records...)
}
