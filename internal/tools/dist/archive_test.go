package main

import (
	"archive/zip"
	"bytes"
	"io/fs"
	"testing"
	"testing/fstest"
	"time"
)

// The tarballs are unpacked by make test-install, which cannot try the package for Windows.
func TestZipHoldsItsFiles(t *testing.T) {
	packed, err := zipped(below("top", []file{{"run.exe", 0o755, []byte("program")}, {"docs/a.md", 0o644, nil}}), time.Now())
	if err != nil {
		t.Fatal(err)
	}
	archive, err := zip.NewReader(bytes.NewReader(packed), int64(len(packed)))
	if err != nil {
		t.Fatal(err)
	}
	if err := fstest.TestFS(archive, "top/run.exe", "top/docs/a.md"); err != nil {
		t.Error(err)
	}
	if content, err := fs.ReadFile(archive, "top/run.exe"); string(content) != "program" {
		t.Errorf("the program is %q, %v", content, err)
	}
}

func TestDebianVersions(t *testing.T) {
	for version, want := range map[string]string{
		"1.2.3": "1.2.3", "1.2.3-rc.1": "1.2.3~rc.1", "0.0.0-20260102030405-0123456789ab+dirty": "0.0.0~20260102030405.0123456789ab+dirty",
	} {
		if got := debianVersion(version); got != want {
			t.Errorf("%s becomes %s, not %s", version, got, want)
		}
	}
}
