package shard

import (
	"bytes"
	"context"
	"fmt"
	"slices"

	"github.com/triplemesh/triplemesh/internal/region"
	"github.com/triplemesh/triplemesh/internal/source"
	"github.com/triplemesh/triplemesh/internal/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// bulkBytes is the size from which a delivery waits for every living holder, so
// that a slow one holds the writer back instead of piling up calls.
const bulkBytes = 256 << 10

var errTooOld = fmt.Errorf("%w: the change took so long to arrive that its holders no longer take it", source.ErrUnavailable)

// parcel is the entries that go to one shard.
type parcel struct {
	shard *protocol.Shard
	refs  []ref
}

// address sorts entries, which are in key order, into parcels.
func (n *Node) address(ctx context.Context, e *Entries, refs []ref) ([]*parcel, error) {
	var parcels []*parcel
	byShard := map[uint64]*parcel{}
	var last *parcel
	var fence region.Fence
	fences := map[uint64]region.Fence{}
	for i, r := range refs {
		key := e.key(r)
		if last == nil || bytes.Compare(key, last.shard.Region.Hi) >= 0 || !fence.Admits(key) {
			s := n.Maps[key[0]].At(key)
			if s == nil {
				var err error
				if s, err = n.shardAt(ctx, key, e.lastInSpace(refs[i:])); err != nil {
					return nil, err
				}
			}
			if last = byShard[s.Id]; last == nil {
				last = &parcel{shard: s}
				byShard[s.Id], fences[s.Id], parcels = last, region.NewFence(s.Region.Cuts), append(parcels, last)
			}
			fence = fences[s.Id]
		}
		// A parcel is a stretch of refs until zones interleave, and only then a copy.
		if count := len(last.refs); count <= i && (count == 0 || &last.refs[0] == &refs[i-count]) {
			last.refs = refs[i-count : i+1 : i+1]
		} else {
			last.refs = append(last.refs, r)
		}
	}
	return parcels, nil
}

// lastInSpace returns the highest of the sorted keys that are in the first one's space.
func (e *Entries) lastInSpace(refs []ref) []byte {
	space := refs[0].head >> 56
	end, _ := slices.BinarySearchFunc(refs, space, func(r ref, space uint64) int {
		if r.head>>56 == space {
			return -1
		}
		return 1
	})
	return e.key(refs[end-1])
}

// untilMajorities puts a question about each parcel of the sorted entries, and
// follows successions until a majority of each shard has answered it while live.
func (n *Node) untilMajorities(ctx context.Context, e *Entries, build func([]*parcel) question) error {
	wait := patience{n: n}
	for refs := e.refs; len(refs) > 0; {
		parcels, err := n.address(ctx, e, refs)
		if err != nil {
			return err
		}
		q := build(parcels)
		for _, p := range parcels {
			q.shards = append(q.shards, p.shard)
		}
		outcomes, err := n.ask(ctx, q)
		if err != nil {
			return err
		}
		var failed []*outcome
		refs = nil
		for i, o := range outcomes {
			if n.noteDecision(o.decision()); o.most(granted) {
				continue
			}
			if o.voters(func(a *protocol.Answer) bool { return a.Refused }) > 0 {
				return errTooOld
			}
			failed, refs = append(failed, o), append(refs, parcels[i].refs...)
		}
		slices.SortFunc(refs, func(a, b ref) int { return bytes.Compare(e.key(a), e.key(b)) })
		if err := wait.between(ctx, failed, len(outcomes)); err != nil {
			return err
		}
	}
	return nil
}

// deliver sends sorted entries to all their holders, and returns once each is on
// the disks of a majority.
func (n *Node) deliver(ctx context.Context, e *Entries, stamp uint64) error {
	return n.untilMajorities(ctx, e, func(parcels []*parcel) question {
		parts := make([]*protocol.Part, len(parcels))
		size := 0
		for i, p := range parcels {
			// Sorted keys share most of their bytes.
			packer := store.Packer{Bytes: make([]byte, 0, 64*len(p.refs))}
			for _, r := range p.refs {
				packer.Add(store.Entry{Key: e.key(r), Version: store.NewVersion(stamp, r.live), Value: e.value(r)})
			}
			parts[i] = &protocol.Part{Shard: p.shard.Id, Entries: packer.Bytes}
			size += len(packer.Bytes)
		}
		return question{
			op:     &protocol.Request{Op: &protocol.Request_Apply{Apply: &protocol.Apply{Stamp: stamp &^ closedBit}}},
			part:   func(i, _ int) *protocol.Part { return parts[i] },
			enough: func(_ int, o *outcome) bool { return o.settled() && (size < bulkBytes || !n.awaitsAlive(o)) },
		}
	})
}

// hearClocks moves this node's clock above that of a majority of each shard that
// the sorted entries go to. The next stamp then beats every acknowledged write to them.
func (n *Node) hearClocks(ctx context.Context, e *Entries) error {
	return n.untilMajorities(ctx, e, func([]*parcel) question { return question{op: probeOp(false)} })
}

// Set stores entries of the swarm's own records under a recent reading of the
// clock. It is not logged: after an error, some may be stored and others not.
func (n *Node) Set(ctx context.Context, e *Entries, stamp uint64) error {
	e.sort()
	return n.deliver(ctx, e, stamp)
}
