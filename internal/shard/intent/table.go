package intent

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/shard/clock"
	"github.com/triplemesh/triplemesh/internal/shard/local"
	"github.com/triplemesh/triplemesh/internal/shard/record"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// records is the prefix of those of intents. A shard's ID in hex follows, and then a write's key.
	records = "intent/"
	// rememberedEnds is the least number of writes of which the last ended attempt is remembered.
	rememberedEnds = 4096
)

// Table is all the intents at one holder. It is safe for concurrent use.
type Table struct {
	*local.Env
	store *store.Store
	clock *clock.Clock

	mu      sync.Mutex
	byShard map[uint64][]*Intent
	// ends keeps a late or repeated call from making an intent that nobody will end. It has the later writes first.
	ends [2]map[string]uint32
}

// New returns an empty Table. Load it before use.
func New(env *local.Env, store *store.Store, clock *clock.Clock) *Table {
	return &Table{Env: env, store: store, clock: clock, byShard: map[uint64][]*Intent{}, ends: [2]map[string]uint32{{}}}
}

func (in *Intent) recordName() string { return record.Name(records, in.Shard) + string(in.Write) }

// appendRecord appends what keeps the store in step with the intent.
func (in *Intent) appendRecord(to []store.Record) []store.Record {
	r := store.Record{Name: in.recordName()}
	switch {
	case in.Lease:
		return to
	case !in.ended:
		r.Value, _ = proto.Marshal(in.wire()) // it has no strings, and so cannot fail
	}
	return append(to, r)
}

// Load reads the intents from the store. shardOf returns nil for a shard of which there is no copy.
func (t *Table) Load(shardOf func(id uint64) *protocol.Shard) error {
	saved, err := t.store.Records(records)
	if err != nil {
		return err
	}
	var stray []store.Record
	for _, r := range saved {
		name := strings.TrimPrefix(r.Name, records)
		id, errID := strconv.ParseUint(name[:min(len(name), 16)], 16, 64)
		var wire protocol.Intent
		if cmp.Or(errID, proto.Unmarshal(r.Value, &wire)) != nil {
			return fmt.Errorf("record %q is damaged", r.Name)
		}
		if shardOf(id) == nil {
			stray = append(stray, store.Record{Name: r.Name})
			continue
		}
		in, err := Of(shardOf(id), &wire)
		if err != nil {
			return fmt.Errorf("record %q is damaged", r.Name)
		}
		in.since, t.byShard[id] = t.Runtime.Now(), append(t.byShard[id], in)
	}
	if len(stray) == 0 {
		return nil
	}
	return t.store.SetRecords(stray...)
}

// own returns a write's intent in a shard, or nil. It needs mu, as do the next three.
func (t *Table) own(shard uint64, write []byte) *Intent {
	for _, in := range t.byShard[shard] {
		if bytes.Equal(in.Write, write) {
			return in
		}
	}
	return nil
}

func (t *Table) remove(in *Intent, changes []store.Record) []store.Record {
	if in.ended {
		return changes
	}
	in.ended = true
	in.wake()
	t.byShard[in.Shard] = slices.DeleteFunc(t.byShard[in.Shard], func(other *Intent) bool { return other == in })
	if len(t.byShard[in.Shard]) == 0 {
		delete(t.byShard, in.Shard)
	}
	return in.appendRecord(changes)
}

func (t *Table) noteEnd(a *protocol.Attempt) {
	if len(t.ends[0]) >= rememberedEnds {
		t.ends = [2]map[string]uint32{{}, t.ends[0]}
	}
	t.ends[0][string(a.Write)] = max(a.Number, t.lastEnded(a.Write))
}

func (t *Table) lastEnded(write []byte) uint32 {
	return max(t.ends[0][string(write)], t.ends[1][string(write)])
}

// change runs a step under the lock, and then writes the records that it returns.
func (t *Table) change(step func() []store.Record) error {
	t.mu.Lock()
	changes := step()
	t.mu.Unlock()
	if len(changes) == 0 {
		return nil
	}
	return t.store.SetRecords(changes...)
}

// Withdraw ends an attempt's intents in some shards, and those of earlier attempts.
func (t *Table) Withdraw(shards []uint64, a *protocol.Attempt) error {
	return t.change(func() (changes []store.Record) {
		t.noteEnd(a)
		for _, shard := range shards {
			if in := t.own(shard, a.Write); in != nil && in.Attempt <= a.Number {
				changes = t.remove(in, changes)
			}
		}
		return changes
	})
}

// Strike takes the keys of a committed attempt's entries, which are stored, off its intent in each of some shards. The stamp must have been promised,
// for an intent that has nothing left to write ends, and its read spans with it. Where the write still owes something, the intent stays, as if it had read those keys.
func (t *Table) Strike(shards []uint64, batches [][]byte, a *protocol.Attempt, owes func(i int) bool) error {
	return t.change(func() (changes []store.Record) {
		t.noteEnd(a)
		for i, shard := range shards {
			in := t.own(shard, a.Write)
			if in == nil {
				continue
			}
			if owes(i) {
				in.reads = region.Union(slices.Concat(in.reads, in.keys))
			}
			in.keys, in.deciding = keysLeft(in.keys, batches[i]), true
			if in.Attempt != a.Number || len(in.keys)+len(in.writes) == 0 && (!owes(i) || in.isEmpty()) {
				changes = t.remove(in, changes)
			} else {
				in.wake()
				changes = in.appendRecord(changes)
			}
		}
		return changes
	})
}

