package store

import (
	"archive/zip"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/triplemesh/triplemesh/internal/storage/store/storetest"
)

// opensWholeOrRefuses reports whether the store was refused, which must name the file and change nothing.
func opensWholeOrRefuses(t *testing.T, disk vfs.FS, file string, wants ...map[string]string) (refused bool) {
	t.Helper()
	before := files(t, disk)
	s, err := Open(optionsOn(disk))
	if err != nil {
		mustName(t, err, file)
		if !maps.Equal(files(t, disk), before) {
			t.Fatalf("%s: the damaged store was changed", file)
		}
		return true
	}
	found, err := dump(s)
	if err != nil || s.Incarnation() != 7 || !slices.ContainsFunc(wants, func(want map[string]string) bool { return maps.Equal(found, want) }) {
		t.Fatalf("%s: the store opens with %d keys of %d (%v)", file, len(found), len(wants[0]), err)
	}
	must(t, s.Close())
	return false
}

func TestAFlippedBitLosesNothingSilently(t *testing.T) {
	s := newSample(t, 0).fill()
	beforeLast, vouched := maps.Clone(s.want), s.guard.durableLog.Load()
	s.put("D", 0, 1, 50)
	must(t, s.Sync())
	crashed, stopped := s.images()
	for state, image := range map[string]*vfs.MemFS{"crashed": crashed, "stopped": stopped} {
		t.Run(state, func(t *testing.T) {
			all, random, refusals := files(t, image), rand.New(rand.NewPCG(3, 3)), map[string]int{}
			for _, name := range slices.Sorted(maps.Keys(all)) {
				for i, bits := 0, int64(8*len(all[name])); i < 32 && bits > 0; i++ {
					// The ends of files, and the headers of blocks, are where damage looks most like something else.
					bit := []int64{
						random.Int64N(bits), bits - 1 - random.Int64N(min(bits, 8*60)), bits - 1 - random.Int64N(min(bits, 8*1500)),
						min(bits-1, random.Int64N(bits)&^(8*journalBlockBytes-1)+random.Int64N(8*logHeaderBytes)),
					}[i%4]
					disk, wants := powerCut(image), []map[string]string{s.want}
					must(t, storetest.FlipBitAt(disk, "store/"+name, bit))
					if image == crashed && name == logFiles.name(vouched.file) && bit/8 >= vouched.bytes {
						wants = append(wants, beforeLast)
					}
					if opensWholeOrRefuses(t, disk, name, wants...) {
						refusals[strings.Trim(name, "0123456789.-")]++
					}
				}
			}
			if refusals["sst"] == 0 || refusals["MANIFEST"] == 0 || (refusals["log"] > 0) != (image == crashed) {
				t.Errorf("refusals: %v", refusals)
			}
		})
	}
}

func TestEveryBitOfAFooterIsHarmlessOrFound(t *testing.T) {
	s := newSample(t, 0)
	s.put("A", 0, 10, 10)
	_, image := s.images()
	name := largest(t, image, ".sst")
	bits := int64(8 * len(files(t, image)[name]))
	for bit := bits - 8*53; bit < bits; bit++ {
		disk := powerCut(image)
		must(t, storetest.FlipBitAt(disk, "store/"+name, bit))
		opensWholeOrRefuses(t, disk, name, s.want)
	}
}

func TestAMissingOrCutFileLosesNothingSilently(t *testing.T) {
	s := newSample(t, 0).fill()
	log := logFiles.name(s.guard.durableLog.Load().file)
	crashed, stopped := s.images()
	for _, image := range []*vfs.MemFS{crashed, stopped} {
		for name, data := range files(t, image) {
			disk, named := powerCut(image), name
			must(t, disk.Remove("store/"+name))
			if strings.HasPrefix(name, "marker.") || strings.HasPrefix(name, "OPTIONS") {
				named = name[:len("OPTIONS-")]
			}
			refused := opensWholeOrRefuses(t, disk, named, s.want)
			if isLog := strings.HasSuffix(name, ".log"); isLog && refused != (image == crashed && name == log) || named != name && !refused {
				t.Errorf("without %s, refused: %v", name, refused)
			}
			if image == crashed && name == log {
				continue // nothing can tell this from a crash
			}
			for _, size := range []int{0, len(data) / 2, max(0, len(data)-1)} {
				disk = powerCut(image)
				file, err := disk.Create("store/"+name, vfs.WriteCategoryUnspecified)
				must(t, err)
				_, err = file.Write([]byte(data[:size]))
				must(t, errors.Join(err, file.Close()))
				opensWholeOrRefuses(t, disk, name, s.want)
			}
		}
	}
}

func TestAMarkerThatNamesAnOlderManifestIsDamage(t *testing.T) {
	s := newSample(t, 0)
	_, disk := s.images()
	again, err := Open(optionsOn(disk))
	must(t, err)
	must(t, errors.Join(again.SetRecords(Record{"late", []byte{1}}), again.Close()))
	for name := range files(t, disk) {
		if strings.HasPrefix(name, "marker.manifest") {
			must(t, disk.Rename("store/"+name, "store/"+name[:len(name)-6]+"000001"))
		}
	}
	_, err = Open(optionsOn(disk))
	mustName(t, err, "marker.manifest")
}

