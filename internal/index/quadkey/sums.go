package quadkey

import (
	"bytes"

	"github.com/cespare/xxhash/v2"

	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/storage/store"
)

// Sums returns what a live entry adds to its shard's tally. It is the store's Options.SumKey.
// Holders answer many counts from these sums, without reading the keys:
//
//   - Bare counts the keys of Atlas in the unnamed graph, whose last field is empty.
//   - Inferred counts the keys of Atlas in InferredGraph.
//   - Asserted sums the hashes of all other keys. Writing a quad again does not change it.
//   - Graphs sums the GraphMark of each key's graph.
//
// The sums are sent and stored, so they are part of the format. They are taken of the keys of every space.
func Sums(key []byte, hash uint64) (sums store.KeySums) {
	if n := len(key); n >= 2 && key[n-1]|key[n-2] == 0 {
		sums.Bare = 1
	}
	if IsInferred(key) {
		sums.Inferred = 1
	} else {
		sums.Asserted = hash
	}
	sums.Graphs = GraphMark(graphOf(key))
	return sums
}

// graphOf returns the field of a quad's key that has its graph: the first in the CAN, and otherwise the last.
func graphOf(key []byte) []byte {
	if len(key) > 0 && key[0] == keyspace.CAN {
		return key[1:max(1, bytes.IndexByte(key, 0))]
	}
	rest := key[:max(0, len(key)-1)]
	return rest[bytes.LastIndexByte(rest, 0)+1:]
}

// GraphMark returns 0 for the unnamed graph, and a hash of any other.
func GraphMark(graph []byte) uint64 {
	if len(graph) == 0 {
		return 0
	}
	return xxhash.Sum64(graph)
}

// IsInferred reports whether a key's last field is InferredGraph.
func IsInferred(key []byte) bool {
	const ending = "\x00" + string(InferredGraph) + "\x00"
	return len(key) >= len(ending) && string(key[len(key)-len(ending):]) == ending
}
