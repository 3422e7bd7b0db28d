package store

import (
	"bytes"
	"log/slog"
	"os"
	"path/filepath"
	"strconv"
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
	s, err = Open(options)
	must(t, err)
	if value, err := s.Record("r"); err != nil || string(value) != "\x03" {
		t.Errorf("the last record reads %q (%v)", value, err)
	}
	must(t, s.Close())
}

func TestALogWithZerosAheadSurvivesACrash(t *testing.T) {
	options := Options{FS: Disk, Dir: t.TempDir(), Incarnation: 1, Logger: slog.New(slog.DiscardHandler)}
	s, err := Open(options)
	must(t, err)
	defer func() { must(t, s.Close()) }()
	// The sizes take the log over the ends of pages and blocks, and its successor over those of its zeros.
	for i := range 200 {
		value := bytes.Repeat([]byte{byte(i)}, 1+i*i%4001)
		must(t, s.SetRecords(Record{strconv.Itoa(i), value}))
		must(t, s.Sync())
		if i%23 != 22 {
			continue
		}
		image := options
		image.Dir = t.TempDir()
		must(t, os.CopyFS(image.Dir, os.DirFS(options.Dir)))
		logs, err := filepath.Glob(filepath.Join(image.Dir, "*.log"))
		must(t, err)
		if log, err := os.ReadFile(logs[len(logs)-1]); err != nil || i < 100 && !bytes.HasSuffix(log, make([]byte, 16)) {
			t.Errorf("after %d syncs the log has no zeros ahead (%v)", i+1, err)
		}
		crashed, err := Open(image)
		must(t, err)
		records, err := crashed.Records("")
		if last, _ := crashed.Record(strconv.Itoa(i)); err != nil || len(records) != i+2 || !bytes.Equal(last, value) {
			t.Errorf("after %d syncs a crash leaves %d records (%v)", i+1, len(records), err)
		}
		must(t, crashed.Close())
	}
}
