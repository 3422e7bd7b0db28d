package eval

import (
	"cmp"
	"errors"
	"math/bits"
	"slices"

	"github.com/triplemesh/triplemesh/internal/source"
	"github.com/triplemesh/triplemesh/internal/sparql/plan"
	"github.com/triplemesh/triplemesh/rdf"
)

const (
	// tableQuadBytes is about what a quad takes in a hash table.
	tableQuadBytes = 250
	// maxListedGraphs is the most graphs named in a look-up that has a subject or object to go by.
	maxListedGraphs = 16
)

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
	x     *Execution
	step  *plan.Scan
	cost  *cost
	out   *buffer
	slots [4]plan.Slot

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

	table      *table
	tableSlots []plan.Slot

	// unsorted is set once the rows have not come in the order of their subjects.
	unsorted    bool
	lastSubject rdf.Term
	merge       *mergeCursor
}

func (p *pipeline) newScan(step *plan.Scan, next operator) *scan {
	return &scan{x: p.x, pipeline: p, fullBatch: p.fullBatch, step: step, cost: p.x.costOf(step), out: p.newBuffer(next), slots: step.Slots()}
}

func (s *scan) push(rows []Row, last bool) error {
	for len(rows) > 0 {
		// One request binds the same positions throughout.
		n, bound := len(rows), s.boundPositions(rows[0])
		if s.table == nil {
			n = partition(rows, func(row Row) bool { return s.boundPositions(row) == bound })
		}
		if err := s.join(rows[:n], bound, last && n == len(rows)); err != nil {
			return err
		}
		rows = rows[n:]
	}
	return s.out.end(last)
}

func (s *scan) boundPositions(row Row) (bound uint64) {
	for at, slot := range s.slots {
		if slot != plan.NoSlot && row[slot] != "" {
			bound |= 1 << at
		}
	}
	return bound
}

