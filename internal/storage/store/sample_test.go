package store

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/triplemesh/triplemesh/internal/storage/region"
)

func optionsOn(fs vfs.FS) Options {
	return Options{FS: fs, Dir: "store", Incarnation: 1, Logger: slog.New(slog.DiscardHandler)}
}

func prefixSet(p string) region.Set { return region.Set{Spans: region.Spans{region.Prefix([]byte(p))}} }

func noRest(int64) error { return nil }

// sample is a store, and what it should hold: the stored value of each key, records too.
type sample struct {
	*Store
	t      *testing.T
	fs     *vfs.MemFS
	random *rand.Rand
	stamp  uint64
	want   map[string]string
}

func newSample(t *testing.T, limit int64) *sample {
	s := &sample{t: t, fs: vfs.NewCrashableMem(), random: rand.New(rand.NewPCG(2, 2)), want: map[string]string{}}
	o := optionsOn(s.fs)
	o.Incarnation, o.Limit = 7, limit
	var err error
	s.Store, err = Open(o)
	must(t, err)
	return s
}

// put writes the keys with a range of numbers. A negative size makes tombstones.
func (s *sample) put(space string, from, to, size int) {
	s.t.Helper()
	var packer Packer
	s.stamp++
	for i := from; i < to; i++ {
		e := Entry{fmt.Appendf(nil, "%s%06d", space, i), NewVersion(s.stamp, size >= 0), make([]byte, max(size, 0))}
		for j := range e.Value {
			e.Value[j] = byte(s.random.Uint32())
		}
		packer.Add(e)
		s.want[string(e.Key)] = spell(e)
	}
	_, err := s.Merge([][]byte{packer.Bytes})
	must(s.t, err)
}

func (s *sample) record(name string, value []byte) {
	must(s.t, s.SetRecords(Record{name, value}))
	s.want["\x00"+name] = string(value)
	if value == nil {
		delete(s.want, "\x00"+name)
	}
}

func (s *sample) erase(prefix string) {
	must(s.t, s.Erase(prefixSet(prefix), nil))
	maps.DeleteFunc(s.want, func(key, _ string) bool { return strings.HasPrefix(key, prefix) })
}

// fill leaves compacted, flushed and ingested tables, deletions in both tables and the log, and a log of several blocks.
func (s *sample) fill() *sample {
	s.record("kept", []byte("old"))
	s.record("dropped", []byte("soon"))
	s.put("A", 0, 1500, 60)
	s.put("B", 0, 200, 60)
	must(s.t, s.Compact(context.Background(), everything.Spans[0]))
	s.erase("B")
	s.put("A", 100, 120, -1)
	s.record("kept", []byte("newer"))
	must(s.t, s.db.Flush())
	s.put("B", 0, 150, 2000)
	s.erase("A0014")
	s.record("dropped", nil)
	for i := range 40 {
		s.put("C", i, i+1, []int{10, 300, 9000}[i%3])
		must(s.t, s.Sync())
	}
	return s
}

func spell(e Entry) string { return fmt.Sprint(e.Version, " ", string(e.Value)) }

// dump reads all but the format record.
func dump(s *Store) (map[string]string, error) {
	found := map[string]string{}
	records, err := s.Records("")
	for _, r := range records {
		if r.Name != formatRecord {
			found["\x00"+r.Name] = string(r.Value)
		}
	}
	return found, errors.Join(err, s.Scan(everything, func(e Entry) bool {
		found[string(e.Key)] = spell(e)
		return true
	}))
}

func mustHold(t *testing.T, s *Store, want map[string]string) {
	t.Helper()
	if found, err := dump(s); err != nil || !maps.Equal(found, want) {
		t.Fatalf("the store has %d keys, and should have %d, or their values differ (%v)", len(found), len(want), err)
	}
}

func powerCut(fs *vfs.MemFS) *vfs.MemFS { return fs.CrashClone(vfs.CrashCloneCfg{}) }

// images returns the sample's disk after a power cut, and after a clean stop.
func (s *sample) images() (crashed, stopped *vfs.MemFS) {
	crashed = powerCut(s.fs)
	must(s.t, s.Close())
	// A crash may leave files that are no longer needed, but a stop leaves their removal to be synced.
	dir, err := s.fs.OpenDir("store")
	must(s.t, err)
	must(s.t, errors.Join(dir.Sync(), dir.Close()))
	return crashed, powerCut(s.fs)
}

// files returns the contents of a store's files, but for its empty lock.
func files(t *testing.T, fs vfs.FS) map[string]string {
	t.Helper()
	names, err := fs.List("store")
	must(t, err)
	found := map[string]string{}
	for _, name := range slices.DeleteFunc(names, func(name string) bool { return name == "ingest" || name == "LOCK" }) {
		file, err := fs.Open("store/" + name)
		must(t, err)
		data, err := io.ReadAll(file)
		must(t, errors.Join(err, file.Close()))
		found[name] = string(data)
	}
	return found
}

// largest returns the name of the largest file with a suffix.
func largest(t *testing.T, fs vfs.FS, suffix string) (name string) {
	all := files(t, fs)
	for _, other := range slices.Sorted(maps.Keys(all)) {
		if strings.HasSuffix(other, suffix) && len(all[other]) > len(all[name]) {
			name = other
		}
	}
	return name
}

func mustName(t *testing.T, err error, file string) {
	t.Helper()
	if !errors.Is(err, ErrDamaged) || !strings.Contains(err.Error(), file) {
		t.Fatalf("got %v, and want damage in %s", err, file)
	}
}
