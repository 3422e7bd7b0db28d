package selection

import (
	"bytes"
	"unsafe"

	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/rights"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

// screen keeps a selection to the graphs that its reader may read.
type screen struct {
	rights.Filter
	// last is the graph of the last row, and shown the verdict on it.
	last  []byte
	shown bool
}

func newScreen(within *protocol.GraphSet) screen {
	filter := rights.FilterOf(within)
	return screen{Filter: filter, shown: filter.Passes("")}
}

// shows passes every inferred triple, since a reader who may not see those does not ask for them.
func (s *screen) shows(row *quadkey.Row) bool {
	graph := row[source.Graph]
	if !bytes.Equal(graph, s.last) {
		s.last = append(s.last[:0], graph...)
		// The filter does not keep the term.
		s.shown = s.Passes(rdf.Term(unsafe.String(unsafe.SliceData(graph), len(graph)))) || isInferred(row)
	}
	return s.shown
}

// firstIfSole returns the graph of the part's first quad if that holds all of so many named quads, going by the sum of their marks, or nil.
func (s *selector) firstIfSole(quads, marks uint64) (sole []byte) {
	if len(s.part.Spans) == 0 {
		return nil
	}
	s.part.Peek(s.part.Spans[0], func(e store.Entry) bool {
		if row := s.decode(e, false); row != nil && len(row[source.Graph]) > 0 && !isInferred(row) && quads*quadkey.GraphMark(row[source.Graph]) == marks {
			sole = bytes.Clone(row[source.Graph])
		}
		return false
	})
	return sole
}

// countScreened returns how many of a shard's named quads are selected, if they all have one graph. Otherwise it returns them all.
func (s *selector) countScreened(named, marks uint64) (n uint64, known bool) {
	if !s.part.Whole {
		return named, false // its keys have to be read anyway
	}
	sole := s.firstIfSole(named, marks)
	if sole != nil && (!s.selectsGraph(sole) || !s.screen.Passes(rdf.Term(sole))) {
		return 0, true
	}
	return named, sole != nil
}
