package store

import (
	"bytes"
	"fmt"
	"log/slog"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/segment"
	"github.com/triplemesh/triplemesh/protocol"
)

var testShapes = []segment.Shape{{Space: 'C'}, {Space: 'S', Hashed: true}}

func foldingOptions(fs vfs.FS, segmentEntries int) Options {
	return Options{
		FS: fs, Dir: "store", Incarnation: 1, Logger: slog.New(slog.DiscardHandler),
		Shapes: testShapes, SegmentEntries: segmentEntries, CacheBytes: 256 << 10,
	}
}

func openFolding(t *testing.T, fs vfs.FS, segmentEntries int) *Store {
	t.Helper()
	s, err := Open(foldingOptions(fs, segmentEntries))
	must(t, err)
	t.Cleanup(func() { must(t, s.Close()) })
	return s
}

func goOn() error { return nil }

func mustFold(t *testing.T, s *Store, zeal Zeal) {
	t.Helper()
	_, err := s.Fold(zeal, goOn)
	must(t, err)
}

// layout counts a store's rows and segments, and checks that these do not overlap.
func layout(t *testing.T, s *Store) (rows, segments int) {
	t.Helper()
	v, err := s.View()
	must(t, err)
	for ok := v.rows.First(); ok; ok = v.rows.Next() {
		rows++
	}
	var last []byte
	d := &v.segments.directory
	for found := d.seek([]byte{1}); found; found = d.next() {
		if bytes.Compare(d.first, last) <= 0 {
			t.Errorf("a segment starts at %q, and the one before ends at %q", d.first, last)
		}
		segments, last = segments+1, bytes.Clone(d.last)
	}
	must(t, v.Close())
	return rows, segments
}

// model is what a store should hold.
type model map[string]Version

func valueOf(key string, version Version) []byte {
	if len(key)%7 > 0 || !version.Live() {
		return nil
	}
	return fmt.Append(nil, key, version)
}

func (m model) merge(t *testing.T, s *Store, incoming model, batches int) {
	t.Helper()
	packers, keys := make([]Packer, batches), slices.Sorted(maps.Keys(incoming))
	var want, got Tally
	for i, key := range keys {
		version, batch := incoming[key], i*batches/len(keys)
		if key[0] == 'C' {
			batch = len(key) % batches
		}
		packers[batch].Add(Entry{[]byte(key), version, valueOf(key, version)})
		if old, had := m[key]; old < version {
			if had {
				s.countOut(&want, []byte(key), old)
			}
			s.countIn(&want, []byte(key), version)
			m[key] = version
		}
	}
	var packed [][]byte
	for _, p := range packers {
		packed = append(packed, p.Bytes)
	}
	changes, err := s.Merge(packed)
	must(t, err)
	for _, change := range changes {
		got = got.Plus(change)
	}
	if got != want {
		t.Fatalf("a merge changed the tally by %+v, and should by %+v", got, want)
	}
}

func (m model) keysIn(set region.Set) (keys []string) {
	fence := region.NewFence(set.Cuts)
	for key := range m {
		if fence.Admits([]byte(key)) && slices.ContainsFunc(set.Spans, func(s region.Span) bool { return s.Contains([]byte(key)) }) {
			keys = append(keys, key)
		}
	}
	slices.Sort(keys)
	return keys
}

func (m model) checkScan(t *testing.T, s *Store, set region.Set) {
	t.Helper()
	var got []string
	must(t, s.Scan(set, func(e Entry) bool {
		key := string(e.Key)
		if e.Version != m[key] || !bytes.Equal(e.Value, valueOf(key, e.Version)) {
			t.Fatalf("%q has version %d and value %q, and should have version %d", key, e.Version, e.Value, m[key])
		}
		got = append(got, key)
		return true
	}))
	if want := m.keysIn(set); !slices.Equal(got, want) {
		t.Fatalf("a scan of %q found %d keys, and should find %d", set.Spans, len(got), len(want))
	}
}

