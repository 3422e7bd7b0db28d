package bucket

import (
	"slices"

	"github.com/triplemesh/triplemesh/internal/reason/rules"
	"github.com/triplemesh/triplemesh/internal/sparql/column"
	"github.com/triplemesh/triplemesh/rdf"
)

// predicate is a bucket's rows with one, and what the rules do with them.
type predicate struct {
	rows []int32
	// indexes are found by whether a pattern binds the subject and the object.
	indexes [4]*index

	// The rest is empty until it is planned.
	term                      rdf.Term
	fits, reflexive           bool
	chains, equates, isSchema bool
	ways                      []way
	// objects is nil if no rule names an object together with the predicate.
	objects map[column.ID]*object
	// targets has the objects of the links from a subject.
	targets map[column.ID][]column.ID
}

// object is what the rules do with a predicate's rows that have one object.
type object struct {
	ways     []way
	isSchema bool
}

// way is a rules.Way on IDs.
type way struct {
	*rules.Way
	atom, head atom
	rest       []atom
	// impliedForPaths says that the conclusions from a path follow from those from its links.
	impliedForPaths bool
}

// atom has IDs, and variables, each of which is isVariable plus its slot.
type atom [3]uint32

const isVariable = 1 << 31

type binding [rules.MaxVariables]column.ID

func (c *closer) predicateOf(id column.ID) *predicate {
	t := c.termOf(id)
	if t.predicate == 0 {
		c.predicates = append(c.predicates, &predicate{})
		t.predicate = int32(len(c.predicates))
	}
	return c.predicates[t.predicate-1]
}

func (c *closer) planned(id column.ID) *predicate {
	p := c.predicateOf(id)
	if p.term != "" {
		return p
	}
	program, schema := c.common.program, c.common.schema
	p.term = c.dictionary.Term(id)
	p.fits, p.reflexive = rules.FitsPredicate(p.term), slices.Contains(rules.Reflexive, p.term)
	p.equates = p.term == sameAs && program.Equates()
	p.chains, p.isSchema = program.Chains(p.term) && !p.equates, schema.Wants(p.term, "")
	p.ways = slices.Concat(c.waysOf(p, program.Ways(p.term, "")), c.waysOf(p, program.Ways("", "")))
	if program.NamesObjects(p.term) || schema.NamesObjects(p.term) {
		p.objects = map[column.ID]*object{}
	}
	return p
}

// plainObject is one that no rule names. It is never changed.
var plainObject = &object{}

func (c *closer) objectOf(p *predicate, id column.ID) *object {
	if p.objects == nil {
		return plainObject
	}
	o := p.objects[id]
	if o == nil {
		text := c.dictionary.Term(id)
		o = &object{c.waysOf(p, c.common.program.Ways(p.term, text)), c.common.schema.Wants(p.term, text)}
		p.objects[id] = o
	}
	return o
}

func (c *closer) waysOf(p *predicate, spelled []rules.Way) (ways []way) {
	for i := range spelled {
		w := way{Way: &spelled[i]}
		if w.Native || len(w.Rest) > 0 && w.PivotAt < 0 || !w.AdmitsPredicate(p.term) {
			continue
		}
		w.atom, w.head, w.impliedForPaths = c.atomOf(w.Atom), c.atomOf(*w.Head), c.common.program.Chains(w.MapsTo)
		for _, other := range w.Rest {
			w.rest = append(w.rest, c.atomOf(other))
		}
		ways = append(ways, w)
	}
	return ways
}

func (c *closer) atomOf(spelled rules.Triple) (a atom) {
	for at, t := range spelled {
		if slot := rules.Slot(t); slot >= 0 {
			a[at] = isVariable + uint32(slot)
		} else {
			a[at] = c.interner.Add(t)
		}
	}
	return a
}

// unify extends the binding so that the atom is the row, if it can.
func (b *binding) unify(a *atom, r row) bool {
	for at, id := range a {
		if id >= isVariable {
			if b[id-isVariable] == column.Unbound {
				b[id-isVariable] = r[at]
			}
			id = b[id-isVariable]
		}
		if id != r[at] {
			return false
		}
	}
	return true
}

func (b *binding) pattern(a *atom) (r row) {
	for at, id := range a {
		if id >= isVariable {
			id = b[id-isVariable]
		}
		r[at] = id
	}
	return r
}

// enter starts a clause with a row, here or at the home of the pivot. left marks the positions for whose terms the row has been sent off.
func (c *closer) enter(w *way, r row, m mark, left *[3]bool) {
	var b binding
	resident := m&visitor == 0
	switch {
	case !b.unify(&w.atom, r):
	case len(w.rest) == 0:
		if resident && (m&path == 0 || !w.impliedForPaths) {
			c.conclude(b.pattern(&w.head), 0)
		}
	case c.bucket == &c.guests:
		c.join(&b, w.rest, &w.head)
	case c.Roam != nil && w.Travels:
		if !left[w.PivotAt] {
			left[w.PivotAt] = true
			c.Effort.Sent++
			c.Roam(c.placed(r[w.PivotAt]).hash, c.spell(r))
		}
	case c.placed(r[w.PivotAt]).home:
		c.join(&b, w.rest, &w.head)
	case resident && !left[w.PivotAt]:
		left[w.PivotAt] = true
		c.send(c.placed(r[w.PivotAt]).hash, r, visiting[w.PivotAt])
	}
}

// reportEvery is how many rows joins may try between two reports of progress, which may end the work.
const reportEvery = 1 << 16

// join completes a match with the bucket's rows, and reports whether it could. Once the head has all its terms, one way to do so is enough.
func (c *closer) join(b *binding, rest []atom, head *atom) (matched bool) {
	conclusion := b.pattern(head)
	if len(rest) == 0 {
		c.conclude(conclusion, 0)
		return true
	}
	pattern, p := b.pattern(&rest[0]), &c.anyPredicate
	if !slices.Contains(pattern[:], column.Unbound) {
		at, _ := c.find(pattern)
		return at >= 0 && c.join(b, rest[1:], head)
	}
	if pattern[1] != column.Unbound {
		p = c.predicateOf(pattern[1])
	}
	x := &p.indexes[2*min(pattern[0], 1)+min(pattern[2], 1)]
	if *x == nil {
		*x = &index{latest: map[[2]column.ID]int32{}}
	}
	for next := (*x).first(&c.table, pattern, p.rows); next > 0 && !c.stopped(); {
		e, wider := (*x).entries[next-1], *b
		if wider.unify(&rest[0], c.rows[e.at]) && c.join(&wider, rest[1:], head) {
			if !slices.Contains(conclusion[:], column.Unbound) {
				return true
			}
			matched = true
		}
		next, c.joined = e.earlier, c.joined+1
		if c.joined%reportEvery == 0 {
			c.fail(c.progress())
		}
	}
	return matched
}
