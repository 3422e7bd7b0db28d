// Package outbox keeps writes on this node's disk until the swarm can take them.
//
// They are delivered one at a time, in the order they were queued, as ordinary
// writes. Each is applied once: it carries a receipt into the swarm, by which a
// node that crashed or was cut off half-way learns whether to send it again.
package outbox

import (
	"encoding/binary"
	"errors"
	"fmt"
	"sync"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/index/graph"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/storage/store"
)

// maxQueued bounds the writes that wait.
const maxQueued = 100_000

// The store's records.
const (
	// queuedRecords hold a header under its place in the queue, and openRecords one that is being gathered.
	queuedRecords = "outbox/queued/"
	openRecords   = "outbox/open/"
	chunkRecords  = "outbox/chunk/"
	// attemptRecord holds the log key of the latest attempt to commit the first write, and then the key of its receipt, which format 1 leaves out.
	attemptRecord = "outbox/attempt"
)

// ErrFull means that too many writes are waiting.
var ErrFull = fault.Refusal(fmt.Errorf("%d writes are already queued on this node, which is the limit", maxQueued))

// header describes a write.
type header struct{ Place, ID, Chunks uint64 }

func (h header) record(name string) store.Record {
	value, _ := binary.Append(nil, binary.BigEndian, h) // its size is fixed
	return store.Record{Name: name, Value: value}
}

func (h header) queuedName() string        { return fmt.Sprintf("%s%016x", queuedRecords, h.Place) }
func (h header) openName() string          { return fmt.Sprintf("%s%016x", openRecords, h.ID) }
func (h header) chunkName(i uint64) string { return fmt.Sprintf("%s%016x/%x", chunkRecords, h.ID, i) }
func (h header) messageName() string       { return fmt.Sprintf("%s%016x/message", chunkRecords, h.ID) }
func (h header) authorName() string        { return fmt.Sprintf("%s%016x/author", chunkRecords, h.ID) }

// removal removes the write's chunks, message and author, and other records by name.
func (h header) removal(names ...string) (records []store.Record) {
	names = append(names, h.messageName(), h.authorName())
	for i := range h.Chunks {
		names = append(names, h.chunkName(i))
	}
	for _, name := range names {
		records = append(records, store.Record{Name: name})
	}
	return records
}

func readHeaders(s *store.Store, prefix string) ([]header, error) {
	records, err := s.Records(prefix)
	headers := make([]header, len(records))
	for i, r := range records {
		if _, err := binary.Decode(r.Value, binary.BigEndian, &headers[i]); err != nil {
			return nil, fmt.Errorf("record %s is damaged", r.Name)
		}
	}
	return headers, err
}

// Outbox is safe for concurrent use.
type Outbox struct {
	// KeepRefused may be set before Run.
	KeepRefused Keeper

	graph  graph.Store
	disk   *store.Store
	shards *shard.Node
	bell   run.Bell

	mu    sync.Mutex
	queue []header
	// obstacle is why the last attempt failed.
	obstacle error
}

// Open loads the queue of a member. Run delivers it.
func Open(to graph.Store) (*Outbox, error) {
	shards := to.Shards()
	o := &Outbox{graph: to, shards: shards, disk: shards.Store, bell: shards.Runtime.NewBell()}
	abandoned, err := readHeaders(o.disk, openRecords)
	for _, h := range abandoned {
		err = errors.Join(err, o.disk.SetRecords(h.removal(h.openName())...))
	}
	if err == nil {
		o.queue, err = readHeaders(o.disk, queuedRecords)
	}
	if err != nil {
		return nil, fmt.Errorf("loading the queued writes: %w", err)
	}
	return o, nil
}

// Waiting returns the number of queued writes and, if it is known, what holds them up.
func (o *Outbox) Waiting() (writes int, obstacle error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return len(o.queue), o.obstacle
}

func (o *Outbox) enqueue(h header) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	if len(o.queue) >= maxQueued {
		return ErrFull
	}
	if len(o.queue) > 0 {
		h.Place = o.queue[len(o.queue)-1].Place + 1
	}
	if err := o.disk.SetRecords(h.record(h.queuedName()), store.Record{Name: h.openName()}); err != nil {
		return err
	}
	o.queue = append(o.queue, h)
	o.bell.Ring()
	return nil
}

// Count returns the number of writes that are queued in a store.
func Count(s *store.Store) (int, error) {
	queue, err := readHeaders(s, queuedRecords)
	return len(queue), err
}

// Copy hands the queue of a store that is given up to its empty replacement. Neither may be in use.
func Copy(from, to *store.Store) error {
	carry := func(name string) error {
		value, err := from.Record(name)
		return errors.Join(err, to.SetRecords(store.Record{Name: name, Value: value}))
	}
	queue, err := readHeaders(from, queuedRecords)
	err = errors.Join(err, carry(attemptRecord))
	for _, h := range queue {
		for i := uint64(0); i < h.Chunks && err == nil; i++ {
			err = carry(h.chunkName(i))
		}
		if err == nil {
			err = errors.Join(carry(h.messageName()), carry(h.authorName()), carry(h.queuedName()))
		}
	}
	return errors.Join(err, to.Sync())
}
