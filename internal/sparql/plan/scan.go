package plan

import (
	"slices"

	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// Slots returns the slot at each source.Position, or NoSlot.
func (s *Scan) Slots() [4]Slot { return [4]Slot{s.S.Slot, s.P.Slot, s.O.Slot, s.Graph.Slot} }

// ReadSlots is Slots, less those that nothing reads.
func (s *Scan) ReadSlots() [4]Slot {
	slots := s.Slots()
	for at, unread := range s.Unread {
		if unread {
			slots[at] = NoSlot
		}
	}
	return slots
}

// Request returns the request for all that the scan can match. It has no Triples if that is nothing.
// It spells a language tag as written, so it is for source.AnySpelling.
func (s *Scan) Request() source.Request {
	return source.Request{
		Triples: s.AppendTriples(nil, source.Triple{S: s.S.Term, P: s.P.Term, O: s.O.Term}),
		Graphs:  s.Graph.Graphs.Graphs, Objects: s.Objects, Clue: s.Clue, SubjectPrefix: s.SubjectPrefix,
		Offset: s.Offset, Limit: s.Limit, SkipObjects: s.skipsObjects(), Merge: s.Merge,
	}
}

// DropsRepeats reports whether the number of equal rows is of no account.
func (s *Scan) DropsRepeats() bool { return s.Collapse && !s.Weighted }

// skipsObjects reports whether the source may leave objects out. They are needed to tell repeated triples apart.
func (s *Scan) skipsObjects() bool { return s.Unread[source.Object] && !s.RepeatsTriples() }

// RepeatsTriples reports whether the source may return one triple several times over.
func (s *Scan) RepeatsTriples() bool { return s.Graph.Merged() && !s.Merge }

// AppendTriples appends t, the scan's pattern with some slots filled in, unless no quad could match it.
func (s *Scan) AppendTriples(triples []source.Triple, t source.Triple) []source.Triple {
	if s.Graph.None || t.S.Kind() == rdf.KindLiteral || t.S.Kind() == rdf.KindTriple || t.P != "" && t.P.Kind() != rdf.KindIRI {
		return triples
	}
	return append(triples, t)
}

// repeatsSlot reports whether two positions must hold the same term.
func (s *Scan) repeatsSlot() bool {
	slots := s.Slots()
	for i, slot := range slots {
		if slot != NoSlot && slices.Contains(slots[:i], slot) {
			return true
		}
	}
	return false
}

// positionOf returns where the slot stands in the pattern.
func (s *Scan) positionOf(slot Slot) (source.Position, bool) {
	slots := s.Slots()
	at := slices.Index(slots[:], slot)
	return source.Position(at), at >= 0
}
