package bucket

import (
	"slices"

	"github.com/triplemesh/triplemesh/internal/reason/rules"
	"github.com/triplemesh/triplemesh/rdf"
)

// maxLinkBytes bounds the links that a worker holds. Each counts linkOverhead besides its terms.
const (
	maxLinkBytes = 256 << 20
	linkOverhead = 192
)

var sameAs = rules.Term("owl:sameAs")

// common is what every worker knows. Whoever learns something from its own buckets tells all the others.
type common struct {
	schema *rules.Schema
	// grown says that the schema has, since program was made of it.
	grown   bool
	program *rules.Program
	// facts are the conclusions that need no data, until they are taken. Every worker draws them for itself.
	facts []rules.Triple

	// A link is a triple of a transitive property that is no path, or one of owl:sameAs that has joined two classes.
	links     map[rules.Triple]bool
	linkBytes int
	// overfull says that some links have been left out.
	overfull bool
	// targets has the objects of the first kind.
	targets map[linkStart][]rdf.Term
	classes map[rdf.Term]*class
}

type linkStart struct{ subject, predicate rdf.Term }

// class is terms that are the same. Its values are the same too, but cannot be subjects, so nothing leads back from them.
type class struct {
	members, values []rdf.Term
	// loops says that a member is asserted to be the same as itself.
	loops bool
}

// learn reports whether a triple is news, in one of the ways that its mark names.
func (c *common) learn(t rules.Triple, as mark) (isNews bool, err error) {
	if as&asSchema != 0 && !c.schema.Has(t) {
		isNews, err = c.schema.Add(t.Clone())
		c.grown = c.grown || isNews
	}
	return as&asLink != 0 && c.link(t) || isNews, err
}

func (c *common) link(t rules.Triple) (isNews bool) {
	equates := t[1] == sameAs && c.program.Equates()
	if equates && c.areEqual(t[0], t[2]) || c.links[t] {
		return false
	}
	if c.overfull || c.linkBytes > maxLinkBytes {
		c.overfull = true
		return false
	}
	if c.links == nil {
		c.links, c.targets, c.classes = map[rules.Triple]bool{}, map[linkStart][]rdf.Term{}, map[rdf.Term]*class{}
	}
	t = t.Clone()
	c.links[t], c.linkBytes = true, c.linkBytes+len(t[0])+len(t[1])+len(t[2])+linkOverhead
	if equates {
		c.equate(t[0], t[2])
	} else {
		from := linkStart{t[0], t[1]}
		c.targets[from] = append(c.targets[from], t[2])
	}
	return true
}

func (c *common) areEqual(subject, object rdf.Term) bool {
	k := c.classes[subject]
	if subject == object {
		return k != nil && k.loops
	}
	return k != nil && (k == c.classes[object] || slices.Contains(k.values, object))
}

func (c *common) classOf(term rdf.Term) *class {
	if c.classes[term] == nil {
		c.classes[term] = &class{members: []rdf.Term{term}}
	}
	return c.classes[term]
}

func (c *common) equate(subject, object rdf.Term) {
	larger := c.classOf(subject)
	if !rules.FitsSubject(object) {
		larger.values = append(larger.values, object)
		return
	}
	smaller := c.classOf(object)
	if subject == object {
		larger.loops = true
		return
	}
	if len(smaller.members) > len(larger.members) {
		larger, smaller = smaller, larger
	}
	larger.members, larger.values = append(larger.members, smaller.members...), append(larger.values, smaller.values...)
	larger.loops = larger.loops || smaller.loops
	for _, member := range smaller.members {
		c.classes[member] = larger
	}
}

// compile brings the program up to date.
func (c *common) compile() error {
	for c.grown {
		program, err := c.schema.Compile()
		if err != nil {
			return err
		}
		gained := program.Since(c.program)
		c.program, c.grown = program, false
		for _, t := range gained.Facts() {
			if _, err := c.learn(t, asSchema); err != nil {
				return err
			}
			c.facts = append(c.facts, t)
		}
	}
	return nil
}
