// Package layers holds the repository to its layout. docs/packages.md explains the layers.
package layers

import (
	"go/build"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

const module = "github.com/triplemesh/triplemesh/"

var repository = filepath.Join("..", "..", "..")

// layers are folders, lowest first. A package may import those of its own layer and of earlier ones.
var layers = [][]string{
	{"internal/base"},
	{"protocol"},
	{"internal/format", "rdf"},
	{"internal/rights"},
	{"internal/storage", "pht"},
	{"internal/net", "bootstrap"},
	{"internal/shard"},
	{"dht"},
	{"internal/sparql"},
	{"internal/shacl"},
	{"internal/index", "protocol/can"},
	{"internal/subscribe", "internal/reason"},
	{"internal/swarm"},
	{"internal/api"},
	{"node"},
	{"internal/sim"},
	{"cmd"},
	{"internal/testing", "internal/tools"},
}

func within(pkg, folder string) bool { return pkg == folder || strings.HasPrefix(pkg, folder+"/") }

// layerOf goes by the deepest folder that has the package, and returns -1 if none has.
func layerOf(pkg string) int {
	found, depth := -1, 0
	for i, layer := range layers {
		for _, folder := range layer {
			if within(pkg, folder) && len(folder) > depth {
				found, depth = i, len(folder)
			}
		}
	}
	return found
}

// supportsTests holds for a package that only tests may import. It may itself import any other.
func supportsTests(pkg string) bool { return strings.HasSuffix(pkg, "test") }

// packages returns the imports of every package, without those of its tests, on any of the systems that are released.
func packages(t *testing.T) map[string][]string {
	imports := map[string][]string{}
	err := fs.WalkDir(os.DirFS(repository), ".", func(pkg string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.IsDir() || pkg == "." {
			return err
		}
		if strings.HasPrefix(entry.Name(), ".") || entry.Name() == "testdata" {
			return fs.SkipDir
		}
		for _, system := range []string{"linux", "darwin", "windows"} {
			context := build.Default
			context.GOOS = system
			if found, err := context.ImportDir(filepath.Join(repository, pkg), 0); err == nil {
				imports[pkg] = slices.Compact(slices.Sorted(slices.Values(append(imports[pkg], found.Imports...))))
			}
		}
		return nil
	})
	if err != nil || len(imports["internal/shard"]) == 0 {
		t.Fatalf("found %d packages (%v)", len(imports), err)
	}
	return imports
}

func TestImportsPointToEarlierLayers(t *testing.T) {
	for pkg, imports := range packages(t) {
		if layerOf(pkg) < 0 {
			t.Errorf("%s is in no layer", pkg)
		}
		for _, path := range imports {
			imported, ours := strings.CutPrefix(path, module)
			if ours && !supportsTests(pkg) && layerOf(imported) > layerOf(pkg) {
				t.Errorf("%s imports %s, of a later layer", pkg, imported)
			}
			if ours && supportsTests(imported) && !supportsTests(pkg) && layerOf(pkg) < layerOf("internal/sim") {
				t.Errorf("%s imports %s, which is for tests", pkg, imported)
			}
		}
	}
}

func TestLayersKnowNothingOfWhatIsNotTheirs(t *testing.T) {
	outsideWorld := []string{"github.com/libp2p", "net", "os", "crypto/rand", module + "bootstrap", module + "internal/net/link"}
	rules := []struct {
		why       string
		folders   []string
		forbidden []string
	}{
		{
			"runs in the simulator", []string{"internal/shard", "dht", "pht", "protocol/can", "internal/index", "internal/subscribe", "internal/reason", "internal/swarm"},
			outsideWorld,
		},
		{"draws from the runtime", []string{"internal/shard", "dht", "pht", "protocol/can", "internal/index", "internal/subscribe", "internal/swarm"}, []string{"math/rand"}},
		{"knows no database", []string{"internal/sparql"}, []string{module + "internal/shard", module + "internal/storage", module + "internal/net"}},
		{"knows no quads", []string{"internal/storage", "internal/net", "internal/shard"}, []string{module + "rdf", module + "internal/format"}},
	}
	for pkg, imports := range packages(t) {
		for _, rule := range rules {
			if supportsTests(pkg) || !slices.ContainsFunc(rule.folders, func(folder string) bool { return within(pkg, folder) }) {
				continue
			}
			for _, path := range imports {
				if slices.ContainsFunc(rule.forbidden, func(folder string) bool { return within(path, folder) }) {
					t.Errorf("%s %s, and imports %s", pkg, rule.why, path)
				}
			}
		}
	}
}
