package store

import (
	"log/slog"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
)

func TestKeySumsFollowTheLiveEntries(t *testing.T) {
	sumKey := func(key []byte, _ uint64) KeySums { return KeySums{1, 2, 3, uint64(len(key))} }
	s, err := Open(Options{FS: vfs.NewMem(), Incarnation: 1, Logger: slog.New(slog.DiscardHandler), SumKey: sumKey})
	must(t, err)
	defer func() { must(t, s.Close()) }()
	var total Tally
	for _, step := range []struct {
		entry Entry
		want  KeySums
	}{
		{Entry{Key: []byte("a"), Version: NewVersion(1, true)}, KeySums{1, 2, 3, 1}},
		{Entry{Key: []byte("bcd"), Version: NewVersion(1, true)}, KeySums{2, 4, 6, 4}},
		{Entry{Key: []byte("bcd"), Version: NewVersion(2, true)}, KeySums{2, 4, 6, 4}},
		{Entry{Key: []byte("a"), Version: NewVersion(3, false)}, KeySums{1, 2, 3, 3}},
	} {
		changes, err := s.Merge([][]byte{pack(step.entry)})
		must(t, err)
		total = total.Plus(changes[0])
		if counted, err := s.Tally(everything); err != nil || counted != total || total.KeySums != step.want {
			t.Errorf("after %v the changes add up to %v and the store to %v (%v), want %v", step.entry, total, counted, err, step.want)
		}
	}
}
