package copies

import (
	"log/slog"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

func TestANewCopyKeepsNoPutThatItsSourceHasOutlived(t *testing.T) {
	const floor = 50
	put := func(stamp uint64) store.Version { return store.NewVersion(stamp, true) }
	deleted := func(stamp uint64) store.Version { return store.NewVersion(stamp, false) }
	cases := []struct {
		key               string
		own, source, want store.Version
	}{
		{"Sa only at the source", 0, put(10), put(10)},
		{"Sb collected", put(20), 0, deleted(floor)},
		{"Sc collected, with an older tombstone about", put(20), deleted(10), deleted(floor)},
		{"Sd the same", put(20), put(20), put(20)},
		{"Se put again", put(20), put(30), put(30)},
		{"Sf above the floor", put(60), deleted(10), put(60)},
		{"Sg deleted", put(20), deleted(70), deleted(70)},
		{"Sh only at the source", 0, put(80), put(80)},
	}
	var own, page store.Packer
	for _, c := range cases {
		if c.own != 0 {
			own.Add(store.Entry{Key: []byte(c.key), Version: c.own})
		}
		if c.source != 0 {
			page.Add(store.Entry{Key: []byte(c.key), Version: c.source})
		}
	}
	must := func(_ any, err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	s, err := store.Open(store.Options{FS: vfs.NewMem(), Incarnation: 1, Logger: slog.New(slog.DiscardHandler)})
	must(s, err)
	defer func() { must(nil, s.Close()) }()
	must(s.Merge([][]byte{own.Bytes}))

	whole := &protocol.Region{Lo: []byte("S"), Hi: []byte("T")}
	table, c := openTable(t, s), &Copy{standing: meta.Pending, Shard: &protocol.Shard{Region: whole}}
	entries, err := table.reconcile(c, Page{Answer: &protocol.Answer{Output: page.Bytes, Floor: floor}, Covers: region.Of(whole)})
	must(entries, err)
	must(s.Merge([][]byte{entries}))
	for _, c := range cases {
		if got, err := s.Get([]byte(c.key)); err != nil || got.Version != c.want {
			t.Errorf("%s: version %d, want %d (%v)", c.key, got.Version, c.want, err)
		}
	}
}
