package eval

import (
	"errors"

	"github.com/triplemesh/triplemesh/internal/sparql/plan"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// This file joins a scan's quads with its rows: through the index of a batch, or through a table of the quads.

// tableQuadBytes is about what a quad takes in a hash table.
const tableQuadBytes = 250

// runLength returns how many quads, from the first on, one row can stand for.
func (s *scan) runLength(quads []rdf.Quad) int {
	n := 1
	for first, unread := &quads[0], &s.step.Unread; s.step.Collapse && n < len(quads); n++ {
		q := &quads[n]
		if !unread[source.Object] && q.O != first.O || !unread[source.Subject] && q.S != first.S ||
			!unread[source.Predicate] && q.P != first.P || s.columns&graphBound != 0 && q.G != first.G {
			break
		}
	}
	return n
}

// match joins the feed's quads with the batch. oneKey says that every quad matches every row's key.
func (s *scan) match(read feed, rows []Row, bound uint64, oneKey bool) error {
	open := appendOpen(nil, s.slots[:], bound)
	joinRows := func(first int32, q *rdf.Quad, times int64) (err error) {
		for item := first; item >= 0 && err == nil; item = s.batch.nexts[item] {
			err = s.out.joinTimes(rows[item], open, []rdf.Term{q.S, q.P, q.O, q.G}, times)
		}
		return err
	}
	// If the quads add nothing that is read, a row is passed on once: at its first match, or when all have been counted.
	once, counts := s.step.Collapse && bound == s.columns, s.out.weight != plan.NoSlot
	s.matches = s.matches[:0]
	if once {
		s.matches = spareCounts.Zeros(s.matches, len(rows))
	}
	err := read(func(quads []rdf.Quad, times []int64) error {
		if bound == 0 {
			s.spent += float64(len(quads))
		}
		for done := 0; done < len(quads); {
			var found matched
			done = s.stage(quads, times, done, bound, &found)
			if !oneKey {
				s.batch.firstOfEach(s.key, found.firsts[:found.count])
			}
			for i, first := range found.firsts[:found.count] {
				if first < 0 {
					continue
				}
				if once {
					s.matches[first] += found.times[i]
					if counts || s.matches[first] > found.times[i] {
						continue
					}
				}
				if err := joinRows(first, found.quads[i], found.times[i]); err != nil {
					return err
				}
			}
		}
		return nil
	})
	for first := 0; counts && first < len(s.matches) && err == nil; first++ {
		if s.matches[first] > 0 {
			err = joinRows(int32(first), &rdf.Quad{}, s.matches[first])
		}
	}
	return err
}

// matched is a few quads, each with how many it stands for and the first row that has its key, or -1.
type matched struct {
	count  int
	quads  [probeRows]*rdf.Quad
	times  [probeRows]int64
	firsts [probeRows]int32
}

// stage takes a few quads after those that are done, and leaves their keys in s.key. It returns how many are done then.
func (s *scan) stage(quads []rdf.Quad, times []int64, done int, bound uint64, found *matched) int {
	for s.key = s.key[:0]; found.count < probeRows && done < len(quads); found.count++ {
		s.key, found.quads[found.count] = appendPositions(s.key, &quads[done], bound), &quads[done]
		if times != nil {
			found.times[found.count] = times[done]
			done++
		} else {
			run := s.runLength(quads[done:])
			found.times[found.count] = int64(run)
			done += run
		}
	}
	return done
}

var errNotWorthIt = errors.New("the table is not worth building")

// newTable returns an empty table for the pattern, to be probed with some positions.
func (s *scan) newTable(bound uint64) *table {
	width, room := len(s.tableSlots), int(s.step.Size.Quads)
	if s.step.ByCounts || s.step.Collapse && bound == s.columns {
		return s.x.newTally(width, room)
	}
	t := s.x.newTable(width)
	t.terms = spareTerms.Grow(nil, width*room)
	return t
}

// addQuads adds the quads' terms at the marked positions. Every quad is kept, so there is nothing to gain by copying the text.
func (t *table) addQuads(quads []rdf.Quad, times []int64, positions uint64) error {
	bytes := 0
	for i := range quads {
		q := &quads[i]
		bytes += len(q.S) + len(q.P) + len(q.O) + len(q.G) + t.width*termBytes
		if t.times == nil {
			t.key = appendPositions(t.key[:0], q, positions)
			t.add(t.key)
		}
	}
	if t.times != nil {
		t.tally(len(quads), times, func(terms []rdf.Term, i int) []rdf.Term { return appendPositions(terms, &quads[i], positions) })
	}
	return t.take(bytes)
}

// buildTable reads the whole pattern, unless it proves much larger than the cost that it is to save, or than memory allows.
func (s *scan) buildTable(bound uint64, saving float64) error {
	if s.filling != nil {
		return s.takeEarlyTable()
	}
	spare := s.x.config.Budget.spare()
	if s.tooLarge || s.step.Size.Quads*tableQuadBytes > spare {
		return nil
	}
	t, read := s.newTable(bound), 0
	err := s.readWhole(s.request())(func(quads []rdf.Quad, times []int64) error {
		read += len(quads)
		s.tooLarge = t.addQuads(quads, times, s.columns) != nil || int64(t.held+t.count*2*keyOverhead) > spare
		if s.tooLarge || float64(read) > 4*saving {
			return errNotWorthIt
		}
		return nil
	})
	if errors.Is(err, errNotWorthIt) || errors.Is(err, ErrMemory) {
		t.release()
		s.step.Size.Quads, s.tooLarge = 2*int64(read), s.tooLarge || errors.Is(err, ErrMemory)
		return nil
	}
	s.cost.used("hash join")
	s.table = t
	return err
}
