package store

import (
	"bytes"
	"maps"
	"math"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/triplemesh/triplemesh/internal/storage/region"
)

func pack(entries ...Entry) []byte {
	var packer Packer
	for _, e := range entries {
		packer.Add(e)
	}
	return packer.Bytes
}

func FuzzPackedEntries(f *testing.F) {
	good := pack(Entry{[]byte("Sa\x00\x00"), 3, []byte("v")}, Entry{[]byte("Sa\x00!\x00"), 2, nil})
	f.Add(good, pack(Entry{Key: []byte("C"), Version: math.MaxUint64}, Entry{Key: []byte("M")}))
	f.Add(good, good)
	f.Add(good[:len(good)-1], []byte{9, 0, 0, 0})
	for _, key := range []string{"", "\x00format", "\x00\xff\x01", "\xff"} {
		f.Add(pack(Entry{Key: []byte(key), Version: 1}), good)
	}
	s, err := Open(optionsOn(vfs.NewMem()))
	if err != nil {
		f.Fatal(err)
	}
	f.Cleanup(func() { _ = s.Close() })
	f.Fuzz(func(t *testing.T, a, b []byte) {
		var repacked Packer
		want := map[string]string{}
		refusal := Interleave([][]byte{a, b}, func(_ int, c *Chain) error {
			repacked.AddChain(c)
			want[string(c.Key)] = spell(Entry{c.Key, c.Versions[0], c.Value})
			return nil
		})
		changes, err := s.Merge([][]byte{a, b})
		if (err == nil) != (refusal == nil) {
			t.Fatalf("Merge gives %v, and Interleave %v", err, refusal)
		}
		if err != nil {
			mustHold(t, s, nil)
			return
		}
		mustHold(t, s, want)
		if tally, err := s.Tally(everything); err != nil || tally != changes[0].Plus(changes[1]) {
			t.Fatalf("the changes are %v, and the tally is %v (%v)", changes, tally, err)
		}
		if again, err := s.Merge([][]byte{repacked.Bytes}); err != nil || again[0] != (Tally{}) {
			t.Fatalf("merging them again changes %v (%v)", again, err)
		}
		must(t, s.forget(everything, false, func(Entry, uint64) bool { return true }))
		must(t, s.Compact(t.Context(), everything.Spans[0]))
	})
}

func TestSizesAreBounded(t *testing.T) {
	s := open(t, vfs.NewMem(), 1)
	key := bytes.Repeat([]byte{'S'}, MaxKeyBytes+1)
	if _, err := s.Merge([][]byte{pack(Entry{Key: key, Version: 1})}); err == nil {
		t.Error("a key that is too long is taken")
	}
	var packer Packer
	for i := range MaxMergeBytes/MaxKeyBytes + 1 {
		packer.Add(Entry{Key: append(key[:MaxKeyBytes-2], byte(i>>8), byte(i)), Version: 1})
	}
	if _, err := s.Merge([][]byte{packer.Bytes}); err == nil || !strings.Contains(err.Error(), "unpack to") {
		t.Errorf("%d bytes that unpack to a GiB: %v", len(packer.Bytes), err)
	}
	mustHold(t, s, nil)
}

func TestNoRegionReachesTheRecords(t *testing.T) {
	s := newSample(t, 0)
	defer func() { must(t, s.Close()) }()
	s.record("a record that looks like a tombstone", make([]byte, versionBytes))
	records := maps.Clone(s.want)
	s.put("A", 0, 3, -1)
	all := region.Set{Spans: region.Spans{{Lo: []byte{}, Hi: []byte{0xff}}}}
	if tally, err := s.Tally(all); err != nil || tally.Live+tally.Dead != 3 {
		t.Errorf("a scan finds %v (%v)", tally, err)
	}
	if e, err := s.Get(recordKey(formatRecord)); err != nil || e.Version != 0 {
		t.Errorf("Get finds %v (%v)", e, err)
	}
	must(t, second(s.Collect(all, func(Version) bool { return true })))
	must(t, s.Erase(all, nil))
	must(t, s.Erase(prefixSet("\x00a"), nil))
	mustHold(t, s.Store, records)
}
