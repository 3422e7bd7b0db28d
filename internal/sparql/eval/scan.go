package eval

import (
	"math/bits"
	"slices"

	"github.com/triplemesh/triplemesh/internal/sparql/plan"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// maxListedGraphs is the most graphs named in a look-up that has a subject or object to go by.
const maxListedGraphs = 16

const (
	subjectBound = 1 << source.Subject
	objectBound  = 1 << source.Object
	graphBound   = 1 << source.Graph
)

// scan joins with a triple pattern. For each batch of rows it looks their keys up (a bind
// join), or has the holders sift the whole pattern for them (a hash join on the batch).
// Once that has cost as much as reading the pattern would, it does read it: alongside the rows
// if both are sorted by subject (a merge join), or else into a table (a hash join on the pattern).
// So it pays at most about twice the best choice.
type scan struct {
	x    *Execution
	step *plan.Scan
	cost *cost
	out  *buffer
	// slots are those that are read, and columns marks their positions.
	slots   [4]plan.Slot
	columns uint64

	pipeline  *pipeline
	fullBatch int
	// keys counts the look-ups that the rows so far have called for, and spent is what they have cost.
	keys  int64
	spent float64
	// tooLarge is set once the pattern has failed to fit in memory.
	tooLarge bool

	batch   index
	key     []rdf.Term
	triples []source.Triple
	among   []rdf.Term
	// matches counts, by the first row with each key, its quads.
	matches []int64

	// following is the next scan that is likely to read in bulk. early, unless nil, has been reading the whole pattern ahead,
	// or else filling has been making a table of it.
	following *scan
	early     *aheadCursor
	filling   *earlyTable
	begun     bool

	table      *table
	tableSlots []plan.Slot

	// unsorted is set once the rows have not come in the order of their subjects.
	unsorted    bool
	lastSubject rdf.Term
	merge       *mergeCursor
}

func (p *pipeline) newScan(step *plan.Scan, next operator) *scan {
	s := &scan{x: p.x, pipeline: p, fullBatch: p.fullBatch, step: step, cost: p.x.costOf(step), out: p.newBuffer(next), slots: step.ReadSlots()}
	for at, slot := range s.slots {
		if slot != plan.NoSlot {
			s.columns, s.tableSlots = s.columns|1<<at, append(s.tableSlots, slot)
		}
	}
	if step.Collapse {
		// Folded rows fill no batch, so a LIMIT would not see them before the end.
		s.out.weight, s.out.folds = step.Weight, step.ForgetsInput && !p.limited
	}
	p.x.recyclers = append(p.x.recyclers, s)
	return s
}

func (s *scan) recycle() {
	s.batch.recycle()
	if s.table != nil {
		s.table.recycle()
	}
	spareCounts.Give(s.matches)
	s.table, s.matches = nil, nil
}

func (s *scan) wantsFullBatches() bool { return s.table == nil }

func (s *scan) push(rows []Row, last bool) error {
	for len(rows) > 0 {
		// One request binds the same positions throughout.
		n, bound := len(rows), boundSlots(rows[0], s.slots[:])
		if s.table == nil {
			n = partition(rows, func(row Row) bool { return boundSlots(row, s.slots[:]) == bound })
		}
		if err := s.join(rows[:n], bound, last && n == len(rows)); err != nil {
			return err
		}
		rows = rows[n:]
	}
	return s.out.end(last)
}

func (s *scan) join(rows []Row, bound uint64, last bool) error {
	if s.table != nil {
		return s.table.joinAll(s.out, rows, s.tableSlots)
	}
	mergeable := s.canMerge(rows, bound)
	if mergeable && (s.merge != nil || s.x.config.Strategy == Merge) {
		return s.mergeJoin(rows)
	}
	if !mergeable && bound != 0 {
		if err := s.tableIfSmaller(bound, len(rows), last); err != nil {
			return err
		} else if s.table != nil {
			return s.table.joinAll(s.out, rows, s.tableSlots)
		}
	}
	s.batch.reset(bits.OnesCount64(bound), len(rows))
	s.batch.addEach(len(rows), func(keys []rdf.Term, i int) []rdf.Term { return appendMarked(keys, rows[i], s.slots[:], bound) })
	s.keys += int64(s.batch.keys.count)
	switch way, saving, err := s.choose(bound, mergeable, s.pipeline.expected(s.step, len(rows), s.fullBatch, s.keys, last)); {
	case err != nil:
		return err
	case way == byTable, way != byLookUps && s.filling != nil:
		if err := s.buildTable(bound, saving); err != nil {
			return err
		}
	case way == byMerging:
		return s.mergeJoin(rows)
	case way == bySifting:
		return s.sift(rows, bound)
	}
	if s.table != nil {
		return s.table.joinAll(s.out, rows, s.tableSlots)
	}
	return s.bindJoin(rows, bound)
}

// sift reads the whole pattern, less the quads that holders can tell match no key of the batch.
func (s *scan) sift(rows []Row, bound uint64) error {
	s.cost.used("hash join")
	req, keys := s.request(), &s.batch.keys
	if s.early == nil {
		// The first of the bound positions is the subject, if that is one.
		req.AmongAt, req.Among = firstPosition(bound), keys.terms
		if keys.width > 1 {
			s.among = slices.Grow(s.among[:0], keys.count)
			for number := range keys.count {
				s.among = append(s.among, keys.key(number)[0])
			}
			req.Among = s.among
		}
	}
	return s.match(s.readWhole(req), rows, bound, false)
}

func (s *scan) request() source.Request {
	req := s.step.Request()
	req.Stats = s.cost.stats()
	return req
}

// lookUp returns the request for the keys of the batch.
func (s *scan) lookUp(bound uint64) source.Request {
	req := s.request()
	keys := &s.batch.keys
	s.triples = slices.Grow(s.triples[:0], keys.count)
	var graphs []rdf.Term
	for number := range keys.count {
		terms := [4]rdf.Term{s.step.S.Term, s.step.P.Term, s.step.O.Term}
		rest := bound
		for _, term := range keys.key(number) {
			terms[bits.TrailingZeros64(rest)] = term
			rest &= rest - 1
		}
		if bound&graphBound != 0 {
			if g := terms[source.Graph]; g.Kind() == rdf.KindLiteral || !s.step.Graph.Has(g) {
				continue
			}
			graphs = append(graphs, terms[source.Graph])
		}
		if bound != graphBound || len(s.triples) == 0 {
			s.triples = s.step.AppendTriples(s.triples, source.Triple{S: terms[0], P: terms[1], O: terms[2]})
		}
	}
	req.Triples = s.triples
	slices.Sort(graphs)
	graphs = slices.Compact(graphs)
	if len(graphs) > 0 && (len(graphs) <= maxListedGraphs || bound&(subjectBound|objectBound) == 0) {
		req.Graphs = source.Graphs{Only: graphs}
	}
	return req
}

func (s *scan) bindJoin(rows []Row, bound uint64) error {
	if bound == 0 {
		return s.match(s.readWhole(s.request()), rows, bound, true)
	}
	s.cost.used("bind join")
	if s.countsTogether(rows, bound) {
		return s.countTogether(rows[0], bound)
	}
	return s.match(s.open(s.lookUp(bound)), rows, bound, s.batch.keys.count == 1)
}

// countsTogether reports whether the holders can count the matches of all the batch's keys as one.
// Each match must then count the same, whichever key it has.
func (s *scan) countsTogether(rows []Row, bound uint64) bool {
	open := s.columns &^ bound
	switch {
	case !s.step.ForgetsInput || bound&graphBound != 0:
		return false
	case s.step.DropsRepeats():
		return open != 0
	}
	weight := s.step.Weight
	return s.batch.keys.count == len(rows) && !slices.ContainsFunc(rows, func(row Row) bool { return row[weight] != rows[0][weight] })
}

// countTogether passes on a row, which stands for all of the batch, with each term that the look-ups find.
func (s *scan) countTogether(row Row, bound uint64) error {
	open := appendOpen(nil, s.slots[:], bound)
	return s.counted(s.lookUp(bound), s.columns&^bound)(func(quads []rdf.Quad, times []int64) (err error) {
		for i := 0; i < len(quads) && err == nil; i++ {
			q := &quads[i]
			err = s.out.joinTimes(row, open, []rdf.Term{q.S, q.P, q.O, q.G}, times[i])
		}
		return err
	})
}