func (m model) checkTables(t *testing.T, s *Store, spans region.Spans) {
	t.Helper()
	v, err := s.View()
	must(t, err)
	defer func() { must(t, v.Close()) }()
	shape, _ := s.shapeOf(spans[0].Lo[0])
	present := func(key string) bool { return m[key].Live() && shape.Fits([]byte(key)) }
	perRow := map[string]int{}
	for key := range m {
		if present(key) {
			perRow[string(shape.Head([]byte(key)))]++
		}
	}
	v.Confine(spans.Hull())
	for _, span := range spans {
		var got []string
		must(t, v.Tables(span, func(table *segment.Table) (bool, error) {
			inTable, first := map[string]int{}, len(got)
			for i := table.Lo; i < table.Hi; i++ {
				key := table.AppendKey(nil, i)
				if table.Value(i) != string(valueOf(string(key), m[string(key)])) {
					t.Fatalf("%q has the value %q", key, table.Value(i))
				}
				got = append(got, string(key))
				inTable[string(shape.Head(key))]++
			}
			firstHead, lastHead := string(shape.Head([]byte(got[first]))), string(shape.Head([]byte(got[len(got)-1])))
			for head, n := range inTable {
				if n < perRow[head] && (head != firstHead || !table.SharesFirst) && (head != lastHead || !table.SharesLast) {
					t.Fatalf("a table has %d of the %d entries of %q, and does not say so", n, perRow[head], head)
				}
			}
			return true, nil
		}))
		want := slices.DeleteFunc(m.keysIn(region.Set{Spans: region.Spans{span}}), func(key string) bool { return !present(key) })
		if !slices.Equal(got, want) {
			t.Fatalf("the tables of %q have %d keys, and should have %d", span, len(got), len(want))
		}
	}
}

// keyMaker makes keys in both shapes, in a space without one, and a few that fit none.
type keyMaker struct {
	*rand.Rand
	subjects int
}

func (k keyMaker) key(space byte, subject int) string {
	objects := 3
	if subject%16 == 0 {
		objects = 100
	}
	fields := fmt.Sprintf("s%d\x00p%d\x00%s\x00", subject, k.IntN(4), strings.Repeat("o", k.IntN(objects)))
	switch {
	case k.IntN(200) == 0:
		return fmt.Sprintf("%c\x00%c\x00\x00\x00misfit", space, subject%100)
	case space == 'C':
		return fmt.Sprintf("Cg%d\x00%s", k.IntN(2), fields[:len(fields)-1])
	}
	return fmt.Sprintf("%c\x00%c\x00\x00%s\x00", space, subject%100, fields)
}

func (k keyMaker) space() byte { return "CSSSL"[k.IntN(5)] }

func (k keyMaker) spans(space byte) region.Spans {
	var bounds []string
	for range 2 + 2*k.IntN(3) {
		key := k.key(space, k.IntN(k.subjects))
		bounds = append(bounds, key[:min(len(key), 1+k.IntN(2*len(key)))])
	}
	slices.Sort(bounds)
	spans := []region.Span{region.Point([]byte(bounds[0]))}
	for i := 0; i < len(bounds); i += 2 {
		spans = append(spans, region.Span{Lo: []byte(bounds[i]), Hi: []byte(bounds[i+1])})
	}
	return region.Union(spans)
}

func (k keyMaker) set() region.Set {
	set := region.Set{Spans: k.spans(k.space())}
	if set.Space() == 'C' && k.IntN(3) > 0 {
		set.Cuts = []*protocol.Cut{{Dimension: k.Uint32N(4), Bound: []byte(k.key('C', k.IntN(k.subjects))), Upper: k.IntN(2) == 0}}
	}
	return set
}

func (k keyMaker) changes(n int, stamp uint64) model {
	changes, first, width, puts := model{}, k.IntN(k.subjects), 1+k.IntN(k.subjects), 1+k.IntN(30)
	for range n {
		changes[k.key(k.space(), (first+k.IntN(width))%k.subjects)] = NewVersion(stamp+k.Uint64N(3), k.IntN(puts) > 0)
	}
	return changes
}

func TestNothingThatAReaderSeesDependsOnFolding(t *testing.T) {
	for seed, segmentEntries := range []int{1, 2, 7, 30, 30, 200, 200, 400, 400, 0} {
		k := keyMaker{rand.New(rand.NewPCG(uint64(seed), 1)), 20 + segmentEntries/2}
		s, want, mostSegments := openFolding(t, vfs.NewMem(), segmentEntries), model{}, 0
		for step := range uint64(80) {
			switch action := k.IntN(12); {
			case action < 7:
				want.merge(t, s, k.changes([]int{1, 3, 20, 20 * k.subjects}[k.IntN(4)], 1+step), 1+k.IntN(4))
			case action < 9:
				mustFold(t, s, []Zeal{WhenDense, WhenSeveral, WhenAny}[k.IntN(3)])
			case action < 11:
				want.collect(t, s, k.set(), step-min(step, k.Uint64N(5)))
			default:
				want.erase(t, s, k.set(), k.set())
			}
			want.checkScan(t, s, k.set())
			want.checkTables(t, s, k.spans("CS"[k.IntN(2)]))
			key := k.key(k.space(), k.IntN(k.subjects))
			if e, err := s.Get([]byte(key)); err != nil || e.Version != want[key] {
				t.Fatalf("%q has version %d, and should have %d: %v", key, e.Version, want[key], err)
			}
			_, segments := layout(t, s)
			mostSegments = max(mostSegments, segments)
		}
		want.checkScan(t, s, everything)
		mustFold(t, s, WhenAny)
		want.checkScan(t, s, everything)
		unfoldable := slices.DeleteFunc(want.keysIn(everything), func(key string) bool { return key[0] != 'L' && !strings.HasSuffix(key, "misfit") })
		if rows, _ := layout(t, s); rows != len(unfoldable) || mostSegments < 2 {
			t.Errorf("with segments of %d, %d rows are left where %d should be, and there were at most %d segments", segmentEntries, rows, len(unfoldable), mostSegments)
		}
	}
}

