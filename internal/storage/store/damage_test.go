package store

import (
	"context"
	"errors"
	"maps"
	"math/rand/v2"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/triplemesh/triplemesh/internal/storage/store/storetest"
)

func merging(s *Store, entries, size int) func() error {
	var packer Packer
	for i := range entries {
		packer.Add(Entry{[]byte{'A', '0', '0', '0', '0', '0', '0' + byte(i)}, 999, make([]byte, size)})
	}
	return func() error { return second(s.Merge([][]byte{packer.Bytes})) }
}

func second[T any](_ T, err error) error { return err }

// readers are the calls that read the key A000000.
func readers(t *testing.T, s *Store) map[string]func() error {
	return map[string]func() error{
		"Get":         func() error { return second(s.Get([]byte("A000000"))) },
		"Tally":       func() error { return second(s.Tally(everything)) },
		"small Merge": merging(s, 1, 1),
		"large Merge": merging(s, 2, largeBytes),
		"huge Merge":  merging(s, 2, hugeBytes),
		"Erase":       func() error { return s.Erase(prefixSet("A"), nil) },
		"Collect":     func() error { return second(s.Collect(everything, func(Version) bool { return true })) },
		"Compact":     func() error { return s.Compact(t.Context(), everything.Spans[0]) },
		"Reclaim":     func() error { return s.Reclaim(t.Context()) },
		"Scrub":       func() error { return s.Scrub(t.Context(), noRest) },
	}
}

func changes(t *testing.T, s *Store) map[string]func() error {
	calls := readers(t, s)
	maps.DeleteFunc(calls, func(name string, _ func() error) bool { return name == "Get" || name == "Tally" || name == "Scrub" })
	calls["Sync"], calls["SetRecords"] = s.Sync, func() error { return s.SetRecords(Record{"r", []byte{1}}) }
	return calls
}

// twoLayers returns a stopped store with a record, and a table of A000000 and more under a smaller one.
func twoLayers(t *testing.T) (image *vfs.MemFS, lower string) {
	s := newSample(t, 0)
	s.record("r", []byte("readable"))
	must(t, s.Compact(t.Context(), prefixSet("\x00").Spans[0]))
	s.put("A", 0, 30, 100)
	must(t, s.Compact(t.Context(), everything.Spans[0]))
	s.put("A", 20, 21, 1)
	_, image = s.images()
	return image, largest(t, image, ".sst")
}

func TestWhateverMeetsDamageNamesItAndStopsTheStore(t *testing.T) {
	image, table := twoLayers(t)
	for first := range readers(t, nil) {
		for _, fault := range []string{"a flipped bit", "a bad sector"} {
			t.Run(first+" at "+fault, func(t *testing.T) {
				disk := powerCut(image)
				var failing atomic.Bool
				s := open(t, errorfs.Wrap(disk, errorfs.InjectorFunc(func(op errorfs.Op) error {
					if failing.Load() && op.Kind == errorfs.OpFileReadAt && op.Offset == 0 && strings.HasSuffix(op.Path, table) {
						return syscall.EIO
					}
					return nil
				})), 1)
				failing.Store(fault == "a bad sector")
				if !failing.Load() {
					must(t, storetest.FlipBitAt(disk, "store/"+table, 800))
				}
				mustName(t, readers(t, s)[first](), table)
				mustName(t, s.Damage(), table)
				calls := changes(t, s)
				maps.Copy(calls, readers(t, s))
				for _, call := range calls {
					mustName(t, call(), table)
				}
				if value, err := s.Record("r"); err != nil || string(value) != "readable" {
					t.Errorf("the record reads %q (%v)", value, err)
				}
			})
		}
	}
}

// The compaction is held up until a writer waits for it, and then fails.
func TestDamageInACompactionIsNotRetriedAndFreesWriters(t *testing.T) {
	disk, table := twoLayers(t)
	var armed atomic.Bool
	release := make(chan struct{})
	s, err := Open(optionsOn(errorfs.Wrap(disk, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if armed.Load() && op.Kind == errorfs.OpFileReadAt && op.Offset == 0 && strings.HasSuffix(op.Path, table) {
			<-release
		}
		return nil
	}))))
	must(t, err)
	armed.Store(true)
	must(t, storetest.FlipBitAt(disk, "store/"+table, 800))
	for s.db.Metrics().Levels[0].Sublevels < maxLayers {
		must(t, errors.Join(s.db.Set([]byte("A000020"), make([]byte, versionBytes), pebble.NoSync), s.db.Flush()))
	}
	written := make(chan error)
	go func() { written <- s.SetRecords(Record{"r", nil}) }()
	close(release)
	mustName(t, <-written, table)
	// The writer is freed at the damage, and Pebble asks how many compactions it may run only when that one has ended.
	for tries := 0; s.db.GetAllowedWithoutPermission() > 0 && tries < 30_000; tries++ {
		time.Sleep(time.Millisecond)
	}
	if _, allowed := s.pebble.CompactionConcurrencyRange(); allowed > 0 || s.db.GetAllowedWithoutPermission() > 0 {
		t.Error("another compaction may start")
	}
	must(t, s.Close())
}

