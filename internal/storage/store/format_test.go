package store

import (
	"bytes"
	"errors"
	"maps"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
)

// rewriting is a step that replaces each entry of a space, ten to a piece.
func rewriting(to, space byte, rewrite func(key, value []byte) (newKey, newValue []byte)) migration {
	return migration{to: to, what: "a test's step", piece: func(s *Store, batch *pebble.Batch, from []byte) (next []byte, err error) {
		it, err := s.db.NewIter(&pebble.IterOptions{LowerBound: []byte{space}, UpperBound: []byte{space + 1}})
		if err != nil {
			return nil, err
		}
		it.SeekGE(from)
		for done := 0; it.Valid() && done < 10; done++ {
			key, value := rewrite(bytes.Clone(it.Key()), bytes.Clone(it.Value()))
			err = errors.Join(err, batch.Delete(it.Key(), nil), batch.Set(key, value, nil))
			it.Next()
		}
		if it.Valid() {
			next = bytes.Clone(it.Key())
		}
		return next, errors.Join(err, it.Close())
	}}
}

// testSteps lengthen the values in space A, and then move them to space Z. A piece that ran twice or not at all would show.
var testSteps = []migration{
	rewriting(2, 'A', func(key, value []byte) ([]byte, []byte) { return key, append(value, '2') }),
	rewriting(3, 'A', func(key, value []byte) ([]byte, []byte) { return append([]byte{'Z'}, key...), append(value, '3') }),
}

// storeToMigrate returns a store of the first format, and what it holds before and after testSteps.
func storeToMigrate(t *testing.T) (disk *vfs.MemFS, before, after map[string]string) {
	s := newSample(t, 0)
	s.record("kept", []byte("as it is"))
	s.put("A", 0, 35, 20)
	s.put("B", 0, 5, 20)
	must(t, s.SetRecords(Record{formatRecord, header{format: firstFormat, incarnation: 7}.encode()}))
	_, disk = s.images()
	after = map[string]string{}
	for key, value := range s.want {
		if key[0] == 'A' {
			key, value = "Z"+key, value+"23"
		}
		after[key] = value
	}
	return disk, s.want, after
}

func mustMigrate(t *testing.T, disk vfs.FS, want map[string]string) {
	t.Helper()
	s, err := openWith(optionsOn(disk), testSteps)
	must(t, err)
	mustHold(t, s, want)
	stored, err := s.Record(formatRecord)
	must(t, err)
	if s.Incarnation() != 7 || !bytes.Equal(stored, header{format: 3, incarnation: 7}.encode()) {
		t.Fatalf("the incarnation is %d, and the format record reads %x", s.Incarnation(), stored)
	}
	must(t, s.Close())
}

// imagesOfMigration returns the disk as a power cut, and as a kill, would leave it before each write of a migration.
func imagesOfMigration(t *testing.T, disk *vfs.MemFS, want map[string]string) (images []*vfs.MemFS) {
	var mu sync.Mutex
	killed := vfs.CrashCloneCfg{UnsyncedDataPercent: 100, RNG: rand.New(rand.NewPCG(1, 1))}
	mustMigrate(t, errorfs.Wrap(disk, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind.ReadOrWrite() == errorfs.OpIsWrite {
			mu.Lock()
			defer mu.Unlock()
			images = append(images, powerCut(disk), disk.CrashClone(killed))
		}
		return nil
	})), want)
	return images
}

// storedHeader reads the format record without migrating.
func storedHeader(t *testing.T, disk vfs.FS) header {
	t.Helper()
	f, err := readFolder(disk, "store")
	must(t, err)
	s, h, err := openReadOnly(optionsOn(disk), f, formatAfter(testSteps))
	must(t, err)
	must(t, s.Close())
	return h
}

func TestAMigrationKilledAtAnyWriteFinishesOnTheNextStart(t *testing.T) {
	disk, before, after := storeToMigrate(t)
	stages := map[string]*vfs.MemFS{}
	for _, image := range imagesOfMigration(t, disk, after) {
		h := storedHeader(t, image)
		stages[string(h.encode())] = powerCut(image)

		// The program from before the steps finds the store as it left it, or refuses it.
		old, err := openWith(optionsOn(image.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: 100, RNG: rand.New(rand.NewPCG(1, 1))})), nil)
		if h.format == firstFormat {
			must(t, err)
			mustHold(t, old, before)
			must(t, old.Close())
		} else if err == nil || !strings.Contains(err.Error(), "use a newer triplemesh") {
			t.Fatalf("an older program opens a store with the header %+v: %v", h, err)
		}
		mustMigrate(t, image, after)
	}
	if len(stages) != 1+4+4 {
		t.Fatalf("the kills met %d stages, and not the start and each of the eight pieces", len(stages))
	}

	halfway := stages[string(header{2, 7, []byte("A000020")}.encode())]
	for _, image := range imagesOfMigration(t, halfway, after) {
		mustMigrate(t, image, after)
	}
}

func TestAPieceThatFailsChangesNothingAndIsTriedAgain(t *testing.T) {
	disk, _, after := storeToMigrate(t)
	errPiece, failing := errors.New("the piece fails"), testSteps[0]
	failing.piece = func(s *Store, batch *pebble.Batch, from []byte) ([]byte, error) {
		next, err := testSteps[0].piece(s, batch, from)
		if len(from) > 0 {
			err = errPiece
		}
		return next, err
	}
	_, err := openWith(optionsOn(disk), []migration{failing})
	if !errors.Is(err, errPiece) || !strings.Contains(err.Error(), "format 2") {
		t.Fatalf("got %v", err)
	}
	mustMigrate(t, disk, after)
}

func TestAStoreIsNotReadInAnotherFormatThanItHas(t *testing.T) {
	disk, _, after := storeToMigrate(t)
	readOnly := optionsOn(disk)
	readOnly.ReadOnly = true
	if _, err := openWith(readOnly, testSteps); err == nil || !strings.Contains(err.Error(), "from format 1 to format 3") {
		t.Errorf("reading an older store: %v", err)
	}

	mustMigrate(t, disk, after)
	migrated := files(t, disk)
	for _, o := range []Options{readOnly, optionsOn(disk)} {
		_, err := openWith(o, testSteps[:1])
		if err == nil || errors.Is(err, ErrDamaged) || !strings.Contains(err.Error(), "it has format 3, and this program reads up to format 2") {
			t.Errorf("opening a newer store: %v", err)
		}
	}
	if !maps.Equal(files(t, disk), migrated) {
		t.Error("a store that was refused has been changed")
	}
}

func TestANewStoreHasTheNewestFormatWithoutMigrating(t *testing.T) {
	disk := vfs.NewMem()
	s, err := openWith(optionsOn(disk), []migration{{to: 2}, {to: 3}})
	must(t, err)
	must(t, s.Close())
	if h := storedHeader(t, disk); h.finished() != 3 {
		t.Errorf("its header is %+v", h)
	}
}

func TestMigrationsAreNumberedInOrder(t *testing.T) {
	for i, step := range migrations {
		if step.to != formatAfter(migrations[:i+1]) {
			t.Errorf("step %d leads to format %d", i, step.to)
		}
	}
	if formatVersion := formatAfter(migrations); formatVersion != 2 {
		t.Errorf("the format is %d: describe it in docs/upgrading.md, and migrate a store of each release in a test", formatVersion)
	}
}
