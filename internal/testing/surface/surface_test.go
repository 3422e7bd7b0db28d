// Package surface holds the program to what each release has offered: exported Go names with their
// signatures, verbs, flags, routes and metrics. testdata has a list for each release, which `make surface` writes.
package surface

import (
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/testing/e2e"
)

var (
	releaseName    = flag.String("release", "", "write the list of the release with this name")
	releaseSources = flag.String("sources", "", "the folder with that release's sources")
)

func TestMain(m *testing.M) { e2e.Main(m) }

// surfaceOf returns, in order, a line for each thing that some sources and the program built from them offer.
func surfaceOf(t *testing.T, sources, program string) []string {
	node := e2e.StartProgram(t, program, t.TempDir())
	lines := slices.Concat(exportedNames(t, sources), verbsAndFlags(t, program), routes(t, sources, node), metrics(t, node))
	slices.Sort(lines)
	return slices.Compact(lines)
}

func TestNothingThatWasReleasedIsGone(t *testing.T) {
	lists, err := filepath.Glob(filepath.Join("testdata", "*.txt"))
	if err != nil || len(lists) == 0 {
		t.Fatalf("testdata has no lists (%v)", err)
	}
	present := surfaceOf(t, e2e.Root(t), e2e.Binary(t))
	for _, list := range lists {
		released, err := os.ReadFile(list)
		if err != nil {
			t.Fatal(err)
		}
		for line := range strings.Lines(string(released)) {
			line = strings.TrimSpace(line)
			if _, found := slices.BinarySearch(present, line); !found {
				t.Errorf("%s has this, which is gone or has changed: %s", list, line)
			}
		}
	}
}

func TestWriteTheListOfARelease(t *testing.T) {
	if *releaseName == "" {
		t.Skip("run by `make surface`")
	}
	program := filepath.Join(t.TempDir(), "triplemesh")
	goTool(t, *releaseSources, "build", "-buildvcs=false", "-ldflags=-w", "-o", program, "./cmd/triplemesh")
	list := strings.Join(surfaceOf(t, *releaseSources, program), "\n") + "\n"
	if err := os.WriteFile(filepath.Join("testdata", *releaseName+".txt"), []byte(list), 0o644); err != nil {
		t.Fatal(err)
	}
}

// goTool returns what a go command prints.
func goTool(t *testing.T, dir string, args ...string) string {
	t.Helper()
	var messages strings.Builder
	command := exec.Command("go", args...)
	command.Dir, command.Stderr = dir, &messages
	output, err := command.Output()
	if err != nil {
		t.Fatalf("%v: %v\n%s", command, err, &messages)
	}
	return string(output)
}
