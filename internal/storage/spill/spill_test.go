package spill

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/base/memory"
)

func create(t *testing.T, s *Space, text string) File {
	t.Helper()
	f, err := s.Create()
	if err == nil {
		_, err = f.Write([]byte(text))
	}
	if err != nil {
		t.Fatal(err)
	}
	return f
}

func TestFilesShareTheLimitAndLeaveNothing(t *testing.T) {
	folder := t.TempDir()
	s := New(folder, 10)
	first, second := create(t, s, "abcdef"), create(t, s, "gh")
	if _, err := second.Write([]byte("ijk")); !errors.Is(err, ErrFull) {
		t.Errorf("past the limit: %v", err)
	}
	_, err := second.Write([]byte("ij"))
	read := make([]byte, 3)
	_, readErr := second.ReadAt(read, 1)
	if err := errors.Join(err, readErr, first.Close(), create(t, s, "abcdef").Close(), second.Close()); err != nil || string(read) != "hij" {
		t.Errorf("read %q, %v", read, err)
	}
	left, err := os.ReadDir(folder)
	if bytes, files := s.Usage(); bytes != 0 || files != 0 || len(left) > 0 || err != nil {
		t.Errorf("%d bytes in %d files are counted, and the folder has %v (%v)", bytes, files, left, err)
	}
}

func TestAMissingFolderIsAnError(t *testing.T) {
	if _, err := New(filepath.Join(t.TempDir(), "gone"), 10).Create(); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("got %v", err)
	}
}

func TestFilesLeaveAsMuchOfTheDiskAsTheyTake(t *testing.T) {
	s := New(t.TempDir(), 1<<40)
	s.freeBytes = func() int64 { return 5*checkedBytes - s.used.Load() }
	f := create(t, s, strings.Repeat("a", 2*checkedBytes))
	if _, err := f.Write(make([]byte, checkedBytes)); !errors.Is(err, ErrFull) || !errors.Is(err, memory.ErrExhausted) {
		t.Errorf("past half of the disk: %v", err)
	}
	if err := f.Close(); err != nil || s.used.Load() != 0 {
		t.Errorf("%d bytes are counted, %v", s.used.Load(), err)
	}
}
