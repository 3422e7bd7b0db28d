package selection

import (
	"bytes"

	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/index/rowcodec"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
)

// This file holds the selection that counts by a term at a holder. From level 2 on, readers use it only to list graphs.

// maxGroupBytes is the text of the groups that a holder adds up before it sends them.
const maxGroupBytes = 256 << 10

// skipAfter is the repeats of a term after which a seek past the others is likely to pay.
const skipAfter = 12

func (s *selector) groups() {
	at := source.Position(s.GroupBy)
	if s.oneGroup(at) {
		return
	}
	g := grouper{at: at, out: s.out}
	if !quadkey.KeepsTogether(s.part.Region.Lo[0], at) {
		g.places = map[string]int{}
	}
	s.part.ScanAll(func(e store.Entry) {
		switch row := s.match(e); {
		case row == nil:
		case s.needsReader(row), at == source.Object && quadkey.IsReference(row[at]):
			s.write(row)
		default:
			if g.add(row[at]) == skipAfter && s.SkipRepeats && g.places == nil {
				s.part.SkipTo(region.Prefix(quadkey.Head(e.Key, at)).Hi)
			}
			s.part.Output = s.out.Bytes
		}
	})
	g.flush()
}

// grouper adds up the terms at one position.
type grouper struct {
	at  source.Position
	out *rowcodec.Writer
	// places finds a term's group. If it is nil, only runs of one term are added up.
	places map[string]int
	groups []termCount
	recent int
	// text holds the groups' terms.
	text []byte
}

type termCount struct {
	term []byte
	n    uint64
}

// add returns the size of the term's group so far.
func (g *grouper) add(term []byte) uint64 {
	if g.recent >= len(g.groups) || !bytes.Equal(g.groups[g.recent].term, term) {
		g.recent = g.place(term)
	}
	g.groups[g.recent].n++
	return g.groups[g.recent].n
}

func (g *grouper) place(term []byte) int {
	if place, seen := g.places[string(term)]; seen {
		return place
	}
	if g.places == nil || len(g.text) > maxGroupBytes {
		g.flush()
	}
	if g.places != nil {
		g.places[string(term)] = len(g.groups)
	}
	g.text = append(g.text, term...)
	g.groups = append(g.groups, termCount{term: g.text[len(g.text)-len(term):]})
	return len(g.groups) - 1
}

func (g *grouper) flush() {
	var row quadkey.Row
	for _, group := range g.groups {
		row[g.at] = group.term
		g.out.Add(group.n, &row)
	}
	g.groups, g.text = g.groups[:0], g.text[:0]
	clear(g.places)
}
