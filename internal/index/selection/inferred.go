package selection

import (
	"bytes"

	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
)

// An inferred triple is a quad in quadkey.InferredGraph. A read that asks for
// them shows each in the unnamed graph, unless its twin, the same triple, is
// asserted there. In Atlas the twin's key comes just before, so the holder can
// tell. Where it cannot, it sends the row as it is stored and the reader looks.

var inferredGraph = []byte(quadkey.InferredGraph)

func isInferred(row *quadkey.Row) bool {
	return string(row[source.Graph]) == string(quadkey.InferredGraph)
}

// showInferred moves an inferred row to the unnamed graph, unless its twin has just been
// visited. sure is false if the reader must have the row as it is stored.
func (s *selector) showInferred(key []byte, row *quadkey.Row) (shown, sure bool) {
	if len(row[source.Graph]) == 0 {
		s.lastUnnamed = append(s.lastUnnamed[:0], key[:len(key)-1]...)
	}
	if !isInferred(row) {
		return true, true
	}
	row[source.Graph] = nil
	if key[0] == keyspace.CAN {
		return true, false
	}
	triple := key[:len(key)-len(inferredGraph)-1]
	return !bytes.Equal(triple, s.lastUnnamed), !liesAmong(s.part.Spans[0].Lo, triple) && !quadkey.IsReference(row[source.Object])
}
