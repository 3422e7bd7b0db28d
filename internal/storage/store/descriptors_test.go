package store

import (
	"log/slog"
	"os"
	"sync/atomic"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/triplemesh/triplemesh/internal/base/errno"
)

func TestAPassingLackOfDescriptorsIsWaitedOut(t *testing.T) {
	var refusals atomic.Int32
	fs := errorfs.Wrap(vfs.NewMem(), errorfs.InjectorFunc(func(op errorfs.Op) error {
		if (op.Kind == errorfs.OpCreate || op.Kind == errorfs.OpReuseForWrite) && refusals.Add(-1) >= 0 {
			return &os.PathError{Op: "open", Path: op.Path, Err: errno.ProcessOutOfFiles}
		}
		return nil
	}))
	s, err := Open(Options{FS: fs, Dir: "store", Incarnation: 1, Logger: slog.New(slog.DiscardHandler)})
	if err != nil {
		t.Fatal(err)
	}
	// The later flushes reuse logs.
	for range 4 {
		refusals.Store(2)
		if err := s.SetRecords(Record{"name", []byte("value")}); err != nil {
			t.Fatal(err)
		}
		if err := s.flush(t.Context()); err != nil || refusals.Load() >= 0 {
			t.Fatalf("a flush ends in %v, with %d refusals to go", err, refusals.Load())
		}
	}
	if err := s.Close(); err != nil {
		t.Error(err)
	}
}
