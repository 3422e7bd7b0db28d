package selection

import (
	"errors"

	"github.com/triplemesh/triplemesh/internal/format/cue"
	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/storage/segment"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

// This file holds what a selection does in a secondary index.

// leader picks the one entry under which a quad is selected, of those that its cues give it.
type leader struct {
	clue *source.Clue
	// inIndex says that the part in hand is of a secondary index. The leader then tests the clue.
	inIndex bool
	// lead is the cue that selects the quads with a predicate and an object, or "" if they fail the clue.
	predicate, object, lead string
}

// leads reports whether a row is selected under a cue. Only the reader can tell for an object that is a reference.
func (l *leader) leads(c []byte, row *quadkey.Row) bool {
	first := l.clue.Clauses[0]
	if len(l.clue.Clauses) == 1 && len(first) == 1 && first[0].Fit == cue.Exact || quadkey.IsReference(row[source.Object]) {
		return true
	}
	if l.predicate != string(row[source.Predicate]) || l.object != string(row[source.Object]) {
		l.predicate, l.object = string(row[source.Predicate]), string(row[source.Object])
		l.lead, _ = l.clue.Lead(rdf.Term(l.predicate), rdf.Term(l.object))
	}
	return l.lead == string(c)
}

// addClue makes the selection's clue, if it has one, part of its test.
func (s *selector) addClue() (err error) {
	s.clue, err = clueOf(s.Clue)
	if s.clue == nil {
		return err
	}
	s.read[source.Predicate], s.read[source.Object] = true, true
	others := s.test
	s.test = func(q rdf.Quad) bool { return (others == nil || others(q)) && (s.inIndex || s.clue.Admits(q.P, q.O)) }
	return nil
}

// enter turns the selector to a part in some space.
func (s *selector) enter(space *keyspace.Space) error {
	s.inIndex, s.anyTried = space.IsSecondary(), false
	switch {
	case s.inIndex && (s.clue == nil || s.clue.Kind != space.Cues):
		return errors.New("a secondary index is read only with a clue of its kind")
	case !s.inIndex && s.Output == protocol.Selection_OUTPUT_CUES:
		return errors.New("only a secondary index has cues")
	}
	return nil
}

// listCues looks at the first field of each row of a segment, and at none of its entries.
func (s *selector) listCues() error {
	wanted, last := cue.NewMatcher(s.clue.Clauses[0]), ""
	return s.part.Tables(func(t *segment.Table, from int) (next int, err error) {
		rows := t.Rows()
		for _, id := range rows.IDs[rows.Of(from) : rows.Of(t.Hi-1)+1] {
			if c := quadkey.CueOf(t.Term(id)); c != last && wanted.Fits(c) {
				s.out.AddQuad(1, rdf.Quad{S: rdf.Term(c)})
				s.part.Output, last = s.out.Bytes, c
			}
		}
		return t.Hi, nil
	})
}
