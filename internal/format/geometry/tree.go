package geometry

import (
	"slices"

	"github.com/peterstace/simplefeatures/rtree"
)

// Tree finds things by their boxes.
type Tree struct{ boxes *rtree.RTree }

func (b Box) inTree() rtree.Box {
	return rtree.Box{MinX: b.West, MinY: b.South, MaxX: b.East, MaxY: b.North}
}

// NewTree takes the boxes of each thing.
func NewTree(things [][]Box) *Tree {
	items := make([]rtree.BulkItem, 0, len(things))
	for thing, boxes := range things {
		for _, box := range boxes {
			items = append(items, rtree.BulkItem{Box: box.inTree(), RecordID: thing})
		}
	}
	return &Tree{rtree.BulkLoad(items)}
}

// Meeting returns the numbers of the things with a box that meets one of some, in order and each once.
func (t *Tree) Meeting(boxes []Box) (things []int) {
	for _, box := range boxes {
		_ = t.boxes.RangeSearch(box.inTree(), func(thing int) error { // the only errors are this function's
			things = append(things, thing)
			return nil
		})
	}
	slices.Sort(things)
	return slices.Compact(things)
}
