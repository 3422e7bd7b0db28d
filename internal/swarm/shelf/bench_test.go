package shelf

import (
	"fmt"
	"log/slog"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
)

// BenchmarkTally sums up keys as a node's store does, with the sums that the index asks for.
func BenchmarkTally(b *testing.B) {
	const keys = 50_000
	s, err := New(store.Options{FS: vfs.NewMem(), Incarnation: 1, Logger: slog.New(slog.DiscardHandler)}).OpenStore()
	if err != nil {
		b.Fatal(err)
	}
	b.Cleanup(func() {
		if err := s.Close(); err != nil {
			b.Error(err)
		}
	})
	var packer store.Packer
	for i := range keys {
		key := fmt.Appendf(nil, "Shash<http://example.org/%08d>\x00<http://example.org/p>\x00<http://example.org/o>\x00\x00", i)
		packer.Add(store.Entry{Key: key, Version: store.NewVersion(1, true)})
	}
	if _, err := s.Merge([][]byte{packer.Bytes}); err != nil {
		b.Fatal(err)
	}
	for b.Loop() {
		tally, err := s.Tally(region.Set{Spans: region.Spans{region.Prefix([]byte("S"))}})
		if err != nil || tally.Bare != keys {
			b.Fatalf("got %+v (%v)", tally, err)
		}
	}
}
