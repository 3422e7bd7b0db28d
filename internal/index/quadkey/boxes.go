package quadkey

import (
	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/rdf"
)

// maxObjectSpans bounds the boxes of one pattern.
const maxObjectSpans = 8

// AppendCAN appends a quad's point in the CAN.
func AppendCAN(dst []byte, q rdf.Quad) []byte {
	return appendSorted(orderingOf[keyspace.CAN].appendKey(dst, q.G, q.S, q.P), q.O, Short(q.O))
}

// CANBoxes returns boxes that share no point, and hold the quads of a triple pattern whose object may lie in one of some ranges. They leave the graph free.
func CANBoxes(t source.Triple, objects []source.Range) []region.Box {
	box := *CANSet(&source.Request{Triples: []source.Triple{t}}).Box
	spans, _ := objectSpans(objects, false)
	if t.O != "" || len(spans) == 0 {
		return []region.Box{box}
	}
	var boxes []region.Box
	for _, box[region.Dimensions-1] = range spans.Coarsen(maxObjectSpans) {
		boxes = append(boxes, box)
	}
	return boxes
}
