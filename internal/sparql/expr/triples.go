package expr

import (
	"strings"

	"github.com/triplemesh/triplemesh/internal/format/lexical"
	"github.com/triplemesh/triplemesh/internal/format/rdfterm"
	"github.com/triplemesh/triplemesh/rdf"
)

// This file holds the functions of SPARQL 1.2 on triple terms and base directions.

const dirLangString rdf.Term = "<http://www.w3.org/1999/02/22-rdf-syntax-ns#dirLangString>"

func makeTriple(env *Env, args []node) evaluator {
	result := &built{env: env}
	return func(row []rdf.Term) *value {
		t := rdfterm.Triple(args[0].eval(row).asTerm(), args[1].eval(row).asTerm(), args[2].eval(row).asTerm())
		if t == "" || !result.hold(len(t)) {
			return nil
		}
		return result.out.load(t)
	}
}

// triplePart builds SUBJECT, PREDICATE or OBJECT.
func triplePart(at int) builder {
	return unary(func(out, v *value) *value {
		s, p, o := v.term.Triple()
		return out.load([...]rdf.Term{s, p, o}[at])
	})
}

// equalTriples compares the innermost objects by value, and all else as terms.
func equalTriples(a, b rdf.Term) *value {
	subject, predicate, object := a.Triple()
	otherSubject, otherPredicate, otherObject := b.Triple()
	if subject != otherSubject || predicate != otherPredicate {
		return no
	}
	return equal(new(value).load(object), new(value).load(otherObject))
}

// compareTriples orders triple terms by their subjects, then their predicates and then their objects.
func compareTriples(a, b rdf.Term) int {
	var parts, others [3]rdf.Term
	parts[0], parts[1], parts[2] = a.Triple()
	others[0], others[1], others[2] = b.Triple()
	for i := range parts {
		if parts[i] == others[i] {
			continue
		}
		key, other := KeyOf(parts[i]), KeyOf(others[i])
		return key.CompareValue(&other)
	}
	return 0
}

func (v *value) hasDirection() bool { return strings.Contains(v.tag, lexical.DirectionMark) }

func langDirection(out, v *value) *value {
	if !v.isLiteral() {
		return nil
	}
	_, direction := lexical.CutDirection(v.tag)
	return out.setString(direction, "")
}

func makeDirected(env *Env, args []node) evaluator {
	result := &built{env: env}
	return func(row []rdf.Term) *value {
		text, tag, direction := args[0].eval(row), args[1].eval(row), args[2].eval(row)
		if !text.isPlain() || !tag.isPlain() || !direction.isPlain() || !lexical.IsTag(tag.text) || !lexical.IsDirection(direction.text) {
			return nil
		}
		return result.setTerm(rdf.DirLangLiteral(text.text, tag.text, direction.text))
	}
}
