package store

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/segment"
	"github.com/triplemesh/triplemesh/protocol"
)

// annals is what a store should hold of each key, from the highest version down.
type annals map[string][]Version

func textOf(key string) []byte {
	if len(key)%3 > 0 {
		return nil
	}
	return []byte("text of " + key)
}

func (a annals) add(key string, v Version) {
	all := append(a[key], v)
	slices.Sort(all)
	slices.Reverse(all)
	all = slices.Compact(all)
	if old := slices.IndexFunc(all, func(v Version) bool { return v.Stamp() < Era }); old >= 0 {
		all = all[:old+1]
	}
	a[key] = all
}

func (a annals) keysIn(set region.Set) []string {
	fence := region.NewFence(set.Cuts)
	return slices.DeleteFunc(slices.Sorted(maps.Keys(a)), func(key string) bool {
		return len(a[key]) == 0 || !set.Spans.Contains([]byte(key)) || !fence.Admits([]byte(key))
	})
}

func historyKey(random *rand.Rand, space byte) string {
	pick := func(from ...string) string { return from[random.IntN(len(from))] }
	if space == 'C' {
		return "C" + pick("", "g", "gg") + "\x00" + pick("s", "t", "tt") + "\x00" + pick("p", "q") + "\x00" + pick("o", "oo", "\"a\x01", "\"a\x01@en", "\"ab\x01")
	}
	return "S" + pick("\x00\x01\x00\x02", "hash") + pick("s", "t", "tt") + "\x00" + pick("p", "q") + "\x00" + pick("o", "oo", "u") + "\x00" + pick("", "!", "g", "gg") + "\x00"
}

func historySet(random *rand.Rand, space byte) region.Set {
	a, b := []byte(historyKey(random, space)), []byte(historyKey(random, space))
	spans := []region.Span{
		region.Prefix([]byte{space}), region.Point(a), region.Prefix(a), region.Prefix(a[:1+random.IntN(len(a))]),
		{Lo: a, Hi: b}, {Lo: region.Point(a).Hi, Hi: region.Point(b).Hi},
	}
	set := region.Set{Spans: region.Union([]region.Span{spans[random.IntN(len(spans))], spans[1+random.IntN(len(spans)-1)]})}
	if space == 'C' && random.IntN(2) == 0 {
		set.Cuts = []*protocol.Cut{{Dimension: uint32(random.IntN(4)), Bound: b, Upper: random.IntN(2) == 0}}
	}
	return set
}

func TestHistoryAgreesWithAModel(t *testing.T) {
	for seed := range uint64(40) {
		random, want := rand.New(rand.NewPCG(seed, 1)), annals{}
		s := openFolding(t, vfs.NewMem(), []int{3, 8, 40, 400}[seed%4])
		var running Tally
		floor := uint64(0)
		for step := range 60 {
			space, now := "CS"[random.IntN(2)], Era+uint64(step)*3-12
			switch random.IntN(12) {
			case 0, 1:
				mustFold(t, s, []Zeal{WhenDense, WhenAny}[random.IntN(2)])
			case 2:
				floor = max(floor, now-uint64(random.IntN(40)))
				running = running.Plus(collectHistory(t, s, want, floor))
			case 3:
				set := historySet(random, space)
				must(t, s.Erase(set, nil))
				for _, key := range want.keysIn(set) {
					delete(want, key)
				}
				running = tallyOf(t, s)
			default:
				running = running.Plus(mergeHistory(t, s, random, want, max(floor, now-20), now))
			}
			if got := tallyOf(t, s); got.Digest != running.Digest || got.Live != running.Live || got.Dead != running.Dead || got.Newest > running.Newest {
				t.Fatalf("seed %d, step %d: the changes add up to %+v, and the store to %+v", seed, step, running, got)
			}
			at := max(floor, Era, now-uint64(random.IntN(30)))
			if err := compareHistory(s, want, historySet(random, space), at-min(at-max(floor, Era), uint64(random.IntN(9))), at); err != nil {
				t.Fatalf("seed %d, step %d: %v", seed, step, err)
			}
		}
	}
}

func tallyOf(t *testing.T, s *Store) Tally {
	tally, err := s.Tally(region.Set{Spans: region.Spans{{Lo: []byte{1}, Hi: []byte{0xff}}}})
	must(t, err)
	return tally
}

