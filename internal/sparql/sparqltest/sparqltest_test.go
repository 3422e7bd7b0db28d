package sparqltest

import (
	"testing"

	"github.com/triplemesh/triplemesh/internal/source"
	"github.com/triplemesh/triplemesh/internal/source/memory"
	"github.com/triplemesh/triplemesh/internal/sparql/expr"
)

// newMemoryStore has tiny batches, so that small graphs cross their edges.
func newMemoryStore(*testing.T) source.Store {
	return memory.New(memory.Options{Filter: expr.CompileFilter, BatchSize: 3})
}

func TestW3C(t *testing.T) { RunW3C(t, newMemoryStore) }
