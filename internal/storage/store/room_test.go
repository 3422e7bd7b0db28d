package store

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/triplemesh/triplemesh/internal/storage/region"
)

const smallLimit = 30 << 20

// metered is a store under smallLimit that knows its greatest size and how many tables it has made.
type metered struct {
	*Store
	peak, made atomic.Int64
}

func newMetered(t *testing.T) *metered {
	m, disk := &metered{}, vfs.NewMem()
	meter := &Store{options: optionsOn(disk), scratch: "store/ingest"}
	o := optionsOn(errorfs.Wrap(disk, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind == errorfs.OpRemove {
			m.peak.Store(max(m.peak.Load(), meter.Size()))
		} else if op.Kind == errorfs.OpCreate && strings.HasSuffix(op.Path, ".sst") {
			m.made.Add(1)
		}
		return nil
	})))
	o.Limit = smallLimit
	var err error
	m.Store, err = Open(o)
	must(t, err)
	t.Cleanup(func() { must(t, m.Close()) })
	return m
}

// scatter writes random keys in four spaces, the same ones on each call, in merges of a given number.
func (m *metered) scatter(t *testing.T, keys, perMerge, keyBytes, valueBytes int, version Version) {
	keySource, valueSource := rand.NewChaCha8([32]byte{1}), rand.NewChaCha8([32]byte{2})
	for range keys / perMerge {
		batch := make([][]byte, perMerge)
		for i := range batch {
			raw := make([]byte, keyBytes/2)
			_, _ = keySource.Read(raw)
			batch[i] = hex.AppendEncode([]byte{"SPOC"[raw[0]%4]}, raw[1:])
		}
		slices.SortFunc(batch, bytes.Compare)
		var packer Packer
		value := make([]byte, valueBytes)
		for _, key := range batch {
			_, _ = valueSource.Read(value)
			packer.Add(Entry{key, version, value})
		}
		must(t, second(m.Merge([][]byte{packer.Bytes})))
		must(t, m.Sync())
	}
}

func TestDeletingGivesRoomBackAndNeedsLittle(t *testing.T) {
	for _, c := range []struct{ keys, perMerge, keyBytes, valueBytes int }{
		{120_000, 4000, 160, 0},
		{20_000, 200, 40, 1000},
	} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			m := newMetered(t)
			step := func(what string, mostExtra, mostAfter int64, do func()) {
				before := m.Size()
				m.peak.Store(0)
				do()
				must(t, m.Reclaim(t.Context()))
				t.Logf("%s: from %d KiB, up to %d, to %d", what, before>>10, m.peak.Load()>>10, m.Size()>>10)
				if m.peak.Load() > max(before, m.Size())+mostExtra || m.Size() > mostAfter {
					t.Errorf("%s takes too much room", what)
				}
			}
			step("filling", smallLimit/2, smallLimit, func() { m.scatter(t, c.keys, c.perMerge, c.keyBytes, c.valueBytes, 3) })
			step("deleting", smallLimit/2, int64(c.keys*(c.keyBytes+20))+1<<20, func() { m.scatter(t, c.keys, c.perMerge, c.keyBytes, 0, 4) })
			step("collecting", smallLimit/10, 512<<10, func() { must(t, second(m.Collect(everything, func(Version) bool { return true }))) })
		})
	}
}

func TestReclaimRewritesOnlyIfThereIsWaste(t *testing.T) {
	m := newMetered(t)
	m.scatter(t, 4000, 4000, 40, 1000, 3)
	full, made := m.Size(), m.made.Load()
	must(t, merging(m.Store, 1, 1)())
	must(t, m.Reclaim(t.Context()))
	if m.made.Load() != made {
		t.Errorf("with nothing to gain it makes %d tables", m.made.Load()-made)
	}
	must(t, m.Erase(prefixSet("S"), nil))
	must(t, m.Reclaim(t.Context()))
	if m.Size() > full*4/5 {
		t.Errorf("erasing a quarter of %d bytes leaves %d", full, m.Size())
	}
}

func TestReclaimFindsTheWasteOfAnEarlierRun(t *testing.T) {
	sample := newSample(t, smallLimit)
	sample.put("A", 0, 2000, 1000)
	sample.put("A", 0, 2000, -1)
	_, disk := sample.images()
	s := open(t, disk, 1)
	must(t, s.Reclaim(t.Context()))
	if s.Size() > 100<<10 {
		t.Errorf("%d bytes are left", s.Size())
	}
	mustHold(t, s, sample.want)
}

func TestOneSpaceIsReclaimedOnceItHasWasteEnough(t *testing.T) {
	s := newSample(t, smallLimit)
	defer func() { must(t, s.Close()) }()
	s.put("A", 0, 2000, 1000)
	must(t, s.flush(t.Context()))
	s.put("A", 0, 2000, -1)
	must(t, s.ReclaimRows(t.Context(), 'B', 1<<20))
	must(t, s.ReclaimRows(t.Context(), 'A', 8<<20))
	if waste := s.waste['A'].Load(); waste < 1<<20 {
		t.Errorf("only %d bytes of waste are left", waste)
	}
	must(t, s.ReclaimRows(t.Context(), 'A', 1<<20))
	if s.waste['A'].Load() != 0 || s.Size() > 100<<10 {
		t.Errorf("%d bytes are left", s.Size())
	}
}

func TestRunsOfDeletionsSpareWhatLiesBetween(t *testing.T) {
	s := newSample(t, 0)
	defer func() { must(t, s.Close()) }()
	s.put("A", 0, 2000, -1)
	for _, live := range []int{longRun - 1, 2 * longRun, 3*longRun + 2, 1999} {
		s.put("A", live, live+1, 1)
	}
	before, err := s.Tally(everything)
	must(t, err)
	set := region.Set{Spans: region.Spans{{Lo: []byte("A"), Hi: []byte("A001200")}, {Lo: []byte("A001201"), Hi: []byte("B")}}}
	change, err := s.Collect(set, func(Version) bool { return true })
	must(t, err)
	maps.DeleteFunc(s.want, func(key, value string) bool { return value == "2 " && key != "A001200" })
	mustHold(t, s.Store, s.want)
	if after, err := s.Tally(everything); err != nil || after != before.Plus(change) || after.Live != 4 {
		t.Errorf("the tally is %v, and should be %v (%v)", after, before.Plus(change), err)
	}
}
