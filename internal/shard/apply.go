package shard

import (
	"context"
	"errors"

	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// merge stores a batch of entries for each copy. It needs the writing lock.
func (n *Node) merge(copies []*held, batches [][]byte, stamp uint64) error {
	if err := n.clock.save(n.Store, stamp); err != nil {
		return err
	}
	changes, err := n.Store.Merge(batches)
	n.merges.Add(1)
	if err != nil {
		return err
	}
	now := n.Runtime.Now()
	n.mu.Lock()
	defer n.mu.Unlock()
	for i, c := range copies {
		if c.tally != nil && changes[i] != (store.Tally{}) {
			c.leave(now)
			c.counted(c.tally.Plus(changes[i]))
		}
		c.noteLogged(batches[i])
		if stamp < c.collected && changes[i].Dead != 0 {
			c.collected = 0 // the log, which has no fence for tombstones, took an old one
		}
	}
	return nil
}

// syncMerged makes every merge so far durable. Others drop tombstones on the
// word of a tally, so a crash must not take back what one has shown.
func (n *Node) syncMerged() error {
	merges := n.merges.Load()
	if n.synced.Load() == merges {
		return nil
	}
	if err := n.Sync(); err != nil {
		return err
	}
	n.synced.Store(merges)
	return nil
}

func (n *Node) serveApply(ctx context.Context, parts []*protocol.Part, apply *protocol.Apply, remote bool) ([]*protocol.Answer, error) {
	if err := n.hearClock(apply.GetStamp(), maxLead); err != nil {
		return nil, err
	}
	n.reclaimIfSwollen(ctx, parts)
	n.writing.Lock()
	// Under the lock, only one call's entries are decompressed at a time.
	entries, errEntries := EntriesOf(parts)
	answers, copies, err := n.standings(parts, false)
	if err = errors.Join(err, errEntries); err == nil {
		var takers []*held
		var batches [][]byte
		size := 0
		for i, c := range copies {
			if size += len(entries[i]); size >= bulkBytes {
				n.lastBulk = n.Runtime.Now()
			}
			if answers[i].Standing != live {
				continue
			}
			if answers[i].Refused = Space(c.shard) != LogSpace && apply.GetStamp() < c.fence; !answers[i].Refused {
				err = errors.Join(err, checkWithin(entries[i], region.SpanOf(c.shard.Region)))
				takers, batches = append(takers, c), append(batches, entries[i])
			}
		}
		if size < bulkBytes {
			n.noteSmallDelivery(takers, remote)
		}
		if err == nil {
			err = n.merge(takers, batches, apply.GetStamp())
		}
	}
	n.writing.Unlock()
	n.Changed()
	// Entries found in place may be another call's, not yet synced: so always sync.
	return answers, errors.Join(err, n.Sync())
}
