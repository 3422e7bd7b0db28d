package repair

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
)

const (
	// A batch of suspects ends at either limit.
	batchSuspects = 8192
	batchBytes    = 4 << 20
	// catchUpTime is longer than a holder takes to pull a write that it missed.
	catchUpTime = 15 * time.Second
	maxExamples = 20
)

// suspect is an item that is amiss, and what each of its keys should come to.
type suspect struct {
	*item
	states []*keyState
	// newest is the highest version that any copy had at the last look, tombstones included.
	newest store.Version
}

// keyState is one key of a suspect, at all its holders.
type keyState struct {
	store.Entry
	// copies answered. Of those, live have a live entry, and current one of Entry.Version, their highest.
	copies, live, current int
	// note is the value of a tombstone of that version.
	note []byte
	// intact is set if the key's shard has never lost its majority. floor is then that shard's, and otherwise that of its sources.
	intact bool
	floor  uint64
	// collectsBelow is the highest floor that a copy has now.
	collectsBelow uint64
}

// verdict returns the version that every key should have.
func (s *suspect) verdict() store.Version {
	stamp := s.newest.Stamp()
	// A copy has had every write below its floor. If it lacks the quad, the tombstone has been collected.
	deleted := slices.ContainsFunc(s.states, func(k *keyState) bool { return k.Version == 0 && k.floor > stamp }) &&
		!slices.ContainsFunc(s.states, func(k *keyState) bool { return k.intact && k.live > 0 })
	if s.newest.Live() && (deleted || s.lacksText()) {
		return store.NewVersion(stamp+1, false)
	}
	return s.newest
}

// wrong returns the keys that some copy has otherwise than it should.
func (s *suspect) wrong() []*keyState {
	want := s.verdict()
	return slices.DeleteFunc(slices.Clone(s.states), func(k *keyState) bool {
		return want.Live() && k.Version == want && k.current == k.copies || !want.Live() && k.live == 0
	})
}

// judge reports the items that stay amiss once writes have finished, and mends them if that was asked for.
func (a *audit) judge(ctx context.Context, items []*item) error {
	for len(items) > 0 {
		var batch []*suspect
		for size := 0; len(items) > 0 && len(batch) < batchSuspects && size < batchBytes; items = items[1:] {
			s := &suspect{item: items[0]}
			for _, e := range s.entries() {
				s.states, size = append(s.states, &keyState{Entry: e}), size+len(e.Key)+len(e.Value)
			}
			batch = append(batch, s)
		}
		damaged, stamp, err := a.confirm(ctx, batch)
		if err != nil {
			return err
		}
		a.report.Damaged += len(damaged)
		for _, s := range damaged[:min(len(damaged), maxExamples-len(a.report.Examples))] {
			a.report.Examples = append(a.report.Examples, s.String())
		}
		if a.report.Mending != nil && len(damaged) > 0 {
			if err := a.mend(ctx, damaged, stamp); err != nil {
				return err
			}
		}
	}
	return nil
}

// confirm returns the suspects that are damaged, and a reading of the clock from before the last look at them.
func (a *audit) confirm(ctx context.Context, batch []*suspect) (damaged []*suspect, stamp uint64, err error) {
	batch, err = a.look(ctx, batch)
	if err != nil || len(batch) == 0 {
		return nil, 0, err
	}
	if err := a.awaitWrites(ctx); err != nil {
		return nil, 0, err
	}
	// Mending a copy that would have caught up does no harm, and once there is damage the answer is known.
	deadline := a.now().Add(catchUpTime)
	if a.report.Mending != nil || a.report.Damaged > 0 {
		deadline = a.now()
	}
	for pause := pollPause; ; pause *= 2 {
		stamp = a.Shards.StampAbove(0)
		batch, err = a.look(ctx, batch)
		if err != nil || len(batch) == 0 || !a.now().Before(deadline) {
			return batch, stamp, err
		}
		if err := run.Sleep(ctx, a.Shards.Runtime, pause); err != nil {
			return nil, 0, err
		}
	}
}

