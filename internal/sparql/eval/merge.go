package eval

import (
	"cmp"
	"slices"

	"github.com/triplemesh/triplemesh/internal/format/rdfterm"
	"github.com/triplemesh/triplemesh/internal/sparql/column"
	"github.com/triplemesh/triplemesh/internal/sparql/plan"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// This file holds a scan's merge join.

// canMerge reports whether the source sorts the pattern by subject, and the rows
// have come in that order so far. If merging is forced, it sorts each batch.
func (s *scan) canMerge(rows column.Batch, bound uint64) (column.Batch, bool) {
	step := s.step
	if bound != subjectBound || step.P.Term == "" || step.O.Term == "" || rdfterm.HasTag(step.O.Term) || step.Graph.Slot != plan.NoSlot {
		return rows, false
	}
	subjects := rows.Columns[step.S.Slot]
	switch s.x.config.Strategy {
	case Merge:
		order := upTo[int32](rows.Rows)
		slices.SortFunc(order, func(a, b int32) int { return cmp.Compare(subjects.Term(int(a)), subjects.Term(int(b))) })
		rows = rows.Take(order)
		subjects = rows.Columns[step.S.Slot]
		if subjects.Term(0) < s.lastSubject {
			s.dropMerge()
		}
	case Auto:
		s.unsorted = s.unsorted || subjects.Term(0) < s.lastSubject || !slices.IsSortedFunc(subjects.IDs, func(a, b column.ID) int {
			return cmp.Compare(subjects.Dictionary.Term(a), subjects.Dictionary.Term(b))
		})
		if s.unsorted {
			s.dropMerge()
			return rows, false
		}
	default:
		return rows, false
	}
	s.lastSubject = subjects.Term(rows.Rows - 1)
	return rows, true
}

// mergeCursor stands at the first subject that later rows can match.
type mergeCursor struct {
	cursor *aheadCursor
	quads  column.Batch
	at     int
	ended  bool
}

// has moves on to a subject, which is not before the last one, and reports whether the pattern has it.
func (m *mergeCursor) has(subject rdf.Term) (found bool, err error) {
	for !m.ended {
		for ; m.at < m.quads.Rows; m.at++ {
			if next := m.quads.Columns[source.Subject].Term(m.at); next >= subject {
				return next == subject, nil
			}
		}
		m.quads, err = m.cursor.next()
		m.at, m.ended = 0, m.quads.Rows == 0
	}
	return false, err
}

func (s *scan) dropMerge() {
	if s.merge != nil {
		s.merge.cursor.stop()
		s.merge = nil
	}
}

func (s *scan) mergeJoin(rows column.Batch) error {
	if s.merge == nil {
		s.x.took(PathMergeJoin, s.cost)
		req := s.request()
		if len(req.Triples) == 0 {
			return nil
		}
		s.merge, s.early = &mergeCursor{cursor: s.early}, nil
		if s.merge.cursor == nil {
			s.merge.cursor = s.newCursor(req)
		}
	}
	var matched []int32
	for row := range rows.Rows {
		found, err := s.merge.has(rows.Columns[s.step.S.Slot].Term(row))
		if err != nil {
			return err
		}
		if found {
			matched = append(matched, int32(row))
		}
	}
	return s.out.send(rows.Keep(matched))
}