func (m model) collect(t *testing.T, s *Store, set region.Set, below uint64) {
	t.Helper()
	var want Tally
	for _, key := range m.keysIn(set) {
		if v := m[key]; !v.Live() && v.Stamp() < below {
			s.countOut(&want, []byte(key), v)
			delete(m, key)
		}
	}
	got, err := s.Collect(set, func(v Version) bool { return v.Stamp() < below })
	if err != nil || got != want {
		t.Fatalf("collecting changed the tally by %+v, and should by %+v: %v", got, want, err)
	}
}

func (m model) erase(t *testing.T, s *Store, set, keep region.Set) {
	t.Helper()
	keep.Spans = region.Spans{keep.Spans.Hull()}
	kept := m.keysIn(keep)
	for _, key := range m.keysIn(set) {
		if _, isKept := slices.BinarySearch(kept, key); !isKept {
			delete(m, key)
		}
	}
	must(t, s.Erase(set, []region.Set{keep}))
}

func TestASmallChangeRewritesNoSegment(t *testing.T) {
	k := keyMaker{rand.New(rand.NewPCG(1, 2)), 500}
	s, want := openFolding(t, vfs.NewMem(), 1000), model{}
	loaded := model{}
	for range 5000 {
		loaded[fmt.Sprintf("Shashs%d\x00p\x00o%d\x00\x00", k.IntN(500), k.IntN(500))] = NewVersion(1, true)
	}
	want.merge(t, s, loaded, 1)
	if rows, _ := layout(t, s); rows > 0 {
		t.Fatalf("a load left %d rows", rows)
	}
	made := s.segmentNumber.Load()
	want.merge(t, s, model{want.keysIn(everything)[100]: NewVersion(2, false)}, 1)
	want.collect(t, s, everything, 3)
	mustFold(t, s, WhenDense)
	want.checkScan(t, s, everything)
	if s.segmentNumber.Load() != made {
		t.Errorf("%d segments were rewritten", s.segmentNumber.Load()-made)
	}
}

func TestAViewOutlastsFolding(t *testing.T) {
	k := keyMaker{rand.New(rand.NewPCG(1, 3)), 50}
	s, want := openFolding(t, vfs.NewMem(), 20), model{}
	want.merge(t, s, k.changes(1000, 1), 2)
	want.merge(t, s, k.changes(1, 5), 1)
	view, err := s.View()
	must(t, err)
	before := maps.Clone(want)
	want.merge(t, s, k.changes(1000, 10), 2)
	mustFold(t, s, WhenAny)
	must(t, s.Reclaim(t.Context()))
	got := model{}
	must(t, view.ScanSet(everything, func(e Entry) bool {
		got[string(e.Key)] = e.Version
		return true
	}))
	must(t, view.Close())
	if !maps.Equal(got, before) {
		t.Errorf("the view has %d entries, and had %d", len(got), len(before))
	}
}

// The first format is this one with nothing folded, so this is also a migration that is cut short.
func TestACrashDuringFoldingLosesNothing(t *testing.T) {
	k, disk := keyMaker{rand.New(rand.NewPCG(1, 4)), 60}, vfs.NewCrashableMem()
	options, want := foldingOptions(disk, 0), model{}
	options.Shapes = nil
	first, err := openWith(options, nil)
	must(t, err)
	for stamp := range uint64(4) {
		want.merge(t, first, k.changes(500, 1+stamp), 2)
	}
	must(t, first.Close())
	options.ReadOnly = true
	setAside, err := Open(options)
	must(t, err)
	want.checkScan(t, setAside, everything)
	must(t, setAside.Close())

	s, crashes := openFolding(t, disk, 20), 0
	_, err = s.Fold(WhenAny, func() error {
		if crashes%3 == 0 {
			must(t, s.Sync())
		}
		crashes++
		survivor := openFolding(t, disk.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: 50, RNG: k.Rand}), 20)
		want.checkScan(t, survivor, everything)
		mustFold(t, survivor, WhenAny)
		want.checkScan(t, survivor, everything)
		return nil
	})
	must(t, err)
	if _, segments := layout(t, s); crashes < 5 || segments < 10 {
		t.Errorf("%d steps made %d segments", crashes, segments)
	}
}

