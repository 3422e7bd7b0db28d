package copies

import (
	"bytes"
	"errors"
	"math"

	"github.com/triplemesh/triplemesh/internal/shard/logkey"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
)

// maxSwept bounds the writes looked at in one sweep of one shard.
const maxSwept = 1 << 15

// noteLogged keeps unswept up to date with entries that have been merged. A sweep then skips
// the tombstones of the last minute's writes, which are most of a busy log.
func (c *Copy) noteLogged(packed []byte) {
	for u := store.Unpack(packed); c.unswept != nil && u.Next(); {
		if !u.Version.Live() {
			continue
		}
		if key := logkey.Of(u.Key); len(c.unswept) >= maxSwept {
			c.unswept = nil
		} else if key != nil {
			c.unswept = append(c.unswept, region.Prefix(key))
		}
	}
}

// LoggedIn returns the writes that have live entries in a copy of the log. Calls must not overlap.
func (t *Table) LoggedIn(c *Copy) (keys []logkey.Key, err error) {
	t.mu.Lock()
	noted, empty := c.unswept, c.outdated || c.tally != nil && c.tally.Live == 0
	c.unswept = []region.Span{}
	t.mu.Unlock()
	if empty {
		return nil, nil
	}
	set := region.Of(c.Shard.Region)
	if noted != nil {
		set.Spans = region.Union(noted)
	}
	err = t.scanLog(set, func(key logkey.Key, _ store.Entry) bool {
		if len(keys) == 0 || !bytes.Equal(key, keys[len(keys)-1]) {
			keys = append(keys, key)
		}
		return len(keys) < maxSwept
	})
	t.mu.Lock()
	defer t.mu.Unlock()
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
func (t *Table) scanLog(set region.Set, visit func(logkey.Key, store.Entry) bool) error {
	view, err := t.store.View()
	if err != nil {
		return err
	}
	err = view.ScanSet(set, func(e store.Entry) bool {
		if !e.Version.Live() {
			return true
		}
		key := logkey.Of(e.Key)
		if key != nil && bytes.HasPrefix(e.Key, key.ChunkPrefix()) {
			view.SkipTo(key.PastChunks())
		}
		return key == nil || visit(key, e)
	})
	return errors.Join(err, view.Close())
}

// OldestUnfinished returns the highest floor that a copy of the log allows.
func (t *Table) OldestUnfinished(c *Copy) (uint64, error) {
	oldest := uint64(math.MaxUint64)
	err := t.scanLog(region.Of(c.Shard.Region), func(_ logkey.Key, e store.Entry) bool {
		oldest = min(oldest, logkey.UnfinishedSince(e))
		return true
	})
	return oldest, err
}

// HasChunks reports whether this node's log has so many chunks of a write and, if asked, their anchor.
func (t *Table) HasChunks(key logkey.Key, chunks uint32, anchored bool) (bool, error) {
	if chunks == 0 {
		return true, nil
	}
	spans, wanted := region.Spans{{Lo: key.Chunk(0), Hi: key.Chunk(chunks)}}, uint64(chunks)
	if anchored {
		spans, wanted = region.Union(append(spans, region.Point(key.Anchor()))), wanted+1
	}
	tally, err := t.store.Tally(region.Set{Spans: spans})
	return tally.Live == wanted, err
}
