package mailbox

import (
	"bytes"
	"context"
	"encoding/binary"
	"slices"

	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// This file has what serves only level 1, whose writes know nothing of watches. A subscription that is made at that level, or by a client
// of it, has anchors: keys in the CAN that its office stores in a round. Each first office also keeps a notice in the record shard,
// which says what shapes of anchor it has.

// shapeBits is the size of protocol.Subscription.Shapes.
const shapeBits = 32

var (
	anchorPrefix = []byte{keyspace.CAN, '?'}
	noticePrefix = []byte{keyspace.Records, 's'}
)

// isAnchor reports whether a subscription may keep an entry under a key: one in the CAN that no quad has, ending in an ID.
func isAnchor(key []byte) bool {
	return len(key) > len(anchorPrefix)+idBytes && bytes.HasPrefix(key, anchorPrefix)
}

// setAnchors stores those of a subscription, or deletes them.
func (d *draft) setAnchors(sub *protocol.Subscription, live bool) {
	var value []byte
	change := ^uint32(0)
	if live {
		value, change = encode(&protocol.Subscription{Name: sub.Name, Id: sub.Id, Interest: sub.Interest}), 1
	}
	for _, key := range sub.Anchors {
		if isAnchor(key) {
			d.set(key, value)
			d.round.Announces = true
		}
	}
	for bit := range d.round.Shapes {
		d.round.Shapes[bit] += change * (sub.Shapes >> bit & 1)
	}
}

// announce stores an office's notice, if a round whose entries are stored has changed its anchors.
func (s *Service) announce(ctx context.Context, o office, round *protocol.OfficeRound) error {
	if !round.Announces || !o.isFirst() {
		return nil
	}
	var shapes uint32
	for bit, users := range round.Shapes {
		shapes |= min(users, 1) << bit
	}
	var notice shard.Entries
	notice.Add(append(slices.Clip(noticePrefix), byte(o.number())), binary.BigEndian.AppendUint32(nil, shapes), true)
	return s.Shards.Set(ctx, &notice, round.Stamp)
}

// Notices is what the offices have announced.
type Notices struct {
	// Shapes has a bit for each shape of anchor in use.
	Shapes uint32
	// Edition changes after anchors do, and before the change is acknowledged.
	Edition [firstOffices]uint64
}

// ReadNotices sees every subscription with anchors that was in force before the call.
func ReadNotices(ctx context.Context, from *shard.Node) (n Notices, err error) {
	var shapes [firstOffices]uint32
	err = from.Glance(ctx, region.Prefix(noticePrefix), func(e store.Entry) {
		if len(e.Key) != len(noticePrefix)+1 || len(e.Value) != 4 {
			return
		}
		if i := e.Key[len(noticePrefix)] % firstOffices; e.Version.Stamp() > n.Edition[i] {
			n.Edition[i], shapes[i] = e.Version.Stamp(), binary.BigEndian.Uint32(e.Value)
		}
	})
	for _, own := range shapes {
		n.Shapes |= own
	}
	return n, err
}

// mayPlace reports whether the swarm's holders take watches.
func (s *Service) mayPlace() bool { return s.Shards.InEra() }

// ListAtEndOfLevelOne is List. Whoever makes a subscription that it lacks finds out that mayPlace.
func (s *Service) ListAtEndOfLevelOne(ctx context.Context) ([]Record, error) {
	return s.list(ctx, s.Shards.NewEraSession())
}
