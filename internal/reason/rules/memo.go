package rules

import (
	"cmp"
	"slices"
	"strings"

	"github.com/triplemesh/triplemesh/rdf"
)

// sampleQuads is how many quads a sample takes for each pattern.
const sampleQuads = 16

// known is some triples of a store, and the patterns of which they are all the matches.
type known struct {
	Set
	standing map[Triple]Standing
	complete map[Triple]bool
}

func (k *known) noteComplete(pattern Triple) {
	if k.complete == nil {
		k.complete = map[Triple]bool{}
	}
	k.complete[pattern] = true
}

// covers reports whether all the matches of a pattern are known.
func (k *known) covers(pattern Triple) bool {
	bound := shapeOf(pattern)
	for s := range shape(shapes) {
		if s&^bound == 0 && k.complete[s.of(pattern)] {
			return true
		}
	}
	return false
}

// memo is Facts over a store, which it asks about each pattern once. It also holds triples that the store lacks.
type memo struct {
	store Store
	// ground is never changed, and known has none of its triples.
	ground *known
	known  known
	// hidden triples match nothing.
	hidden map[Triple]bool
	// While sampling is set, a pattern may be given only some of its matches. That sets sampled.
	sampling, sampled bool
	// budget is how many more quads may be read and matches found, after which the error is tooMuch.
	budget  int
	tooMuch error
	// read counts the quads that the store has given.
	read int
	// extended counts the matches that have gained an atom, and still lacked others.
	extended int
}

func (m *memo) spend() error {
	m.budget--
	if m.budget < 0 {
		return m.tooMuch
	}
	return nil
}

// partialsPerMatch is how many partial matches cost as much of a budget as a whole one.
const partialsPerMatch = 4

// mayExtend charges for a partial match. A rule of many premises may have countless that lead nowhere, and read nothing new.
func (m *memo) mayExtend() bool {
	m.extended++
	return m.extended%partialsPerMatch != 0 || m.spend() == nil
}

func (m *memo) has(t Triple) bool { return m.ground.Has(t) || m.known.Has(t) }

// standing is 0 for a triple that has not been fetched.
func (m *memo) standing(t Triple) Standing { return m.ground.standing[t] | m.known.standing[t] }

func (m *memo) hold(t Triple, standing Standing) {
	if m.ground.Has(t) {
		return
	}
	if m.known.standing == nil {
		m.known.standing = map[Triple]Standing{}
	}
	if !m.known.Has(t) {
		// A term from a store keeps a whole page of text in memory, and a long one is worth many triples.
		t = t.Clone()
		m.known.Add(t)
		m.known.standing[t] = 0
		m.budget -= (len(t[0]) + len(t[1]) + len(t[2])) >> 9
	}
	m.known.standing[t] |= standing
}

// Clone returns the triple with text of its own.
func (t Triple) Clone() Triple {
	text := rdf.Term(strings.Join([]string{string(t[0]), string(t[1]), string(t[2])}, ""))
	s, p := len(t[0]), len(t[0])+len(t[1])
	return Triple{text[:s], text[s:p], text[p:]}
}

// fetch gets the matches of some patterns from the store, unless they are known.
func (m *memo) fetch(patterns []Triple) error {
	patterns = slices.DeleteFunc(slices.Clone(patterns), func(p Triple) bool { return m.ground.covers(p) || m.known.covers(p) })
	if len(patterns) == 0 {
		return nil
	}
	limit, count := 0, 0
	if m.sampling {
		limit = sampleQuads * (len(patterns) + 1)
	}
	// A triple is held only once all its quads have come.
	var last Triple
	var standing Standing
	err := m.store.Find(patterns, limit, func(t Triple, s Standing) error {
		if t != last && count > 0 {
			m.hold(last, standing)
			standing = 0
		}
		last, standing, count = t, standing|s, count+1
		return m.spend()
	})
	m.read += count
	if err != nil || count == limit && limit > 0 {
		m.sampled = true
		return err
	}
	if count > 0 {
		m.hold(last, standing)
	}
	for _, p := range patterns {
		m.known.noteComplete(p)
	}
	return nil
}

// Match implements Facts.
func (m *memo) Match(patterns []Triple, visit func(Triple) error) error {
	if err := m.fetch(patterns); err != nil {
		return err
	}
	unlessHidden := func(t Triple) error {
		if m.hidden[t] {
			return nil
		}
		return visit(t)
	}
	return cmp.Or(m.ground.Match(patterns, unlessHidden), m.known.Match(patterns, unlessHidden))
}

// Uses implements Facts, for the store alone. It holds nothing more afterwards.
func (m *memo) Uses(predicate rdf.Term) (used bool, err error) {
	if predicate == "" || m.known.covers(Triple{1: predicate}) {
		return predicate == "" || len(m.known.byPredicate[predicate]) > 0, nil
	}
	err = m.store.Find([]Triple{{1: predicate}}, 1, func(Triple, Standing) error { used = true; return nil })
	return used, err
}

// assertedIn is a memo without the triples that are only inferred.
type assertedIn struct{ *memo }

// Match implements Facts.
func (a assertedIn) Match(patterns []Triple, visit func(Triple) error) error {
	return a.memo.Match(patterns, func(t Triple) error {
		if a.standing(t)&Asserted == 0 {
			return nil
		}
		return visit(t)
	})
}