func TestPickingACompactionAfterDamageDoesNotPanic(t *testing.T) {
	s := open(t, vfs.NewMem(), 1)
	for range 2 {
		must(t, errors.Join(s.db.Set([]byte("A000020"), make([]byte, versionBytes), pebble.NoSync), s.db.Flush()))
		if s.db.Metrics().Levels[6].TablesCount == 0 {
			must(t, s.db.Compact(t.Context(), []byte("A"), []byte("B"), false))
		}
	}
	_ = s.damage.note(damaged("a table", errMissing))
	// Pebble picks the compaction before it asks whether that may run.
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	if err := s.db.Compact(ctx, []byte("A"), []byte("B"), false); err != nil && !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("the compaction ended with %v", err)
	}
}

func TestAValueWithoutAVersionIsDamage(t *testing.T) {
	for _, name := range []string{"Get", "Tally", "small Merge", "large Merge", "Collect"} {
		s := open(t, vfs.NewMem(), 1)
		must(t, s.db.Set([]byte("A000000"), []byte("short"), nil))
		mustName(t, readers(t, s)[name](), "A000000")
		mustName(t, s.Damage(), "A000000")
	}
}

func TestAFooterThatChangesUnderAnOpenStoreIsDamage(t *testing.T) {
	disk, table := twoLayers(t)
	size := int64(len(files(t, disk)[table]))
	s := open(t, disk, 1)
	// The version's lowest bit makes it a table of columns.
	must(t, storetest.FlipBitAt(disk, "store/"+table, 8*(size-12)))
	mustName(t, second(s.guard.Open("store/"+table, vfs.RandomReadsOption)), table)
	mustName(t, s.Damage(), table)
}

func TestScrubFindsWhatTheCacheHides(t *testing.T) {
	sample := newSample(t, 0).fill()
	must(t, sample.Compact(t.Context(), everything.Spans[0]))
	must(t, sample.Compact(t.Context(), prefixSet("\x00").Spans[0]))
	_, image := sample.images()
	random := rand.New(rand.NewPCG(5, 5))
	for i := range 60 {
		disk := powerCut(image)
		s, err := Open(optionsOn(disk))
		must(t, err)
		s.awaitDeletions()
		mustHold(t, s, sample.want)
		name := manifestFiles.name(s.guard.witness.currentManifest().file)
		bit := random.Int64N(8 * s.guard.witness.currentManifest().bytes)
		if i%6 > 0 {
			tables, err := s.liveTables()
			must(t, err)
			name = tableFiles.name(tables[random.IntN(len(tables))])
			// All but the footer is under a checksum. Indexes and filters lie right before it.
			bits := 8 * int64(len(files(t, disk)[name])-53)
			bit = bits - 1 - random.Int64N([]int64{bits, min(bits, 8*3000)}[i%2])
		}
		must(t, storetest.FlipBitAt(disk, "store/"+name, bit))
		mustName(t, s.Scrub(t.Context(), noRest), name)
		mustName(t, s.Damage(), name)
		must(t, s.Close())
	}
}

func TestScrubRestsAndOutlivesCompactions(t *testing.T) {
	s := newSample(t, 0)
	defer func() { must(t, s.Close()) }()
	s.put("A", 0, 3000, 1000)
	s.put("B", 0, 3000, 1000)
	var rests []int64
	total := int64(0)
	must(t, s.Scrub(t.Context(), func(bytes int64) error {
		rests, total = append(rests, bytes), total+bytes
		return nil
	}))
	if len(rests) < 7 || total < 6_000_000 || total > s.Size() {
		t.Errorf("in a store of %d bytes it rests after %v", s.Size(), rests)
	}
	if err := s.Scrub(t.Context(), func(int64) error { return context.Canceled }); !errors.Is(err, context.Canceled) {
		t.Errorf("a failed rest gives %v", err)
	}
	must(t, s.Scrub(t.Context(), func(int64) error {
		return errors.Join(s.Erase(everything, nil), s.Reclaim(t.Context()))
	}))
	must(t, s.Damage())
}
