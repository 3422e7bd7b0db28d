package eval

import (
	"github.com/triplemesh/triplemesh/internal/format/rdfterm"
	"github.com/triplemesh/triplemesh/internal/sparql/column"
	"github.com/triplemesh/triplemesh/internal/sparql/plan"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// This file holds what a scan does for the variables inside a triple term. Each part of the term is a column after those of the quad.

// quadPositions marks the columns that the source fills.
const quadPositions = 1<<quadColumns - 1

// withInside drops the quads whose object does not fit the scan's triple term, and gives the others a column for each of its parts.
func (s *scan) withInside(read feed) feed {
	inside, pattern := s.step.Inside, s.step.Objects[0].Triple
	return func(each sink) error {
		return read(func(quads column.Batch) error {
			objects := quads.Columns[source.Object]
			quads = quads.Where(func(row int) bool { return rdfterm.Fits(objects.Term(row), pattern) })
			if quads.Rows == 0 {
				return nil
			}
			parts := make([]column.Builder, len(inside))
			var terms []rdf.Term
			for row := range quads.Rows {
				terms = rdfterm.AppendParts(terms[:0], quads.Columns[source.Object].Term(row), len(parts))
				for i, term := range terms {
					parts[i].Append(term)
				}
			}
			columns := make([]column.Column, len(parts))
			for i, part := range inside {
				if part.Slot != plan.NoSlot {
					columns[i] = parts[i].Column()
				}
			}
			return each(withColumns(quads, columns...))
		})
	}
}

// looksInside reports whether rows that bind some positions are best looked up by the parts of the triple term.
func (s *scan) looksInside(bound uint64) bool {
	return bound&^quadPositions != 0 && bound&subjectBound == 0 && s.step.S.Term == ""
}

// lookUpInside returns the request for the triple terms that have the parts which the batch binds.
// It may select more than matches, since it leaves the other bindings to the join.
func (s *scan) lookUpInside(rows keyedRows) source.Request {
	req, keys := s.request(), rows.keys.Keys()
	if len(req.Triples) == 0 {
		return req
	}
	parts, rest := make([]column.Column, quadColumns+len(s.step.Inside)), rows.bound
	for _, c := range keys.Columns {
		parts[firstPosition(rest)] = c
		rest &= rest - 1
	}
	outer := req.Triples[0]
	req.Triples, req.Objects = nil, nil
	for number := range keys.Rows {
		switch pattern := s.step.Inside.Pattern(func(part int) rdf.Term { return parts[quadColumns+part].Term(number) }); {
		case pattern == "":
		case rdfterm.IsGround(pattern) && outer.P == "":
			// The ordering by object has a whole term in one place, whatever its predicate.
			req.Triples = append(req.Triples, source.Triple{O: pattern})
		default:
			req.Triples, req.Objects = append(req.Triples[:0], outer), append(req.Objects, source.Range{Triple: pattern})
		}
	}
	return req
}
