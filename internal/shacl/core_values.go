package shacl

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/triplemesh/triplemesh/internal/sparql/regex"
	"github.com/triplemesh/triplemesh/rdf"
)

// This file has the constraints that need nothing but the value nodes.

func eachValue(holds func(rdf.Term) bool) check {
	return func(_ context.Context, _ *run, b batch, fail func(failure)) error {
		b.failValues(fail, holds)
		return nil
	}
}

func eachSet(holds func(set) bool) check {
	return func(_ context.Context, _ *run, b batch, fail func(failure)) error {
		b.failSets(fail, holds)
		return nil
	}
}

func (c *compiler) datatype(s *shape, v value) {
	datatype := c.iri(v)
	holds := func(t rdf.Term) bool { return t.Datatype() == datatype && isWellFormed(t) }
	s.add(v, eachValue(holds), "Expected a valid %s", c.names.term(datatype))
}

var nodeKinds = map[string]struct {
	kinds []rdf.Kind
	words string
}{
	"IRI":                {[]rdf.Kind{rdf.KindIRI}, "an IRI"},
	"BlankNode":          {[]rdf.Kind{rdf.KindBlank}, "a blank node"},
	"Literal":            {[]rdf.Kind{rdf.KindLiteral}, "a literal"},
	"BlankNodeOrIRI":     {[]rdf.Kind{rdf.KindBlank, rdf.KindIRI}, "a blank node or an IRI"},
	"BlankNodeOrLiteral": {[]rdf.Kind{rdf.KindBlank, rdf.KindLiteral}, "a blank node or a literal"},
	"IRIOrLiteral":       {[]rdf.Kind{rdf.KindIRI, rdf.KindLiteral}, "an IRI or a literal"},
}

func (c *compiler) nodeKind(s *shape, v value) {
	wanted, known := nodeKinds[shName(v.term)]
	c.expect(v, known, "sh:IRI, sh:BlankNode, sh:Literal, sh:BlankNodeOrIRI, sh:BlankNodeOrLiteral or sh:IRIOrLiteral")
	s.add(v, eachValue(func(t rdf.Term) bool { return slices.Contains(wanted.kinds, t.Kind()) }), "Expected %s", wanted.words)
}

func (c *compiler) minCount(s *shape, v value) {
	least := c.count(v)
	s.add(v, eachSet(func(values set) bool { return len(values) >= least }), "Expected at least %s", counted(least, "value"))
}

func (c *compiler) maxCount(s *shape, v value) {
	most := c.count(v)
	s.add(v, eachSet(func(values set) bool { return len(values) <= most }), "Expected at most %s", counted(most, "value"))
}

func bound(wanted relation) func(*compiler, *shape, value) {
	return func(c *compiler, s *shape, v value) {
		c.expect(v, v.term.Kind() == rdf.KindLiteral && isWellFormed(v.term), "a valid literal")
		s.add(v, eachValue(func(t rdf.Term) bool { return wanted.between(t, v.term) }), "Expected %s %s", wanted.words, c.names.term(v.term))
	}
}

func hasText(t rdf.Term) bool { return t.Kind() == rdf.KindIRI || t.Kind() == rdf.KindLiteral }

func length(wanted relation) func(*compiler, *shape, value) {
	return func(c *compiler, s *shape, v value) {
		limit := c.count(v)
		holds := func(t rdf.Term) bool {
			return hasText(t) && wanted.holds(cmp.Compare(utf8.RuneCountInString(t.Value()), limit))
		}
		s.add(v, eachValue(holds), "Expected %s %s", wanted.words, counted(limit, "character"))
	}
}

// expression is a regular expression with its flags.
type expression struct{ source, flags string }

func (c *compiler) pattern(s *shape, v value) {
	e := expression{source: c.text(v)}
	if flags, given := c.one(s.node, "flags"); given {
		e.flags = c.text(flags)
	}
	if _, err := regex.Compile(e.source, e.flags); err != nil {
		c.fail(v.node, v.property, "%v", err)
	}
	s.add(v, func(ctx context.Context, r *run, b batch, fail func(failure)) (err error) {
		// A compiled pattern belongs to one goroutine, so each run has its own.
		if r.patterns[e] == nil {
			r.patterns[e], err = regex.Compile(e.source, e.flags)
		}
		pattern, interrupt := r.patterns[e], ctx.Err
		b.failValues(fail, func(t rdf.Term) (matches bool) {
			if err == nil && hasText(t) {
				matches, err = pattern.Match(t.Value(), interrupt)
			}
			return matches
		})
		return r.blame(v, err)
	}, "Expected a match of %s", c.names.term(v.term))
}

func (c *compiler) languageIn(s *shape, v value) {
	members := c.list(v)
	var ranges []string
	for _, member := range members {
		ranges = append(ranges, strings.ToLower(c.text(member)))
	}
	s.add(v, eachValue(func(t rdf.Term) bool {
		tag := strings.ToLower(t.Lang())
		return tag != "" && slices.ContainsFunc(ranges, func(r string) bool { return r == "*" || r == tag || strings.HasPrefix(tag, r+"-") })
	}), "Expected one of the languages %s", listOf(termsOf(members, anyTerm), c.names.term))
}

func (c *compiler) uniqueLang(s *shape, v value) {
	if !c.isTrue(v) {
		return
	}
	s.add(v, func(_ context.Context, _ *run, b batch, fail func(failure)) error {
		uses := map[[2]string]int{}
		for at, values := range b.values {
			clear(uses)
			for _, t := range values {
				language := [2]string{strings.ToLower(t.Lang()), t.Direction()}
				uses[language]++
				if language[0] != "" && uses[language] == 2 {
					fail(failure{at: at})
				}
			}
		}
		return nil
	}, "Expected at most one value in each language")
}

func (c *compiler) hasValue(s *shape, v value) {
	s.add(v, eachSet(func(values set) bool { return values.has(v.term) }), "Expected the value %s", c.names.term(v.term))
}

func (c *compiler) in(s *shape, v value) {
	members := termsOf(c.list(v), anyTerm)
	listed := listOf(members, c.names.term)
	s.add(v, eachValue(setOf(members).has), "Expected one of %s", listed)
}
