package swarm

import (
	"go/build"
	"path/filepath"
	"strings"
	"testing"
)

const module = "github.com/triplemesh/triplemesh/"

func importsOf(t *testing.T, pkg string) []string {
	t.Helper()
	found, err := build.ImportDir(filepath.Join("..", "..", pkg), 0)
	if err != nil {
		t.Fatal(err)
	}
	return found.Imports
}

func TestImportsPointOneWay(t *testing.T) {
	layers := []string{
		"rdf", "internal/store", "internal/shard", "dht", "protocol/can", "internal/balance", "internal/graph",
		"internal/subscribe", "internal/reason", "internal/swarm", "node", "cmd/triplemesh",
	}
	for i, lower := range layers {
		for _, path := range importsOf(t, lower) {
			for _, higher := range layers[i+1:] {
				if path == module+higher {
					t.Errorf("%s imports %s", lower, higher)
				}
			}
		}
	}
}

func TestLogicKnowsNoNetworkAndSPARQLNoDatabase(t *testing.T) {
	forbidden := map[string][]string{
		"internal/shard dht pht protocol/can internal/balance internal/graph": {"github.com/libp2p/", "net", "os", "math/rand", module + "bootstrap"},
		"internal/swarm internal/subscribe":                                   {"github.com/libp2p/", "net", "math/rand", module + "bootstrap"},
		"internal/sparql internal/sparql/plan internal/sparql/eval":           {module + "internal/shard", module + "internal/store", module + "internal/graph"},
	}
	for packages, prefixes := range forbidden {
		for pkg := range strings.FieldsSeq(packages) {
			for _, path := range importsOf(t, pkg) {
				for _, prefix := range prefixes {
					if strings.HasPrefix(path, prefix) {
						t.Errorf("%s imports %s", pkg, path)
					}
				}
			}
		}
	}
}
