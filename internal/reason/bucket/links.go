package bucket

import (
	"slices"

	"github.com/triplemesh/triplemesh/internal/reason/rules"
	"github.com/triplemesh/triplemesh/internal/sparql/column"
)

// equality is a closer's part in owl:sameAs.
type equality struct {
	equals  map[column.ID]*equals
	byClass map[*class]*equals
	// Triples that differ only by equal terms are an orbit. spread has a row for each orbit that has been copied
	// to all its subjects, and expanded one for each subject at which an orbit has been written out.
	spread, expanded table
}

// equals is a term's class on IDs. Its objects are its members and then its values.
type equals struct {
	members, predicates, objects []column.ID
	// loops is as in class.
	loops bool
}

// followLinks draws what follows from a row and the links. It leaves that to the next pass if they have grown in this one.
func (c *closer) followLinks(at int) {
	r, m := c.rows[at], c.marks[at]
	if m&visitor != 0 || c.links == 0 || c.links != len(c.common.links) {
		return
	}
	p := c.planned(r[1])
	if p.chains {
		for _, target := range c.targetsOf(p, r[2]) {
			c.conclude(row{r[0], r[1], target}, path)
		}
	}
	if len(c.common.classes) > 0 {
		// Every member of a class is the subject of an owl:sameAs of its own, so those need not leave the bucket.
		c.copyToEquals(r, m&copied == 0 && !p.equates)
	}
}

func (c *closer) targetsOf(p *predicate, from column.ID) []column.ID {
	targets, known := p.targets[from]
	if !known {
		if p.targets == nil {
			p.targets = map[column.ID][]column.ID{}
		}
		targets = c.intern(c.common.targets[linkStart{c.dictionary.Term(from), p.term}])
		p.targets[from] = targets
	}
	return targets
}

// equalsOf returns nil for a term that has none.
func (c *closer) equalsOf(id column.ID) *equals {
	e, known := c.equals[id]
	if known {
		return e
	}
	if c.equals == nil {
		c.equals, c.byClass = map[column.ID]*equals{}, map[*class]*equals{}
	}
	k := c.common.classes[c.dictionary.Term(id)]
	e = c.byClass[k]
	if k != nil && e == nil {
		e = &equals{objects: c.intern(slices.Concat(k.members, k.values)), loops: k.loops}
		e.members = e.objects[:len(k.members)]
		e.predicates = slices.DeleteFunc(slices.Clone(e.members), func(id column.ID) bool { return !rules.FitsPredicate(c.dictionary.Term(id)) })
		c.byClass[k] = e
	}
	c.equals[id] = e
	return e
}

// copyToEquals concludes the triples of a row's subject that differ from it only by equal terms. If it spreads, it has the equal subjects do the same.
// The row itself is concluded too, if the way leads back to it.
func (c *closer) copyToEquals(r row, spreads bool) {
	predicates, objects, returns := r[1:2], r[2:3], false
	if e := c.equalsOf(r[1]); e != nil {
		predicates, returns = e.predicates, e.loops || len(e.predicates) > 1
	}
	if e := c.equalsOf(r[2]); e != nil {
		objects, returns = e.objects, returns || e.loops || len(e.members) > 1
	}
	if e := c.equalsOf(r[0]); e != nil && (e.loops || len(e.members) > 1) {
		returns = true
		if spreads && c.spread.isNew(row{e.members[0], predicates[0], objects[0]}) {
			for _, subject := range e.members {
				c.conclude(row{subject, r[1], r[2]}, copied)
			}
		}
	}
	if !returns && len(objects) == 1 || !c.expanded.isNew(row{r[0], predicates[0], objects[0]}) {
		return
	}
	for i := 0; i < len(predicates) && !c.stopped(); i++ {
		for _, object := range objects {
			if equal := (row{r[0], predicates[i], object}); returns || equal != r {
				c.conclude(equal, copied)
			}
		}
	}
}
