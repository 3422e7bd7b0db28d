// Package e2e tests Triplemesh as users meet it: it builds the binary once, and
// runs real node processes on loopback. Whatever a test starts ends with it.
package e2e

import (
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"
)

// Patience bounds every wait. Only a test that fails gets to use it up.
const Patience = 3 * time.Minute

const pollPause = 10 * time.Millisecond

// scratch holds the binary, and stands in for the user's home.
var scratch string

// Main runs a package's tests and removes the binary. Call it from TestMain.
func Main(m *testing.M) {
	var err error
	scratch, err = os.MkdirTemp("", "triplemesh-e2e-")
	if err != nil {
		panic(err)
	}
	defer func() { _ = os.RemoveAll(scratch) }()
	m.Run()
}

// Binary returns the path of the triplemesh command.
func Binary(t testing.TB) string {
	t.Helper()
	if scratch == "" {
		t.Fatal("TestMain must call e2e.Main")
	}
	path, err := build()
	if err != nil {
		t.Fatal(err)
	}
	return path
}

// Root returns the root of the repository.
func Root(t testing.TB) string {
	t.Helper()
	root, err := moduleRoot()
	if err != nil {
		t.Fatal(err)
	}
	return root
}

var moduleRoot = sync.OnceValues(func() (string, error) {
	goMod, err := exec.Command("go", "env", "GOMOD").Output()
	return filepath.Dir(strings.TrimSpace(string(goMod))), err
})

var build = sync.OnceValues(func() (string, error) {
	root, err := moduleRoot()
	if err != nil {
		return "", err
	}
	if err := noteSources(root); err != nil {
		return "", err
	}
	path := filepath.Join(scratch, "bin", "triplemesh")
	// Without debug information it links in half the time, and panics still name their lines.
	command := exec.Command("go", slices.Concat([]string{"build", "-buildvcs=false", "-ldflags=-w"}, raceFlags(), []string{"-o", path, "./cmd/triplemesh"})...)
	if raceReports != "" {
		command.Env = append(os.Environ(), "CGO_ENABLED=1")
	}
	command.Dir = root
	if output, err := command.CombinedOutput(); err != nil {
		return "", fmt.Errorf("building the binary: %w\n%s", err, output)
	}
	return path, nil
})

// noteSources lists the folders of the sources, because go test reuses an earlier
// result unless something that the test looked at has changed.
func noteSources(root string) error {
	return filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() && path != root && strings.HasPrefix(entry.Name(), ".") {
			return fs.SkipDir
		}
		return err
	})
}

// Eventually waits until a condition holds. If it never does, the test fails with what describe says.
func Eventually(t testing.TB, holds func() bool, describe func() string) {
	t.Helper()
	for deadline := time.Now().Add(Patience); !holds(); time.Sleep(pollPause) {
		if time.Now().After(deadline) {
			t.Fatalf("after %v: %s", Patience, describe())
		}
	}
}

// OnlyIfLarge skips a test that takes minutes, unless TRIPLEMESH_LARGE is set, as the given make target does.
func OnlyIfLarge(t testing.TB, target string) {
	t.Helper()
	if os.Getenv("TRIPLEMESH_LARGE") == "" {
		t.Skipf("run by `make %s`", target)
	}
}

// Need skips a test whose outside tool does not work, or fails it where CI=true.
func Need(t testing.TB, what string, probe *exec.Cmd) {
	t.Helper()
	output, err := probe.CombinedOutput()
	switch {
	case err == nil:
	case os.Getenv("CI") == "true":
		t.Fatalf("this test needs %s: %v\n%s", what, err, output)
	default:
		t.Skipf("this test needs %s, which .ci/run installs: %v", what, err)
	}
}
