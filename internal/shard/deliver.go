package shard

import (
	"context"
	"fmt"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/protocol"
)

// bulkBytes is the size from which a delivery waits for every living holder, so
// that a slow one holds the writer back instead of piling up calls.
const bulkBytes = 256 << 10

var errTooOld = fmt.Errorf("%w: the change took so long to arrive that its holders no longer take it", fault.ErrUnavailable)

// untilMajorities puts a question about each parcel, and follows successions
// until a majority of each shard has answered it while live. take, unless nil, gets those answers.
func (n *Node) untilMajorities(ctx context.Context, parcels []parcel, build func([]parcel) question, take func(*outcome) error) error {
	for wait := (patience{n: n}); len(parcels) > 0; {
		q := build(parcels)
		for _, p := range parcels {
			q.shards = append(q.shards, p.shard)
		}
		outcomes, err := n.ask(ctx, q)
		if err != nil {
			return err
		}
		var failed []*outcome
		var again [][]byte
		for i, o := range outcomes {
			if n.noteDecision(o.decision()); o.most(granted) {
				if take != nil {
					if err := take(o); err != nil {
						return err
					}
				}
				continue
			}
			if o.voters(func(a *protocol.Answer) bool { return a.Refused }) > 0 {
				return errTooOld
			}
			failed, again = append(failed, o), append(again, parcels[i].entries)
		}
		if err := wait.between(ctx, failed, len(outcomes)); err != nil {
			return err
		}
		if parcels, err = n.readdress(ctx, again); err != nil {
			return err
		}
	}
	return nil
}

// deliver sends parcels to all their holders, and returns once each is on the disks
// of a majority. If thorough, or if they are large, it waits for every living holder.
func (n *Node) deliver(ctx context.Context, parcels []parcel, stamp uint64, thorough bool) error {
	return n.untilMajorities(ctx, parcels, func(parcels []parcel) question {
		size := 0
		for _, p := range parcels {
			size += len(p.entries)
		}
		remote := make([]*protocol.Part, len(parcels))
		var scratch []byte
		quick := !thorough && size < bulkBytes
		return question{
			op: &protocol.Request{Op: &protocol.Request_Apply{Apply: &protocol.Apply{Stamp: stamp &^ closedBit}}},
			part: func(i, h int) *protocol.Part {
				p := parcels[i]
				if p.shard.Holders[h].Peer == n.Peer {
					return &protocol.Part{Shard: p.shard.Id, Entries: p.entries}
				}
				if remote[i] == nil {
					remote[i] = p.compressed(&scratch)
				}
				return remote[i]
			},
			enough: func(_ int, o *outcome) bool { return o.settled() && (quick || !n.awaitsAlive(o)) },
		}
	}, nil)
}

// Set stores entries under a recent reading of the clock. It is not logged, so
// after an error some may be stored and others not.
func (n *Node) Set(ctx context.Context, e *Entries, stamp uint64) error {
	parcels, err := n.address(ctx, e, stamp)
	if err != nil {
		return err
	}
	return n.deliver(ctx, parcels, stamp, false)
}
