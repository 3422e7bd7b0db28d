package eval

import (
	"cmp"
	"slices"

	"github.com/triplemesh/triplemesh/internal/base/memory"
	"github.com/triplemesh/triplemesh/internal/format/cue"
	"github.com/triplemesh/triplemesh/internal/format/geometry"
	"github.com/triplemesh/triplemesh/internal/sparql/column"
	"github.com/triplemesh/triplemesh/internal/sparql/plan"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
)

// This file joins a scan by place. It pairs each row with the quads whose boxes are within reach of its own, and a later filter tests the pairs.

const (
	// nearTogether is how many places one read of the spatial index looks around.
	nearTogether = 256
	// nearCost is about how many quads could be read for the cost of looking around one.
	nearCost = 64
	// boxBytes is what a box takes in a tree.
	boxBytes = 96
)

// atlas is some of a pattern's quads, with a tree of their objects' boxes.
type atlas struct {
	quads *table
	boxes *geometry.Tree
	held  memory.Holding
}

// release may be called on nil.
func (a *atlas) release() {
	if a != nil {
		a.quads.release()
		a.held.Release()
	}
}

// place is a geometry of some rows.
type place struct {
	number int32
	around []geometry.Box
}

// joinByPlace reads only what lies around the rows, until that has cost as much as reading the whole pattern would.
func (s *scan) joinByPlace(rows column.Batch) error {
	byPlace, err := s.x.newIndex(rows.Project([]plan.Slot{s.step.Near.Slot}))
	if err != nil {
		return err
	}
	var places []place
	for number := range byPlace.keys.Len() {
		if g := geometry.Of(byPlace.keys.Column(0).Term(number)); g != nil {
			places = append(places, place{int32(number), g.Around(s.step.Near.Reach)})
		}
		if err := s.x.tick(); err != nil {
			return err
		}
	}
	s.keys += int64(len(places))
	looksAround := s.x.config.Source.HasIndex(cue.Cells) && (!s.step.Sized || s.keys*int64(s.x.scaled(nearCost)) <= s.step.Size.Quads)
	for some := range slices.Chunk(places, nearTogether) {
		if s.whole == nil && !looksAround {
			s.cost.used("join by place on the pattern")
			s.whole, err = s.readAtlas(s.request())
		}
		if err == nil && s.whole != nil {
			err = s.pairByPlace(s.whole, rows, byPlace, some)
		} else if err == nil {
			err = s.lookAround(rows, byPlace, some)
		}
	}
	return err
}

func (s *scan) lookAround(rows column.Batch, byPlace *index, places []place) error {
	s.cost.used("look-ups by place")
	var boxes []geometry.Box
	for _, p := range places {
		boxes = append(boxes, p.around...)
	}
	req := s.request()
	req.Clue = source.NewClue(cue.Cells, []cue.Clause{geometry.Sought(boxes)}, false)
	around, err := s.readAtlas(req)
	defer around.release()
	if err != nil {
		return err
	}
	return s.pairByPlace(around, rows, byPlace, places)
}

// readAtlas returns one to release, also with an error.
func (s *scan) readAtlas(req source.Request) (*atlas, error) {
	a := &atlas{quads: s.x.newTable(0), held: s.x.newHolding()}
	var boxes [][]geometry.Box
	err := s.open(req)(func(b column.Batch) error {
		for row := range b.Rows {
			var around []geometry.Box
			if g := geometry.Of(b.Columns[source.Object].Term(row)); g != nil {
				around = g.Around(geometry.Reach{})
			}
			boxes = append(boxes, around)
		}
		return cmp.Or(s.x.ctx.Err(), a.quads.store(b), a.held.Grow(s.x.ctx, int64(b.Rows)*boxBytes))
	})
	a.boxes = geometry.NewTree(boxes)
	return a, err
}

func (s *scan) pairByPlace(a *atlas, rows column.Batch, byPlace *index, places []place) error {
	j := joiner{out: s.out, left: rows, right: a.quads.rows(), slots: s.slots}
	for _, p := range places {
		quads := a.boxes.Meeting(p.around)
		for _, row := range byPlace.rowsOf(p.number) {
			for _, quad := range quads {
				if err := j.add(row, int32(quad)); err != nil {
					return err
				}
			}
		}
	}
	return j.flush()
}
