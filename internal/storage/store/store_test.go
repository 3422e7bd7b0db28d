package store

import (
	"bytes"
	"fmt"
	"log/slog"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/triplemesh/triplemesh/internal/storage/region"
)

var everything = region.Set{Spans: region.Spans{{Lo: []byte{1}, Hi: []byte{0xff}}}}

func open(t *testing.T, fs vfs.FS, incarnation uint64) *Store {
	t.Helper()
	s, err := Open(Options{FS: fs, Dir: "store", Incarnation: incarnation, Logger: slog.New(slog.DiscardHandler)})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { must(t, s.Close()) })
	return s
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func contents(t *testing.T, s *Store) map[string]Version {
	t.Helper()
	found := map[string]Version{}
	must(t, s.Scan(everything, func(e Entry) bool {
		found[string(e.Key)] = e.Version
		return true
	}))
	return found
}

// Small, large and huge rounds each take their own way, and must merge alike.
func TestHigherVersionWinsAndTalliesFollow(t *testing.T) {
	fs, random := vfs.NewCrashableMem(), rand.New(rand.NewPCG(1, 1))
	s, want := open(t, fs, 7), map[string]Version{}
	var tally Tally
	for round := range 12 {
		incoming := map[string]Version{}
		for range []int{5, 4000, 4000}[round%3] {
			key := fmt.Sprintf("%c%04d%s", 'A'+random.IntN(2), random.IntN(3000), []string{"", "\x00\x00"}[random.IntN(2)])
			incoming[key] = NewVersion(1+random.Uint64N(6), random.IntN(3) > 0)
		}
		var packers [3]Packer
		for _, key := range slices.Sorted(maps.Keys(incoming)) {
			packers[random.IntN(3)].Add(Entry{[]byte(key), incoming[key], bytes.Repeat([]byte{'v'}, []int{100, 100, 1000}[round%3])})
			want[key] = max(want[key], incoming[key])
		}
		changes, err := s.Merge([][]byte{packers[0].Bytes, packers[1].Bytes, packers[2].Bytes})
		must(t, err)
		for _, change := range changes {
			tally = tally.Plus(change)
		}
		if counted, err := s.Tally(everything); err != nil || counted != tally || !maps.Equal(contents(t, s), want) {
			t.Fatalf("round %d: the changes add up to %v, the store to %v (%v), or its entries are wrong", round, tally, counted, err)
		}
	}
	must(t, s.Sync())
	if after := open(t, fs.CrashClone(vfs.CrashCloneCfg{}), 8); after.Incarnation() != 7 || !maps.Equal(contents(t, after), want) {
		t.Error("a power cut after Sync changed the store")
	}
}

func TestALargeMergeBecomesATableOnlyWhereThereAreNoKeys(t *testing.T) {
	s := open(t, vfs.NewMem(), 1)
	for i, step := range []struct {
		prefix string
		size   int
		table  bool
	}{
		{"B", largeBytes / 2, false},
		{"A", largeBytes, true},
		{"C", largeBytes, true},
		{"B", largeBytes, false},
		{"A", hugeBytes / 2, false},
		{"B", hugeBytes, true},
	} {
		var packer Packer
		for key := range 100 {
			packer.Add(Entry{fmt.Appendf(nil, "%s%03d-%d", step.prefix, key, i), 1, make([]byte, step.size/100)})
		}
		before := s.tables.Load()
		_, err := s.Merge([][]byte{packer.Bytes})
		if table := s.tables.Load() > before; err != nil || table != step.table {
			t.Errorf("step %d, %+v: made a table: %v (%v)", i, step, table, err)
		}
	}
}

func TestBadBatchStoresNothing(t *testing.T) {
	s := open(t, vfs.NewMem(), 1)
	var unsorted, record, good Packer
	unsorted.Add(Entry{Key: []byte("b"), Version: 1})
	unsorted.Add(Entry{Key: []byte("a"), Version: 1})
	record.Add(Entry{Key: recordKey("format"), Version: 1})
	good.Add(Entry{Key: []byte("a"), Version: 1, Value: []byte("value")})
	for _, batch := range [][]byte{unsorted.Bytes, record.Bytes, good.Bytes[:len(good.Bytes)-1], {9, 0, 0, 0}} {
		if _, err := s.Merge([][]byte{batch}); err == nil || len(contents(t, s)) > 0 {
			t.Errorf("%q: error %v, entries %v", batch, err, contents(t, s))
		}
	}
}

func TestNewerFormatIsRefused(t *testing.T) {
	options := Options{FS: vfs.NewMem(), Dir: "store", Incarnation: 1, Logger: slog.New(slog.DiscardHandler)}
	s, err := Open(options)
	must(t, err)
	must(t, s.SetRecords(Record{"format", []byte{formatAfter(migrations) + 1}}))
	must(t, s.Sync())
	must(t, s.Close())
	if _, err := Open(options); err == nil || !strings.Contains(err.Error(), "use a newer triplemesh") {
		t.Errorf("got %v", err)
	}
}
