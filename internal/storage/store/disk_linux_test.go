package store

import (
	"log/slog"
	"os"
	"path/filepath"
	"syscall"
	"testing"
)

func TestClosedLogsKeepNoSpaceInReserve(t *testing.T) {
	dir := t.TempDir()
	options := Options{FS: Disk, Dir: dir, Incarnation: 1, Logger: slog.New(slog.DiscardHandler)}
	s, err := Open(options)
	must(t, err)
	for i := range 4 {
		must(t, s.SetRecords(Record{"r", []byte{byte(i)}}))
		must(t, s.Sync())
		if i < 3 {
			must(t, s.db.Flush())
		}
	}
	must(t, s.Close())
	files, err := os.ReadDir(dir)
	must(t, err)
	for _, file := range files {
		var stat syscall.Stat_t
		must(t, syscall.Stat(filepath.Join(dir, file.Name()), &stat))
		if stat.Blocks*512 > 1<<20 {
			t.Errorf("%s has %d bytes, and takes %d", file.Name(), stat.Size, stat.Blocks*512)
		}
	}
	if logs, _ := filepath.Glob(filepath.Join(dir, "*.log")); len(logs) != 1 {
		t.Errorf("the logs that are left are %q", logs)
	} else if log, err := os.ReadFile(logs[0]); err != nil || len(log) > logHeaderBytes {
		t.Errorf("the last log has %d bytes (%v)", len(log), err)
	}
	s, err = Open(options)
	must(t, err)
	if value, err := s.Record("r"); err != nil || string(value) != "\x03" {
		t.Errorf("the last record reads %q (%v)", value, err)
	}
	must(t, s.Close())
}
