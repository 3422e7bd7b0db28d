package sparqltest

import (
	"flag"
	"testing"

	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/source/memory"
)

var seeds = flag.Int("seeds", 60, "how many graphs TestRandom tries")

// newMemoryStore has tiny batches, so that small graphs cross their edges.
func newMemoryStore(*testing.T) source.Store {
	return memory.New(memory.Options{BatchSize: 3})
}

func TestW3C(t *testing.T) { RunW3C(t, newMemoryStore) }

func TestRandom(t *testing.T) { RunRandom(t, newMemoryStore, *seeds) }
