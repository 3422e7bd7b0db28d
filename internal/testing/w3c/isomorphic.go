package w3c

import (
	"hash/maphash"
	"maps"
	"slices"

	"github.com/triplemesh/triplemesh/internal/format/rdfterm"
	"github.com/triplemesh/triplemesh/rdf"
)

// Isomorphic reports whether a and b are the same set of quads, but for the
// labels of their blank nodes. Order and repeats do not count, and a blank node
// may stand in any position, also inside a triple term.
func Isomorphic(a, b []rdf.Quad) bool {
	left, right := newDataset(a), newDataset(b)
	return maps.Equal(left.ground, right.ground) && len(left.open) == len(right.open) &&
		matches(left, right, left.blankColours(), right.blankColours())
}

// dataset is a set of quads, split by whether they have blank nodes.
type dataset struct {
	ground, open map[rdf.Quad]bool
}

// colours sorts blank nodes into classes. Only nodes of one colour can correspond.
type colours map[rdf.Term]uint64

var seed = maphash.MakeSeed()

func positions(q rdf.Quad) [4]rdf.Term { return [4]rdf.Term{q.S, q.P, q.O, q.G} }

func isBlank(t rdf.Term) bool { return t.Kind() == rdf.KindBlank }

// withPlainTerms replaces each triple term that holds blank nodes by a blank node of its own, with a quad for each part.
func withPlainTerms(quads []rdf.Quad) (plain []rdf.Quad) {
	var replace func(t rdf.Term) rdf.Term
	replace = func(t rdf.Term) rdf.Term {
		if t.Kind() != rdf.KindTriple || !rdfterm.HasBlank(t) {
			return t
		}
		s, p, o := t.Triple()
		standIn, object := rdf.Blank(string(t)), replace(o)
		plain = append(plain, rdf.Quad{S: s, P: p, O: object, G: standIn}, rdf.Quad{S: standIn, P: "is a triple term"})
		return standIn
	}
	for _, q := range quads {
		q.O = replace(q.O)
		plain = append(plain, q)
	}
	return plain
}

func newDataset(quads []rdf.Quad) dataset {
	d := dataset{ground: map[rdf.Quad]bool{}, open: map[rdf.Quad]bool{}}
	for _, q := range withPlainTerms(quads) {
		if terms := positions(q); slices.ContainsFunc(terms[:], isBlank) {
			d.open[q] = true
		} else {
			d.ground[q] = true
		}
	}
	return d
}

func (d dataset) blankColours() colours {
	c := colours{}
	for q := range d.open {
		for _, t := range positions(q) {
			if isBlank(t) {
				c[t] = 0
			}
		}
	}
	return c
}

// refine recolours each node by the quads around it, until no class splits.
func (d dataset) refine(c colours) colours {
	for classes := len(c.classes()); ; {
		next := make(colours, len(c))
		for q := range d.open {
			terms := positions(q)
			var shape [5]uint64
			for i, t := range terms {
				shape[i] = c[t]
				if !isBlank(t) {
					shape[i] = maphash.String(seed, string(t))
				}
			}
			for i, t := range terms {
				shape[4] = uint64(i)
				if isBlank(t) {
					next[t] += maphash.Comparable(seed, shape)
				}
			}
		}
		split := len(next.classes())
		c = next
		if split <= classes {
			return c
		}
		classes = split
	}
}

func (c colours) classes() map[uint64][]rdf.Term {
	classes := map[uint64][]rdf.Term{}
	for t, colour := range c {
		classes[colour] = append(classes[colour], t)
	}
	return classes
}

// singledOut returns a copy in which t has a colour of its own.
func (c colours) singledOut(t rdf.Term) colours {
	c = maps.Clone(c)
	c[t] = maphash.Comparable(seed, c[t])
	return c
}

// matches searches for a renaming of left into right that keeps colours. Where
// colours leave a choice, it tries each partner for one node.
func matches(left, right dataset, leftColours, rightColours colours) bool {
	leftColours, rightColours = left.refine(leftColours), right.refine(rightColours)
	leftClasses, rightClasses := leftColours.classes(), rightColours.classes()
	if !maps.EqualFunc(leftClasses, rightClasses, func(a, b []rdf.Term) bool { return len(a) == len(b) }) {
		return false
	}
	renaming := map[rdf.Term]rdf.Term{}
	var undecided rdf.Term
	for colour, class := range leftClasses {
		for i, t := range class {
			renaming[t] = rightClasses[colour][i]
		}
		if len(class) > 1 {
			undecided = class[0]
		}
	}
	if renames(left, right, renaming) {
		return true
	}
	return undecided != "" && slices.ContainsFunc(rightClasses[leftColours[undecided]], func(partner rdf.Term) bool {
		return matches(left, right, leftColours.singledOut(undecided), rightColours.singledOut(partner))
	})
}

func renames(left, right dataset, renaming map[rdf.Term]rdf.Term) bool {
	for q := range left.open {
		terms := positions(q)
		for i, t := range terms {
			if isBlank(t) {
				terms[i] = renaming[t]
			}
		}
		if !right.open[rdf.Quad{S: terms[0], P: terms[1], O: terms[2], G: terms[3]}] {
			return false
		}
	}
	return true
}