func TestConcurrentChangesSurviveFolding(t *testing.T) {
	const writers = 4
	s, wants := openFolding(t, vfs.NewMem(), 40), [writers]model{}
	var writing, folding sync.WaitGroup
	for w := range writers {
		// The writers' keys interleave, as those of zones do.
		own := func(v Version) bool { return v.Stamp()%writers == uint64(w) }
		writing.Go(func() {
			random := rand.New(rand.NewPCG(uint64(w), 5))
			wants[w] = model{}
			for step := range uint64(120) {
				changes := model{}
				for range []int{1, 2, 60}[random.IntN(3)] {
					changes[fmt.Sprintf("Cg\x00s%d\x00p%d\x00o", random.IntN(200), w)] = NewVersion((step+1)*writers+uint64(w), random.IntN(4) > 0)
				}
				wants[w].merge(t, s, changes, 1)
				if step%10 == 0 {
					_, err := s.Collect(everything, own)
					must(t, err)
					maps.DeleteFunc(wants[w], func(_ string, v Version) bool { return !v.Live() })
				}
			}
		})
	}
	done := make(chan struct{})
	folding.Go(func() {
		for {
			select {
			case <-done:
				return
			default:
				mustFold(t, s, WhenAny)
			}
		}
	})
	writing.Wait()
	close(done)
	folding.Wait()
	all := model{}
	for _, want := range wants {
		maps.Copy(all, want)
	}
	layout(t, s)
	all.checkScan(t, s, everything)
}

func TestSalvageKeepsSegmentsAndWhatHidesTheirEntries(t *testing.T) {
	k, disk := keyMaker{rand.New(rand.NewPCG(1, 6)), 50}, vfs.NewMem()
	s, err := Open(foldingOptions(disk, 100))
	must(t, err)
	want := model{}
	want.merge(t, s, k.changes(2000, 1), 2)
	mustFold(t, s, WhenAny)
	want.merge(t, s, model{want.keysIn(everything)[10]: NewVersion(9, false)}, 1)
	want.collect(t, s, region.Set{Spans: region.Spans{region.Point([]byte(want.keysIn(everything)[10]))}}, 10)
	must(t, s.Close())
	copied := openFolding(t, vfs.NewMem(), 100)
	_, err = Salvage(foldingOptions(disk, 100), copied)
	must(t, err)
	want.checkScan(t, copied, everything)

	// A segment whose deletion was lost overlaps the one that replaced it.
	key, builder := want.keysIn(everything)[20], segment.Builder{Shape: testShapes[0]}
	builder.Add([]byte(key), uint64(want[key]-2), nil)
	builder.Add([]byte(key+"more"), uint64(NewVersion(1, false)), nil)
	want[key+"more"] = NewVersion(1, false)
	must(t, new(remains).copySegment(builder.Finish().Encode(), copied))
	layout(t, copied)
	want.checkScan(t, copied, everything)
}

func TestAMalformedSegmentIsDamage(t *testing.T) {
	for name, spoil := range map[string]func([]byte) []byte{
		"missing": func([]byte) []byte { return nil },
		"cut":     func(stored []byte) []byte { return stored[:len(stored)-1] },
		"garbled": func(stored []byte) []byte {
			return append(stored[:len(stored)-8], "\xff\xff\xff\xff\xff\xff\xff\xff"...)
		},
	} {
		s, loaded := openFolding(t, vfs.NewMem(), 0), model{}
		for i := range 2000 {
			loaded[fmt.Sprintf("Shashs%04d\x00p\x00oo\x00\x00", i)] = NewVersion(1, true)
		}
		model{}.merge(t, s, loaded, 1)
		key := storedKey('S', 1)
		stored, err := s.get(key)
		must(t, err)
		must(t, s.db.Delete(key, nil))
		if spoilt := spoil(stored); spoilt != nil {
			must(t, s.db.Set(key, spoilt, nil))
		}
		err = s.Scan(everything, func(e Entry) bool {
			if loaded[string(e.Key)] != e.Version {
				t.Errorf("%s: %q was served", name, e.Key)
			}
			return true
		})
		if err == nil || s.Damage() == nil {
			t.Errorf("%s: the scan ended with %v, and the damage is %v", name, err, s.Damage())
		}
	}
}