// look reads every copy of the suspects' keys, and returns those that are amiss and have not been written since.
func (a *audit) look(ctx context.Context, batch []*suspect) ([]*suspect, error) {
	var keys shard.Entries
	states := map[string]*keyState{}
	for _, s := range batch {
		for _, k := range s.states {
			*k = keyState{Entry: store.Entry{Key: k.Key, Value: k.Value}}
			states[string(k.Key)] = k
			keys.Add(k.Key, nil, true)
		}
	}
	err := a.Shards.ReadCopiesAt(ctx, &keys, []byte(VersionProgram), func(c shard.Copies) error { return a.fill(states, c) })
	return slices.DeleteFunc(batch, func(s *suspect) bool {
		before := s.newest
		s.newest = 0
		for _, k := range s.states {
			s.newest = max(s.newest, k.Version)
		}
		written := before != 0 && s.newest > before || s.newest.Live() && s.newest != s.item.newest
		return written || len(s.wrong()) == 0
	}), err
}

func (a *audit) fill(states map[string]*keyState, c shard.Copies) error {
	fence, intact, vouchedFloor := region.NewFence(c.Set.Cuts), !shard.EverForced(c.Shard), a.vouched.floorsIn(c.Shard.Region)
	for _, output := range c.Outputs {
		if output.Err != nil {
			continue
		}
		for _, point := range c.Set.Spans {
			if k := states[string(point.Lo)]; k != nil && fence.Admits(point.Lo) {
				k.copies, k.intact, k.floor = k.copies+1, intact, max(k.floor, output.Floor)
				k.collectsBelow = max(k.collectsBelow, output.Floor)
				if !intact {
					k.floor = vouchedFloor(point.Lo)
				}
			}
		}
		err := unpack(output.Pages, func(e store.Entry) {
			k := states[string(e.Key)]
			if k == nil {
				return
			}
			if e.Version > k.Version {
				k.Version, k.current, k.note = e.Version, 0, bytes.Clone(e.Value)
			}
			if e.Version.Live() {
				k.live++
			}
			if e.Version == k.Version {
				k.current++
			}
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (a *audit) mend(ctx context.Context, damaged []*suspect, stamp uint64) error {
	// A tally that still counts a lost entry would count it twice.
	if err := a.recount(ctx); err != nil {
		return err
	}
	var entries []store.Entry
	for _, s := range damaged {
		want := s.verdict()
		for _, k := range s.wrong() {
			e := store.Entry{Key: k.Key, Version: want, Value: k.Value}
			if !want.Live() {
				e.Value = k.note
			}
			// A tombstone below the floor would be collected at once, before a holder that is copying the shard has had it.
			// No put that the look has missed can lie below the floor.
			if !want.Live() && isQuad(k.Key) {
				e.Version = max(want, store.NewVersion(k.collectsBelow, false))
			}
			entries = append(entries, e)
		}
		switch counts := a.report.Mending; {
		case want.Live():
			counts.Restored++
		case s.newest.Live() && s.lacksText():
			counts.Lost++
		default:
			counts.Removed++
		}
	}
	if err := a.Shards.Restore(ctx, entries, stamp); err != nil {
		return err
	}
	return a.Shards.Advance(ctx)
}

func (s *suspect) String() string {
	what := fmt.Sprintf("the record %.60q", s.keys[0])
	if isQuad(s.keys[0]) {
		what = fmt.Sprintf("%.300s", strings.TrimSuffix(s.quad().String(), " ."))
	}
	want := s.verdict()
	var places []string
	for _, k := range s.wrong() {
		count := k.live
		if want.Live() {
			count = k.copies
			if k.Version == want {
				count -= k.current
			}
		}
		places = append(places, fmt.Sprintf("%d of %d copies%s", count, k.copies, inOrdering(k.Key)))
	}
	switch {
	case want.Live():
		what += " is missing from "
	case s.newest.Live() && s.lacksText():
		what += " has lost its object's text, and remains in "
	default:
		what += " was deleted, and remains in "
	}
	return what + strings.Join(places, ", ")
}

func inOrdering(key []byte) string {
	if !isQuad(key) {
		return ""
	}
	return " in " + keyspace.Of(key[0]).Name
}
