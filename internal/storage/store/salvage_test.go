package store

import (
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/triplemesh/triplemesh/internal/storage/store/storetest"
)

// salvage returns what was reported, and what is durable in the new store.
func salvage(t *testing.T, damaged vfs.FS) (Salvaged, map[string]string) {
	t.Helper()
	before, disk := files(t, damaged), vfs.NewCrashableMem()
	got, err := Salvage(optionsOn(damaged), open(t, disk, 9))
	must(t, err)
	to := open(t, powerCut(disk), 10)
	found, err := dump(to)
	if err != nil || to.Incarnation() != 9 || got.Entries != len(contents(t, to)) || !maps.Equal(files(t, damaged), before) {
		t.Fatalf("%+v: the new store is %d, with %d entries (%v), or the old one was changed", got, to.Incarnation(), len(contents(t, to)), err)
	}
	return got, found
}

func lost(want, found map[string]string) (keys []string) {
	for key, value := range want {
		if found[key] != value {
			keys = append(keys, key)
		}
	}
	return keys
}

func TestSalvageOfASoundStoreIsExact(t *testing.T) {
	s := newSample(t, 0).fill()
	crashed, stopped := s.images()
	for _, disk := range []vfs.FS{crashed, stopped} {
		if got, found := salvage(t, disk); got.Incarnation != 7 || len(got.Skipped) > 0 || !maps.Equal(found, s.want) {
			t.Errorf("%+v: %d keys of %d", got, len(found), len(s.want))
		}
	}
}

func TestSalvageSkipsOnlyWhatIsDamaged(t *testing.T) {
	s := newSample(t, 0)
	s.put("A", 0, 10, 10)
	must(t, s.db.Flush())
	s.put("B", 0, 150, 2000)
	for i := range 40 {
		s.put("C", i, i+1, 3000)
		must(t, s.Sync())
	}
	log := logFiles.name(s.guard.durableLog.Load().file)
	image, _ := s.images()
	table, sizes := largest(t, image, ".sst"), files(t, image)
	for _, c := range []struct {
		what, file string
		// at is the byte to damage, or -1 to remove the file.
		at, mostLost int
	}{
		{"a block", table, 100_000, blockBytes/2000 + 1},
		{"a footer", table, len(sizes[table]) - 1, 150},
		{"a missing table", table, -1, 150},
		{"a batch", log, 5000, 1},
		{"a missing log", log, -1, 40},
	} {
		disk := powerCut(image)
		if c.at < 0 {
			must(t, disk.Remove("store/"+c.file))
		} else {
			must(t, storetest.FlipBitAt(disk, "store/"+c.file, 8*int64(c.at)))
		}
		got, found := salvage(t, disk)
		if gone := len(lost(s.want, found)); gone == 0 || gone > c.mostLost || got.Incarnation != 7 || !slices.Equal(got.Skipped, []string{c.file}) {
			t.Errorf("%s: %d keys are lost, and it reports %+v", c.what, gone, got)
		}
	}
}

func TestSalvageNeedsNoManifest(t *testing.T) {
	s := newSample(t, 0).fill()
	crashed, stopped := s.images()
	for _, disk := range []vfs.FS{crashed, stopped} {
		for name := range files(t, disk) {
			if strings.Contains(name, "MANIFEST") || name == witnessName {
				must(t, disk.Remove("store/"+name))
			}
		}
		got, found := salvage(t, disk)
		if _, back := found["\x00dropped"]; back || got.Incarnation != 7 || len(lost(s.want, found)) > 0 || len(got.Skipped) != 1 {
			t.Errorf("%+v: lost %q, and a removed record is back: %v", got, lost(s.want, found), back)
		}
	}
}