// The power fails at each operation on the disk, from the store's making on, and keeps some of what was not synced.
func TestATornWriteIsNoDamage(t *testing.T) {
	type image struct {
		disk   *vfs.MemFS
		synced int
	}
	disk, random := vfs.NewCrashableMem(), rand.New(rand.NewPCG(4, 4))
	var images []image
	turn, synced := make(chan struct{}, 1), 0
	locked := func(do func()) {
		turn <- struct{}{}
		do()
		<-turn
	}
	watched := errorfs.Wrap(disk, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind.ReadOrWrite() == errorfs.OpIsWrite {
			locked(func() { images = append(images, image{tear(t, disk, random), synced}) })
		}
		return nil
	}))
	for range 3 {
		s, err := Open(optionsOn(watched))
		must(t, err)
		for i := range 8 {
			must(t, s.SetRecords(Record{fmt.Sprint("r", synced), make([]byte, []int{10, 40000, 5000}[i%3])}))
			must(t, s.Sync())
			locked(func() { synced++ })
			if i%3 == 2 {
				must(t, s.db.Flush())
			}
		}
		must(t, s.Close())
	}
	for i, image := range images {
		s, err := Open(optionsOn(image.disk))
		if err != nil {
			t.Fatalf("crash %d of %d: %v", i, len(images), err)
		}
		if records, err := s.Records("r"); err != nil || len(records) < image.synced {
			t.Fatalf("crash %d leaves %d records of %d (%v)", i, len(records), image.synced, err)
		}
		must(t, s.Close())
	}
}

// tear keeps half of the pages that were not synced. It keeps none of the names, since a file system orders those.
func tear(t *testing.T, disk *vfs.MemFS, random *rand.Rand) *vfs.MemFS {
	durable := powerCut(disk)
	torn := disk.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: 50, RNG: random})
	names, _ := torn.List("store")
	for _, name := range names {
		if _, err := durable.Stat("store/" + name); err != nil {
			if err := torn.RemoveAll("store/" + name); err != nil {
				t.Error(err)
			}
		}
	}
	return torn
}

func TestReadOnlyChangesNothing(t *testing.T) {
	s := newSample(t, 0).fill()
	disk, _ := s.images()
	before, o := files(t, disk), optionsOn(disk)
	o.ReadOnly = true
	aside, err := Open(o)
	must(t, err)
	mustHold(t, aside, s.want)
	must(t, aside.Scrub(t.Context(), noRest))
	for name, change := range changes(t, aside) {
		if change() == nil {
			t.Errorf("%s succeeds", name)
		}
	}
	must(t, aside.Close())
	if !maps.Equal(files(t, disk), before) {
		t.Error("the files have changed")
	}
	o.Dir = "nowhere"
	if _, err := Open(o); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("a store that is not there: %v", err)
	}
}

func TestAnOpenStoreIsLocked(t *testing.T) {
	disk := vfs.NewMem()
	open(t, disk, 1)
	if _, err := Open(optionsOn(disk)); err == nil || errors.Is(err, ErrDamaged) {
		t.Errorf("got %v", err)
	}
}

// The archive was written by commit 190fbbd. Each store has S0010 to S0199, the last hundred synced one by one.
// One was stopped, one killed, and one killed while its log still named a table that it was ingesting.
func storeWithoutWitness(t *testing.T, name string) Options {
	archive, err := zip.OpenReader("testdata/without-witness.zip")
	must(t, err)
	folder, err := fs.Sub(archive, name)
	must(t, err)
	o := optionsOn(Disk)
	o.Dir = t.TempDir()
	must(t, errors.Join(os.CopyFS(o.Dir, folder), archive.Close()))
	return o
}

func TestStoresWithoutAWitnessOpenWhole(t *testing.T) {
	for name, last := range map[string]Version{"stopped": 3, "killed": 3, "ingesting": 5} {
		o, salvaged := storeWithoutWitness(t, name), open(t, vfs.NewMem(), 1)
		if got, err := Salvage(o, salvaged); err != nil || len(got.Skipped) > 0 {
			t.Errorf("%s: salvaged %+v (%v)", name, got, err)
		}
		for range 2 {
			s, err := Open(o)
			must(t, err)
			if found := contents(t, s); len(found) != 190 || found["S0149"] != last || s.Incarnation() != 42 || !maps.Equal(found, contents(t, salvaged)) {
				t.Errorf("%s: %d entries, of which %d were salvaged", name, len(found), len(contents(t, salvaged)))
			}
			must(t, s.Close())
		}
	}
}

func TestDamageIsFoundInAStoppedStoreWithoutAWitness(t *testing.T) {
	for _, pattern := range []string{"*.log", "MANIFEST-*"} {
		o := storeWithoutWitness(t, "stopped")
		paths, err := filepath.Glob(filepath.Join(o.Dir, pattern))
		must(t, err)
		path := paths[len(paths)-1]
		must(t, storetest.FlipBitAt(vfs.Default, path, 8*60))
		_, err = Open(o)
		mustName(t, err, path)
	}
}
