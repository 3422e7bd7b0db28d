// Package w3c supports tests: it finds the public test data, reads the
// manifests of the W3C suites, and compares graphs.
package w3c

import (
	"archive/tar"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"sync"
	"testing"
	"testing/fstest"
)

// DataDir returns the folder of public test data: TRIPLEMESH_TESTDATA, or else
// ../shared/data. A relative path starts at the repository's root. If the
// folder is absent the test is skipped, or fails where CI=true.
func DataDir(t testing.TB) string {
	t.Helper()
	dir := os.Getenv("TRIPLEMESH_TESTDATA")
	if dir == "" {
		dir = filepath.Join("..", "shared", "data")
	}
	if !filepath.IsAbs(dir) {
		root, err := repositoryRoot()
		if err != nil {
			t.Fatal(err)
		}
		dir = filepath.Join(root, dir)
	}
	if _, err := os.Stat(dir); err != nil {
		stop := t.Skipf
		if os.Getenv("CI") == "true" {
			stop = t.Fatalf
		}
		stop("no test data (%v); set TRIPLEMESH_TESTDATA to its folder", err)
	}
	return dir
}

func repositoryRoot() (string, error) {
	dir, err := os.Getwd()
	if err != nil {
		return "", err
	}
	for ; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir, nil
		}
	}
	return "", errors.New("no go.mod above the working directory")
}

var suites struct {
	once  sync.Once
	files fs.FS
	err   error
}

// Suites returns the W3C suites, laid out as in the repository w3c/rdf-tests:
// "sparql/sparql11/manifest-all.ttl", for one. They are unpacked once, in memory.
func Suites(t testing.TB) fs.FS {
	t.Helper()
	name := filepath.Join(DataDir(t), "w3c-rdf-tests.tar.gz")
	suites.once.Do(func() { suites.files, suites.err = Unpack(name) })
	if suites.err != nil {
		t.Fatal(suites.err)
	}
	return suites.files
}

// Unpack reads the files of a .tar.gz archive into memory.
func Unpack(name string) (fstest.MapFS, error) {
	file, err := os.Open(name)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	plain, err := gzip.NewReader(file)
	if err != nil {
		return nil, fmt.Errorf("unpacking %s: %w", name, err)
	}
	files := fstest.MapFS{}
	for archive := tar.NewReader(plain); ; {
		header, err := archive.Next()
		if errors.Is(err, io.EOF) {
			return files, nil
		}
		if err == nil && header.Typeflag == tar.TypeReg {
			entry := &fstest.MapFile{Mode: 0o444}
			entry.Data, err = io.ReadAll(archive)
			files[path.Clean(header.Name)] = entry
		}
		if err != nil {
			return nil, fmt.Errorf("unpacking %s: %w", name, err)
		}
	}
}