func (s *scan) join(rows []Row, bound uint64, last bool) error {
	if s.table != nil {
		return s.table.joinAll(s.out, rows, s.tableSlots)
	}
	mergeable := s.canMerge(rows, bound)
	if mergeable && (s.merge != nil || s.x.config.Strategy == Merge) {
		return s.mergeJoin(rows)
	}
	s.batch.reset(bits.OnesCount64(bound), len(rows))
	for _, row := range rows {
		s.key = s.key[:0]
		for rest := bound; rest != 0; rest &= rest - 1 {
			s.key = append(s.key, row[s.slots[bits.TrailingZeros64(rest)]])
		}
		s.batch.add(s.key)
	}
	s.keys += int64(s.batch.keys.count)
	switch way, saving, err := s.choose(bound, mergeable, s.pipeline.expected(s.step, len(rows), s.fullBatch, s.keys, last)); {
	case err != nil:
		return err
	case way == byMerging:
		return s.mergeJoin(rows)
	case way == bySifting:
		return s.sift(rows, bound)
	case way == byTable:
		if err := s.buildTable(saving); err != nil {
			return err
		}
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
	// The first of the bound positions is the subject, if that is one.
	req.AmongAt, s.among = source.Position(bits.TrailingZeros64(bound)), slices.Grow(s.among[:0], keys.count)
	for number := range keys.count {
		s.among = append(s.among, keys.key(number)[0])
	}
	req.Among = s.among
	return s.match(req, rows, bound, false)
}

func (s *scan) request() source.Request {
	req := s.step.Request()
	req.Stats = s.cost.stats()
	return req
}

// lookUp returns the request for the keys of the batch.
func (s *scan) lookUp(bound uint64) source.Request {
	req := s.request()
	if bound == 0 {
		return req
	}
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
	if graphs = slices.Compact(graphs); len(graphs) > 0 && (len(graphs) <= maxListedGraphs || bound&(subjectBound|objectBound) == 0) {
		req.Graphs = source.Graphs{Only: graphs}
	}
	return req
}

func (s *scan) bindJoin(rows []Row, bound uint64) error {
	if bound != 0 {
		s.cost.used("bind join")
	}
	return s.match(s.lookUp(bound), rows, bound, s.batch.keys.count == 1)
}

// match joins the request's quads with the batch. oneKey says that every quad matches every row's key.
func (s *scan) match(req source.Request, rows []Row, bound uint64, oneKey bool) error {
	if len(req.Triples) == 0 {
		return nil
	}
	// The terms of the key need no comparing again.
	open := s.slots
	for rest := bound; rest != 0; rest &= rest - 1 {
		open[bits.TrailingZeros64(rest)] = plan.NoSlot
	}
	err := s.x.read(s.x.config.Source.Scan(req), s.step.RepeatsTriples(), func(quads []rdf.Quad) error {
		if bound == 0 {
			s.spent += float64(len(quads))
		}
		for some := range slices.Chunk(quads, probeRows) {
			var items [probeRows]int32
			if !oneKey {
				s.key = s.key[:0]
				for i := range some {
					q := &some[i]
					s.key = appendColumns(s.key, []rdf.Term{q.S, q.P, q.O, q.G}, bound)
				}
				s.batch.firstOfEach(s.key, items[:len(some)])
			}
			for i := range some {
				q := &some[i]
				for item := items[i]; item >= 0; item = s.batch.nexts[item] {
					if err := s.out.join(rows[item], open[:], []rdf.Term{q.S, q.P, q.O, q.G}); err != nil {
						return err
					}
				}
			}
		}
		return nil
	})
	if err != nil {
		// A cursor dropped early may still be reading its request.
		s.triples, s.among = nil, nil
	}
	return err
}

var errNotWorthIt = errors.New("the table is not worth building")

// buildTable reads the whole pattern, unless it proves much larger than the cost that it is to save, or than memory allows.
func (s *scan) buildTable(saving float64) error {
	spare := s.x.config.Budget.spare()
	if s.tooLarge || s.step.Size.Quads*tableQuadBytes > spare {
		return nil
	}
	var columns uint64
	s.tableSlots = s.tableSlots[:0]
	for at, slot := range s.slots {
		if slot != plan.NoSlot {
			columns, s.tableSlots = columns|1<<at, append(s.tableSlots, slot)
		}
	}
	t := s.x.newTable(len(s.tableSlots))
	t.terms = make([]rdf.Term, 0, t.width*int(s.step.Size.Quads))
	var err error
	if req := s.request(); len(req.Triples) > 0 {
		err = s.x.read(s.x.config.Source.Scan(req), s.step.RepeatsTriples(), func(quads []rdf.Quad) error {
			// Every quad is kept, so there is nothing to gain by copying the text.
			bytes := 0
			for _, q := range quads {
				s.key = appendColumns(s.key[:0], []rdf.Term{q.S, q.P, q.O, q.G}, columns)
				t.add(s.key)
				bytes += len(q.S) + len(q.P) + len(q.O) + len(q.G) + len(s.key)*termBytes
			}
			s.tooLarge = t.take(bytes) != nil || int64(t.held+t.count*2*keyOverhead) > spare
			if s.tooLarge || float64(t.count) > 4*saving {
				return errNotWorthIt
			}
			return nil
		})
	}
	if errors.Is(err, errNotWorthIt) || errors.Is(err, ErrMemory) {
		t.release()
		s.step.Size.Quads, s.tooLarge = 2*int64(t.count), s.tooLarge || errors.Is(err, ErrMemory)
		return nil
	}
	s.cost.used("hash join")
	s.table = t
	return err
}

// canMerge reports whether the source sorts the pattern by subject, and the rows
// have come in that order so far. If merging is forced, it sorts each batch.
func (s *scan) canMerge(rows []Row, bound uint64) bool {
	step := s.step
	if bound != subjectBound || step.P.Term == "" || step.O.Term == "" || step.O.Term.Lang() != "" || step.Graph.Slot != plan.NoSlot {
		return false
	}
	bySubject := func(a, b Row) int { return cmp.Compare(a[step.S.Slot], b[step.S.Slot]) }
	switch s.x.config.Strategy {
	case Merge:
		if slices.SortFunc(rows, bySubject); rows[0][step.S.Slot] < s.lastSubject {
			s.merge = nil
		}
	case Auto:
		if s.unsorted = s.unsorted || rows[0][step.S.Slot] < s.lastSubject || !slices.IsSortedFunc(rows, bySubject); s.unsorted {
			s.merge = nil
			return false
		}
	default:
		return false
	}
	s.lastSubject = rows[len(rows)-1][step.S.Slot]
	return true
}

// mergeCursor stands at the first quad that later rows can match.
type mergeCursor struct {
	source.Cursor
	quads []rdf.Quad
	ended bool
}

func (s *scan) mergeJoin(rows []Row) error {
	if s.merge == nil {
		s.cost.used("merge join")
		req := s.request()
		if len(req.Triples) == 0 {
			return nil
		}
		s.merge = &mergeCursor{Cursor: s.x.config.Source.Scan(req)}
	}
	m := s.merge
	for _, row := range rows {
		subject := row[s.step.S.Slot]
		for !m.ended && (len(m.quads) == 0 || m.quads[0].S < subject) {
			if len(m.quads) > 0 {
				m.quads = m.quads[1:]
				continue
			}
			var err error
			if m.quads, err = m.Next(s.x.ctx); err != nil {
				return err
			}
			m.ended = len(m.quads) == 0
		}
		if !m.ended && m.quads[0].S == subject {
			if err := s.out.add(row); err != nil {
				return err
			}
		}
	}
	return nil
}
