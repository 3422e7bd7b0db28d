package eval

import (
	"cmp"
	"slices"

	"github.com/triplemesh/triplemesh/internal/sparql/plan"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// This file holds a scan's merge join.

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
		slices.SortFunc(rows, bySubject)
		if rows[0][step.S.Slot] < s.lastSubject {
			s.merge = nil
		}
	case Auto:
		s.unsorted = s.unsorted || rows[0][step.S.Slot] < s.lastSubject || !slices.IsSortedFunc(rows, bySubject)
		if s.unsorted {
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
			m.quads, err = m.Next(s.x.ctx)
			if err != nil {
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
