package copies

import (
	"errors"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/shard/record"
	"github.com/triplemesh/triplemesh/protocol"
)

// ErrOtherPart means that a copy is staged under the same ID, with another region.
var ErrOtherPart = errors.New("another part of the shard has been copied ahead")

// AddStaged returns the copy to fill, or nil to decline.
func (t *Table) AddStaged(stage *protocol.Stage) (*Copy, error) {
	s := stage.Shard
	t.reshaping.Lock()
	defer t.reshaping.Unlock()
	// A bound move stages part of a zone, so one ID may come with different regions.
	switch c := t.staged[s.Id]; {
	case c != nil && proto.Equal(c.Shard.Region, s.Region):
		return c, nil
	case c != nil:
		return nil, ErrOtherPart
	case t.copies[s.Id] != nil:
		return nil, nil
	}
	entries, shards := t.Size(stage.Spaces)
	if stage.Ceiling != 0 && (!t.Counted() || entries+stage.Entries+uint64(shards)+1 > stage.Ceiling) {
		return nil, nil
	}
	lock := t.acquire(forChange, t.overlapping(s)...)
	defer t.release(lock)
	// The record lets a restart find the entries and erase them.
	if err := t.store.SetRecords(record.Of(stageRecords, s.Id, &protocol.Copy{Shard: s})); err != nil {
		return nil, err
	}
	c := &Copy{Shard: s, entries: stage.Entries}
	t.mu.Lock()
	t.add(t.staged, c)
	t.mu.Unlock()
	return c, nil
}
