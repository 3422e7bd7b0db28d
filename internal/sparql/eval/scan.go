package eval

import (
	"math/bits"
	"slices"

	"github.com/triplemesh/triplemesh/internal/format/rdfterm"
	"github.com/triplemesh/triplemesh/internal/sparql/column"
	"github.com/triplemesh/triplemesh/internal/sparql/plan"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// maxListedGraphs is the most graphs named in a look-up that has a subject or object to go by.
const maxListedGraphs = 16

// scan joins with a triple pattern. For each batch of rows it looks their keys up (a bind
// join), or has the holders sift the whole pattern for them (a hash join on the rows).
// Once that has cost as much as reading the pattern would, it does read it: alongside the rows
// if both are sorted by subject (a merge join), or else into a table (a hash join on the pattern).
// So it pays at most about twice the best choice.
type scan struct {
	x    *Execution
	step *plan.Scan
	cost *cost
	out  *outlet
	// slots are those that are read, and shape marks their positions.
	slots []plan.Slot
	shape shape

	pipeline  *pipeline
	fullBatch int
	// repeated says that it is given many inputs.
	repeated bool
	// keys counts the look-ups that the rows so far have called for, and spent is what they have cost.
	keys  int64
	spent float64
	sizer sizer
	// noTable rules out a table of the pattern, as once that has failed to fit in memory.
	noTable bool

	// following is the next scan that is likely to read in bulk. early, unless nil, has been reading the whole pattern ahead.
	following *scan
	early     *aheadCursor
	begun     bool

	// hash, unless nil, holds the whole pattern.
	hash *hashJoin
	// whole, unless nil, holds it for a join by place.
	whole *atlas

	// unsorted is set once the rows have not come in the order of their subjects.
	unsorted    bool
	lastSubject rdf.Term
	merge       *mergeCursor
}

func (p *pipeline) newScan(step *plan.Scan, next operator) *scan {
	slots := step.ReadSlots()
	s := &scan{
		x: p.x, pipeline: p, fullBatch: p.fullBatch, repeated: p.repeated, sizer: p.x.newSizer(p.x.costOf(step), step),
		step: step, cost: p.x.costOf(step), out: p.newOutlet(next), slots: append(slots[:], step.Inside.Slots()...),
		// A table would keep the rows' own spelling.
		noTable: step.Respells,
		shape:   shape{collapses: step.Collapse, counts: step.Collapse && !step.DropsRepeats()},
	}
	for at, slot := range s.slots {
		if slot != plan.NoSlot {
			s.shape.positions |= 1 << at
		}
	}
	p.x.atEnd(func() {
		s.hash.release()
		s.whole.release()
		s.dropMerge()
	})
	return s
}

func (s *scan) wantsFullBatches() bool { return s.hash == nil }

func (s *scan) push(b column.Batch, last bool) error {
	left := b.Rows
	// One request binds the same positions throughout.
	for bound, rows := range byBinding(b, s.slots) {
		left -= rows.Rows
		if err := s.join(rows, bound, last && left == 0); err != nil {
			return err
		}
	}
	if last && s.hash != nil {
		if err := s.hash.finish(); err != nil {
			return err
		}
	}
	return s.out.end(last)
}

func (s *scan) join(rows column.Batch, bound uint64, last bool) error {
	if s.step.Near != nil {
		return s.joinByPlace(rows)
	}
	if s.hash != nil {
		return s.hash.probe(rows)
	}
	rows, mergeable := s.canMerge(rows, bound)
	if mergeable && (s.merge != nil || s.x.config.Strategy == Merge) {
		return s.mergeJoin(rows)
	}
	if !mergeable && bound != 0 {
		if err := s.tableIfSmaller(bound, rows.Rows, last); err != nil {
			return err
		} else if s.hash != nil {
			return s.hash.probe(rows)
		}
	}
	keyed, err := s.keyRows(rows, bound)
	if err != nil {
		return err
	}
	s.keys += int64(keyed.keys.Len())
	switch way, saving, err := s.choose(keyed, mergeable, s.pipeline.expected(s.step, rows.Rows, s.fullBatch, s.keys, last)); {
	case err != nil:
		return err
	case way == byTable:
		if err := s.buildTable(bound, saving); err != nil {
			return err
		}
	case way == byMerging:
		return s.mergeJoin(rows)
	case way == bySifting:
		return s.sift(keyed)
	}
	if s.hash != nil {
		return s.hash.probe(rows)
	}
	return s.bindJoin(keyed)
}

// keyedRows is a batch of input, indexed by its terms at the positions that it binds.
type keyedRows struct {
	*index
	batch column.Batch
	bound uint64
}

func (s *scan) keyRows(rows column.Batch, bound uint64) (keyedRows, error) {
	m, err := s.x.newIndex(rows.Project(marked(s.slots, bound)))
	return keyedRows{m, rows, bound}, err
}

// sift reads the whole pattern, less the quads that holders can tell match no key of the batch.
func (s *scan) sift(rows keyedRows) error {
	s.x.took(PathSift, s.cost)
	req := s.request()
	if s.early == nil && rows.bound&quadPositions != 0 {
		// The first of the bound positions is the subject, if that is one.
		req.AmongAt, req.Among = firstPosition(rows.bound), spellingsOf(rows.keys.Column(0).Dictionary)
	}
	return s.match(s.readWhole(req), rows, false)
}

// spellingsOf lists the terms of a dictionary in all their spellings, or returns nil if those are too many to be worth it.
func spellingsOf(terms *column.Dictionary) []rdf.Term {
	spellings := make([]rdf.Term, 0, terms.Len()-1)
	for id := 1; id < terms.Len(); id++ {
		term := terms.Term(column.ID(id))
		if !rdfterm.HasFewSpellings(term) {
			return nil
		}
		spellings = rdfterm.AppendSpellings(spellings, term)
	}
	return spellings
}

func (s *scan) request() source.Request {
	req := s.step.Request()
	req.Stats = s.cost.stats()
	return req
}

// lookUp returns the request for the keys of the batch.
func (s *scan) lookUp(rows keyedRows) source.Request {
	if s.looksInside(rows.bound) {
		return s.lookUpInside(rows)
	}
	req, keys, bound := s.request(), rows.keys.Keys(), rows.bound&quadPositions
	req.Triples = make([]source.Triple, 0, keys.Rows)
	var graphs []rdf.Term
	for number := range keys.Rows {
		terms := [quadColumns]rdf.Term{s.step.S.Term, s.step.P.Term, s.step.O.Term}
		rest := bound
		for _, c := range keys.Columns[:bits.OnesCount64(bound)] {
			terms[firstPosition(rest)] = c.Term(number)
			rest &= rest - 1
		}
		if bound&graphBound != 0 {
			if g := terms[source.Graph]; !isResource(g) || !s.step.Graph.Has(g) {
				continue
			}
			graphs = append(graphs, terms[source.Graph])
		}
		if bound != graphBound || len(req.Triples) == 0 {
			req.Triples = s.step.AppendTriples(req.Triples, source.Triple{S: terms[0], P: terms[1], O: terms[2]})
		}
	}
	slices.Sort(graphs)
	graphs = slices.Compact(graphs)
	if len(graphs) > 0 && (len(graphs) <= maxListedGraphs || bound&(subjectBound|objectBound) == 0) {
		req.Graphs = source.Graphs{Only: graphs}
	}
	return req
}

func (s *scan) bindJoin(rows keyedRows) error {
	if rows.bound == 0 {
		return s.match(s.readWhole(s.request()), rows, true)
	}
	s.x.took(PathBindJoin, s.cost)
	return s.match(s.open(s.lookUp(rows)), rows, rows.keys.Len() == 1 && s.step.Inside == nil)
}