// mergeHistory brings versions in any order, and some of them again.
func mergeHistory(t *testing.T, s *Store, random *rand.Rand, want annals, lowest, highest uint64) Tally {
	arriving := annals{}
	for range []int{1, 4, 30, 150}[random.IntN(4)] {
		stamp := highest
		if random.IntN(3) == 0 {
			stamp = lowest + random.Uint64N(highest-lowest+1)
		}
		arriving.add(historyKey(random, "CS"[random.IntN(2)]), NewVersion(stamp, random.IntN(3) > 0))
	}
	var packer Packer
	for _, key := range slices.Sorted(maps.Keys(arriving)) {
		for _, v := range arriving[key] {
			e := Entry{Key: []byte(key), Version: v}
			if v.Live() {
				e.Value = textOf(key)
			}
			packer.Add(e)
			want.add(key, v)
		}
	}
	changes, err := s.Merge([][]byte{packer.Bytes})
	must(t, err)
	return changes[0]
}

func collectHistory(t *testing.T, s *Store, want annals, floor uint64) (change Tally) {
	for _, space := range []byte("CS") {
		collected, err := s.Collect(region.Set{Spans: region.Spans{region.Prefix([]byte{space})}}, func(v Version) bool { return v.Stamp() < floor })
		must(t, err)
		change = change.Plus(collected)
	}
	for key, all := range want {
		if i := slices.IndexFunc(all, func(v Version) bool { return v.Stamp() < floor }); i >= 0 {
			want[key] = all[:i+int(all[i]&1)]
		}
	}
	return change
}

func compareHistory(s *Store, want annals, set region.Set, since, at uint64) (err error) {
	view, err := s.View()
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, view.Close()) }()
	var wantState, wantChanges, state, tabled, changes []string
	var wantRecency Recency
	for _, key := range want.keysIn(set) {
		chain := Chain{Versions: want[key]}
		if v := chain.At(at); v.Live() {
			wantState = append(wantState, fmt.Sprintf("%q %d %q", key, v, textOf(key)))
		}
		later := slices.DeleteFunc(slices.Clone(want[key]), func(v Version) bool { return v.Stamp() <= since })
		var own Recency
		for _, v := range later {
			wantRecency.Note(v.Stamp(), at)
			own.Note(v.Stamp(), at)
		}
		if stood, next, err := view.Lookup([]byte(key), at); err != nil || stood != chain.At(at) || next != own.Next {
			return fmt.Errorf("%q is looked up as %d and then %d (%w), and has %d", key, stood, next, err, want[key])
		}
		if len(later) > 0 && chain.At(since).Live() {
			later = append(later, chain.At(since))
		}
		if len(later) > 0 {
			wantChanges = append(wantChanges, fmt.Sprintf("%q %d", key, later))
		}
	}

	view.At(at)
	err = view.ScanSet(set, func(e Entry) bool {
		if e.Version.Live() {
			state = append(state, fmt.Sprintf("%q %d %q", e.Key, e.Version, e.Value))
		}
		return true
	})
	if err != nil || !slices.Equal(state, wantState) {
		return fmt.Errorf("the state at %d is\n%s (%w), want\n%s", at, state, err, wantState)
	}
	for _, span := range set.Spans {
		err = errors.Join(err, view.Tables(span, func(table *segment.Table) (bool, error) {
			for i := table.Lo; i < table.Hi; i++ {
				tabled = append(tabled, fmt.Sprintf("%q %d %q", table.AppendKey(nil, i), table.Version(i), table.Value(i)))
			}
			return true, nil
		}))
	}
	if err != nil || len(set.Cuts) == 0 && !slices.Equal(tabled, wantState) {
		return fmt.Errorf("the tables at %d have\n%s (%w), want\n%s", at, tabled, err, wantState)
	}
	err = view.ChangesOf(set, since, func(c *Chain) bool {
		if slices.ContainsFunc(c.Versions, Version.Live) && string(c.Value) != string(textOf(string(c.Key))) {
			changes = append(changes, "a wrong value")
		}
		changes = append(changes, fmt.Sprintf("%q %d", c.Key, c.Versions))
		return true
	})
	if err != nil || !slices.Equal(changes, wantChanges) {
		return fmt.Errorf("the changes since %d are\n%s (%w), want\n%s", since, changes, err, wantChanges)
	}
	if got, err := view.Recency(set, since, at); err != nil || got != wantRecency {
		return fmt.Errorf("the recency is %v (%w), want %v", got, err, wantRecency)
	}
	return nil
}
