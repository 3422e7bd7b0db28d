package writing

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/index/rowcodec"
	"github.com/triplemesh/triplemesh/rdf"
)

func TestWritesDoNotShareAChunkThatCouldNotBeReadBack(t *testing.T) {
	var rows rowcodec.Writer
	q := rdf.Quad{S: "<x:s>", P: "<x:p>", O: rdf.Literal(strings.Repeat("a", 5000))}
	for range 1000 {
		rows.AddQuad(1, q)
	}
	small := [][]byte{chunkOf(rows.Bytes)}
	joined, _, err := joinChunks(slices.Repeat(small, 6))
	err = errors.Join(err, Changes(joined, func(rdf.Quad, bool) {}))
	if err != nil {
		t.Errorf("six chunks of 5 MB gave %v", err)
	}
	if _, _, err := joinChunks(slices.Repeat(small, 7)); !errors.Is(err, errLargeChunk) {
		t.Errorf("seven gave %v", err)
	}
}
