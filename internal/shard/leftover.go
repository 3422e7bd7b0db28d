package shard

import (
	"bytes"
	"errors"

	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// maxSwept bounds the writes looked at in one sweep of one shard.
const maxSwept = 1 << 15

// leftover is a write that still has entries in this node's copy of the log.
type leftover struct {
	key logKey
	// earlier are the holders before this node, which get the first turns at the work.
	earlier []*protocol.Holder
}

// noteLogged keeps unswept up to date with entries that have been merged. It spares
// a sweep the tombstones of the last minute's writes, which are most of a busy log.
func (c *held) noteLogged(packed []byte) {
	for u := store.Unpack(packed); c.unswept != nil && u.Next(); {
		if !u.Version.Live() {
			continue
		}
		if key := logKeyOf(u.Key); len(c.unswept) >= maxSwept {
			c.unswept = nil
		} else if key != nil {
			c.unswept = append(c.unswept, region.Prefix(key))
		}
	}
}

func (n *Node) leftovers() (found []*leftover, err error) {
	for _, c := range n.copiesIn(live) {
		if Space(c.shard) != LogSpace {
			continue
		}
		keys, err := n.loggedIn(c)
		if err != nil {
			return nil, err
		}
		for _, key := range keys {
			found = append(found, &leftover{key: key, earlier: c.shard.Holders[:HolderIndex(c.shard, n.self)]})
		}
	}
	return found, nil
}

// loggedIn returns the writes that have live entries in a copy of the log. Calls must not overlap.
func (n *Node) loggedIn(c *held) (keys []logKey, err error) {
	n.mu.Lock()
	noted, empty := c.unswept, c.outdated || c.tally != nil && c.tally.Live == 0
	c.unswept = []region.Span{}
	n.mu.Unlock()
	if empty {
		return nil, nil
	}
	set := region.Of(c.shard.Region)
	if noted != nil {
		set.Spans = region.Union(noted)
	}
	err = n.scanLog(set, func(key logKey, _ store.Entry) bool {
		if len(keys) == 0 || !bytes.Equal(key, keys[len(keys)-1]) {
			keys = append(keys, key)
		}
		return len(keys) < maxSwept
	})
	n.mu.Lock()
	defer n.mu.Unlock()
	if err != nil || c.unswept == nil || len(keys) == maxSwept {
		c.unswept = nil
		return keys, err
	}
	for _, key := range keys {
		c.unswept = append(c.unswept, region.Prefix(key))
	}
	return keys, nil
}

// scanLog visits the live entries in part of the log, but of each write's chunks
// only the first, since they are large.
func (n *Node) scanLog(set region.Set, visit func(logKey, store.Entry) bool) error {
	view, err := n.Store.View()
	if err != nil {
		return err
	}
	err = view.ScanSet(set, func(e store.Entry) bool {
		if !e.Version.Live() {
			return true
		}
		key := logKeyOf(e.Key)
		if key != nil && bytes.HasPrefix(e.Key, suffixed(key, chunkSuffix)) {
			view.SkipTo(suffixed(key, chunkSuffix+1))
		}
		return key == nil || visit(key, e)
	})
	return errors.Join(err, view.Close())
}
