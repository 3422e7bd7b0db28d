package quadkey

import (
	"testing"

	"github.com/cespare/xxhash/v2"

	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/rdf"
)

func TestSumsTellTheGraphOfAKey(t *testing.T) {
	const hash = 7
	for _, graph := range []rdf.Term{"", InferredGraph, "<x:g>"} {
		new(Encoder).Keys(rdf.Quad{S: "<x:s>", P: "<x:p>", O: `"text"`, G: graph}, func(key, _ []byte) {
			want := store.KeySums{Asserted: hash, Graphs: xxhash.Sum64String(string(graph))}
			inAtlas := key[0] != keyspace.CAN
			if graph == "" {
				want.Graphs = 0
			}
			if inAtlas && graph == "" {
				want.Bare = 1
			}
			if inAtlas && graph == InferredGraph {
				want.Inferred, want.Asserted = 1, 0
			}
			if got := Sums(key, hash); got != want {
				t.Errorf("%q gives %+v, want %+v", key, got, want)
			}
		})
	}
}
