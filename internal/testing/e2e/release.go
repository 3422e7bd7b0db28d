package e2e

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"
)

// releaseCommit is the first release. It speaks level 1, and its stores have format 1.
const releaseCommit = "190fbbd"

// Release returns the path of the first release's triplemesh command, built from git.
// Without that commit the test is skipped, or fails where CI=true.
func Release(t testing.TB) string {
	t.Helper()
	if scratch == "" {
		t.Fatal("TestMain must call e2e.Main")
	}
	root := Root(t)
	output, err := git(root, "cat-file", "-e", releaseCommit+"^{commit}").CombinedOutput()
	if err != nil {
		missing := fmt.Sprintf("this test needs git, and a clone whose history has commit %s: %v\n%s", releaseCommit, err, output)
		if os.Getenv("CI") == "true" {
			t.Fatal(missing)
		}
		t.Skip(missing)
	}
	path, err := buildRelease()
	if err != nil {
		t.Fatal(err)
	}
	return path
}

func git(root string, args ...string) *exec.Cmd {
	return exec.Command("git", append([]string{"-C", root}, args...)...)
}

// buildRelease keeps the command in bin, since a commit never changes and Go would compile it anew in each new folder.
var buildRelease = sync.OnceValues(func() (string, error) {
	root, err := moduleRoot()
	if err != nil {
		return "", err
	}
	kept := filepath.Join(root, "bin", "triplemesh-"+releaseCommit)
	if _, err := os.Stat(kept); err == nil {
		return kept, nil
	}
	sources := filepath.Join(scratch, "release")
	if err := errors.Join(os.MkdirAll(sources, 0o755), os.MkdirAll(filepath.Dir(kept), 0o755)); err != nil {
		return "", err
	}
	archive, draft := sources+".tar", fmt.Sprintf("%s.%d", kept, os.Getpid())
	for _, step := range []*exec.Cmd{
		git(root, "archive", "--output", archive, releaseCommit),
		exec.Command("tar", "-xf", archive),
		exec.Command("go", "build", "-buildvcs=false", "-ldflags=-w", "-o", draft, "./cmd/triplemesh"),
	} {
		step.Dir = sources
		if output, err := step.CombinedOutput(); err != nil {
			return "", fmt.Errorf("building the release: %v: %w\n%s", step, err, output)
		}
	}
	return kept, os.Rename(draft, kept)
})
