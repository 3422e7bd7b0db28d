// Package intent keeps a holder's notes of the writes that may commit in its shards, and decides which of two goes first.
//
// An intent lists what one attempt of a write will write in one shard, and what it has read there. Reads wait for it, and so
// do the writes that conflict with it. docs/commits.md has the protocol.
//
// Whoever changes a shard's intents holds the lock on its copy, so that their records are written in order. Those are durable after the store's next sync.
//
// Its invariants:
//
//   - An intent's bound is read from the clock in the step that makes it visible. So a reader that has moved the clock either sees the intent, or is below its bound.
//   - Within an attempt, a bound rises only by the word of the write's register.
//   - A write that holds an intent waits only for younger ones, or for those that are being decided.
package intent

import (
	"bytes"
	"cmp"
	"errors"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/shard/logkey"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

var errMalformed = errors.New("the intent is malformed")

// Intent is one attempt's claim on one shard. Its exported fields never change, and the Table's lock guards the others.
type Intent struct {
	Shard   uint64
	Write   logkey.Key
	Attempt uint32
	Age     uint64
	// Edition is that of the charter under which the write is made.
	Edition uint64
	// Lease says that the attempt will not commit. Reads pass it by, and a restart forgets it.
	Lease bool

	// keys has a span for each key. Only a write that commits ahead has writes.
	keys, writes, reads region.Spans
	bound               uint64
	// deciding says that the attempt waits for nobody any more.
	deciding bool
	// stuck says that the holder has tried in vain to end the intent.
	stuck   bool
	since   time.Time
	ended   bool
	waiters []run.Bell
}

// Of returns the intent that a message describes, as far as it lies in a shard.
func Of(s *protocol.Shard, wire *protocol.Intent) (*Intent, error) {
	write := logkey.Key(wire.GetAttempt().GetWrite())
	writes, okWrites := region.FromWire(wire.GetWrites())
	reads, okReads := region.FromWire(wire.GetReads())
	if !okWrites || !okReads || !logkey.IsKey(write) {
		return nil, errMalformed
	}
	span, fence := region.SpanOf(s.Region), region.NewFence(s.Region.Cuts)
	in := &Intent{
		Shard: s.Id, Write: write, Attempt: wire.Attempt.Number, Age: wire.Age, Edition: wire.Edition, bound: wire.Bound,
		writes: writes.Within(span), reads: reads.Within(span),
	}
	u := store.Unpack(wire.Keys)
	for u.Next() {
		if last := len(in.keys) - 1; last >= 0 && bytes.Compare(in.keys[last].Lo, u.Key) >= 0 {
			return nil, errMalformed
		}
		if span.Contains(u.Key) && fence.Admits(u.Key) {
			after := append(append(make([]byte, 0, len(u.Key)+1), u.Key...), 0)
			in.keys = append(in.keys, region.Span{Lo: after[:len(u.Key):len(u.Key)], Hi: after})
		}
	}
	return in, u.Err()
}

func (in *Intent) wire() *protocol.Intent {
	var keys store.Packer
	for _, key := range in.keys {
		keys.Add(store.Entry{Key: key.Lo})
	}
	return &protocol.Intent{
		Attempt: &protocol.Attempt{Write: in.Write, Number: in.Attempt}, Age: in.Age, Edition: in.Edition, Bound: in.bound,
		Keys: keys.Bytes, Writes: in.writes.Wire(), Reads: in.reads.Wire(),
	}
}

func (in *Intent) isEmpty() bool { return len(in.keys)+len(in.writes)+len(in.reads) == 0 }

// writesIn reports whether the write may change a key of some spans.
func (in *Intent) writesIn(spans region.Spans) bool {
	return in.keys.Meet(spans) || in.writes.Meet(spans)
}

func (in *Intent) isOlderThan(other *Intent) bool {
	return cmp.Or(cmp.Compare(in.Age, other.Age), bytes.Compare(in.Write, other.Write)) < 0
}

// relation is what an intent that is in place means for one that arrives.
type relation int

const (
	unrelated relation = iota
	// passes means that the newcomer may commit, at a stamp below the other's.
	passes
	waits
	yields
)

func (in *Intent) relationTo(other *Intent) relation {
	conflicts := in.keys.Meet(other.keys) || in.writesIn(other.reads) || in.reads.Meet(other.keys) || in.writes.Meet(other.keys)
	if !conflicts {
		switch {
		case !other.writes.Meet(in.keys) && !other.writes.Meet(in.reads):
			return unrelated
		case other.bound > in.bound && !in.Lease:
			return passes
		}
	}
	// A write that commits ahead waits at its end for those with lower stamps, so no such one may wait for it.
	if other.isOlderThan(in) && !other.deciding || len(in.writes) > 0 && len(other.writes) > 0 {
		return yields
	}
	return waits
}

// absorb takes in more of the same attempt.
func (in *Intent) absorb(more *Intent) {
	join := func(a, b region.Spans) region.Spans { return region.Union(append(append([]region.Span{}, a...), b...)) }
	in.keys, in.writes, in.reads = join(in.keys, more.keys), join(in.writes, more.writes), join(in.reads, more.reads)
}

func (in *Intent) wake() {
	for _, bell := range in.waiters {
		bell.Ring()
	}
	in.waiters = nil
}
