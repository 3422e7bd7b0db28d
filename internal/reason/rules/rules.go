// Package rules is a semi-naive rule engine for triples, and the rules it runs.
//
// A rule's schema patterns are matched once, in memory, which leaves a Program of
// small rules about named classes and properties. Package bucket runs one on integers,
// and Program.Derive runs it through an index.
//
// A Ground serves what concerns only a few triples: revising a stored closure after
// some changes, and explaining a conclusion. It treats schema patterns like any others.
package rules

import (
	_ "embed"
	"fmt"
	"slices"
	"strings"

	"github.com/triplemesh/triplemesh/rdf"
)

// Triple is a subject, a predicate and an object. In a Rule a term may be a
// ?variable, and in a pattern given to Facts an empty term matches any.
type Triple [3]rdf.Term

// Rule concludes Head wherever all of Schema and Data match.
type Rule struct {
	Name         string
	Schema, Data []Triple
	Head         Triple
}

// Ruleset is a list of rules. It is never changed.
type Ruleset []Rule

var (
	//go:embed rdfs.rules
	rdfsText string
	//go:embed owl.rules
	owlText string
)

// Names lists the rulesets, the default first.
var Names = []string{"rdfs", "owl"}

// None names the ruleset that is empty, for users who want only rules of their own.
const None = "none"

// Named returns one of the rulesets in Names, or None.
func Named(name string) (Ruleset, error) {
	switch name {
	case "rdfs":
		return parse(rdfsText)
	case "owl":
		return parse(rdfsText + owlText)
	case None:
		return nil, nil
	default:
		return nil, fmt.Errorf("rules must be %s or %s, not %.40q", strings.Join(Names, ", "), None, name)
	}
}

const rdfNamespace = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"

var namespaces = map[string]string{
	"rdf":  rdfNamespace,
	"rdfs": "http://www.w3.org/2000/01/rdf-schema#",
	"owl":  "http://www.w3.org/2002/07/owl#",
}

// Term spells out a name with the prefix rdf, rdfs or owl, or "a". It leaves any other text as it is.
func Term(name string) rdf.Term {
	if name == "a" {
		name = "rdf:type"
	}
	if prefix, local, _ := strings.Cut(name, ":"); namespaces[prefix] != "" {
		return rdf.IRI(namespaces[prefix] + local)
	}
	return rdf.Term(name)
}

func parse(text string) (set Ruleset, err error) {
	for line := range strings.Lines(text) {
		line = strings.TrimSpace(line)
		if line == "" || line[0] == '#' {
			continue
		}
		name, rest, _ := strings.Cut(line, ":")
		schema, rest, _ := strings.Cut(rest, "|")
		data, head, _ := strings.Cut(rest, "=>")
		var parts [3][]Triple
		for i, part := range []string{schema, data, head} {
			parts[i], err = parsePatterns(part)
			if err != nil {
				return nil, fmt.Errorf("the rule %s: %w", name, err)
			}
		}
		if len(parts[2]) != 1 {
			return nil, fmt.Errorf("the rule %s must have one conclusion", name)
		}
		set = append(set, Rule{name, parts[0], parts[1], parts[2][0]})
	}
	return set, nil
}

func parsePatterns(text string) (patterns []Triple, err error) {
	for part := range strings.SplitSeq(text, ",") {
		switch words := strings.Fields(part); len(words) {
		case 0:
		case 3:
			patterns = append(patterns, Triple{Term(words[0]), Term(words[1]), Term(words[2])})
		default:
			return nil, fmt.Errorf("%q is not three terms", part)
		}
	}
	return patterns, nil
}

// Reflexive lists the predicates that are never concluded between a term and itself.
var Reflexive = []rdf.Term{Term("owl:sameAs"), Term("owl:equivalentClass"), Term("owl:equivalentProperty")}

// maxNameBytes is the limit of package rdf on a subject or a predicate. An object may be longer.
const maxNameBytes = 64 << 10

// FitsSubject reports whether a stored term can be a subject.
func FitsSubject(t rdf.Term) bool {
	return t.Kind() != rdf.KindLiteral && t.Kind() != rdf.KindTriple && len(t) <= maxNameBytes
}

// FitsPredicate reports whether a stored term can be a predicate.
func FitsPredicate(t rdf.Term) bool { return t.Kind() == rdf.KindIRI && len(t) <= maxNameBytes }

// worthKeeping leaves out what is not RDF, and what says nothing.
func worthKeeping(t Triple) bool {
	return FitsSubject(t[0]) && FitsPredicate(t[1]) && (t[0] != t[2] || !slices.Contains(Reflexive, t[1]))
}