func keysLeft(keys region.Spans, packed []byte) (left region.Spans) {
	for u := store.Unpack(packed); len(keys) > 0 && u.Next(); {
		for len(keys) > 0 && bytes.Compare(keys[0].Lo, u.Key) <= 0 {
			if !bytes.Equal(keys[0].Lo, u.Key) {
				left = append(left, keys[0])
			}
			keys = keys[1:]
		}
	}
	return append(left, keys...)
}

// Complete notes that a shard has all that a write puts in its spans. The intent stays, to hold the floor and the read spans.
func (t *Table) Complete(shards []uint64, write []byte) error {
	return t.change(func() (changes []store.Record) {
		for _, shard := range shards {
			if in := t.own(shard, write); in != nil && len(in.writes) > 0 {
				in.writes, in.deciding = nil, true
				in.wake()
				changes = in.appendRecord(changes)
			}
		}
		return changes
	})
}

// Drop ends some intents, of which the holder has found that they can change nothing any more.
func (t *Table) Drop(intents ...*Intent) error {
	return t.change(func() (changes []store.Record) {
		for _, in := range intents {
			changes = t.remove(in, changes)
		}
		return changes
	})
}

// Forget ends the intents of a copy that is gone.
func (t *Table) Forget(shard uint64) error {
	t.mu.Lock()
	all := slices.Clone(t.byShard[shard])
	t.mu.Unlock()
	return t.Drop(all...)
}

// Export returns the intents that a shard's heirs must have.
func (t *Table) Export(shard uint64) (intents []*protocol.Intent) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, in := range t.byShard[shard] {
		if !in.Lease {
			intents = append(intents, in.wire())
		}
	}
	return intents
}

// Inherit gives a shard its part of another copy's intents. Of two bounds it keeps the lower, which may be the one that was counted.
func (t *Table) Inherit(s *protocol.Shard, from []*protocol.Intent) error {
	var inherited []*Intent
	for _, wire := range from {
		in, err := Of(s, wire)
		if err != nil {
			return err
		}
		// One that has nothing left to write holds the floor of every heir, until its write has been counted.
		if !in.isEmpty() || len(wire.Keys)+len(wire.Writes) == 0 {
			inherited = append(inherited, in)
		}
	}
	return t.change(func() (changes []store.Record) {
		for _, in := range inherited {
			own := t.own(s.Id, in.Write)
			switch {
			case own == nil || own.Attempt < in.Attempt:
				changes = t.put(in, own, changes)
			case own.Attempt == in.Attempt:
				own.absorb(in)
				own.bound = min(own.bound, in.bound)
				changes = own.appendRecord(changes)
			}
		}
		return changes
	})
}

// put adds an intent in place of that of an earlier attempt, which may be nil. It needs mu.
func (t *Table) put(in, earlier *Intent, changes []store.Record) []store.Record {
	if earlier != nil {
		changes = t.remove(earlier, changes)
	}
	in.since, t.byShard[in.Shard] = t.Runtime.Now(), append(t.byShard[in.Shard], in)
	return in.appendRecord(changes)
}

// Deciding notes that an attempt has proposed its record.
func (t *Table) Deciding(shards []uint64, a *protocol.Attempt) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, shard := range shards {
		if in := t.own(shard, a.GetWrite()); in != nil && in.Attempt == a.GetNumber() {
			in.deciding = true
		}
	}
}

// Raise notes that a write's register has been found to allow no stamp up to a bound.
func (t *Table) Raise(intents []*Intent, bound uint64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, in := range intents {
		in.bound = max(in.bound, bound)
		in.wake()
	}
}

// Pending returns the lowest bound of a shard's intents, or 0 if it has none.
func (t *Table) Pending(shard uint64) (lowest uint64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, in := range t.byShard[shard] {
		if !in.Lease && (lowest == 0 || in.bound < lowest) {
			lowest = in.bound
		}
	}
	return lowest
}

// Expects reports whether a shard has an intent of a write from before its stamp.
func (t *Table) Expects(shard uint64, write []byte, stamp uint64) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	in := t.own(shard, write)
	return in != nil && in.bound < stamp
}

// Written returns the keys that a write may still change in a shard.
func (t *Table) Written(shard uint64, write []byte) region.Spans {
	t.mu.Lock()
	defer t.mu.Unlock()
	if in := t.own(shard, write); in != nil {
		return region.Union(slices.Concat(in.keys, in.writes))
	}
	return nil
}

// OfWrite returns a write's intents, in the order of their shards.
func (t *Table) OfWrite(write []byte) []*Intent {
	return t.find(func(in *Intent) bool { return bytes.Equal(in.Write, write) })
}

// Before returns those of a shard's intents that may commit under an edition of the charter below the given one.
func (t *Table) Before(shard, edition uint64) []*Intent {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(t.byShard[shard]), func(in *Intent) bool { return in.Lease || in.Edition >= edition })
}

// OlderThan returns the intents that have been here for some time, in the order of their shards.
func (t *Table) OlderThan(d time.Duration) []*Intent {
	now := t.Runtime.Now()
	return t.find(func(in *Intent) bool { return now.Sub(in.since).Abs() >= d })
}

func (t *Table) find(wanted func(*Intent) bool) (found []*Intent) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, shard := range slices.Sorted(maps.Keys(t.byShard)) {
		for _, in := range t.byShard[shard] {
			if wanted(in) {
				found = append(found, in)
			}
		}
	}
	return found
}
