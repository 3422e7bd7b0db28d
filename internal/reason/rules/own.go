package rules

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

// These bound a user's own rules: their text, and the patterns on either side of one.
const (
	MaxOwnBytes    = 256 << 10
	maxOwnPatterns = 16
)

var errForm = errors.New("a rule must have the form INSERT { conclusions } WHERE { premises }")

// ParseOwn reads a user's own rules. They are written as a SPARQL update, whose operations are
// all INSERT { … } WHERE { … } with plain triple patterns. An error that has a place is a *syntax.Error.
func ParseOwn(text string) (set Ruleset, err error) {
	if len(text) > MaxOwnBytes {
		return nil, fmt.Errorf("the rules have more than %d KiB", MaxOwnBytes>>10)
	}
	update, err := syntax.ParseUpdate(text, syntax.Options{Prefixes: rdfio.CommonPrefixes()})
	if placed, is := errors.AsType[*syntax.Error](err); is && strings.HasPrefix(placed.Cause, "expected INSERT, ") {
		// Rules in another language end up here, and most kinds of update would be no help.
		placed.Cause = errForm.Error()
	}
	switch {
	case err != nil:
		return nil, err
	case text != "" && len(update.Operations) == 0:
		return nil, fmt.Errorf("there is no rule; %w", errForm)
	}
	for i, operation := range update.Operations {
		body, heads, err := readOwn(operation)
		if err != nil {
			return nil, update.Fail(i, err.Error())
		}
		name := fmt.Sprint("line-", update.Fail(i, "").Line)
		for _, head := range heads {
			set = append(set, Rule{Name: name, Data: body, Head: head})
		}
	}
	return set, nil
}

func readOwn(operation syntax.Operation) (body, heads []Triple, err error) {
	m, isModify := operation.(*syntax.Modify)
	switch {
	case !isModify || len(m.Delete) > 0 || len(m.Insert) == 0:
		return nil, nil, errForm
	case m.With != "" || m.Using != nil || slices.ContainsFunc(m.Insert, func(q syntax.Quad) bool { return q.G != syntax.Node{} }):
		return nil, nil, errors.New("a rule cannot name a graph; it reads all that are reasoned over, and concludes in the default graph")
	}
	var r ownReader
	for _, element := range m.Where.Elements {
		basic, isBasic := element.(*syntax.Basic)
		if !isBasic {
			return nil, nil, fmt.Errorf("the premises of a rule must be triple patterns, and this rule has %.60s", strings.Join(strings.Fields(syntax.FormatPattern(element)), " "))
		}
		for _, t := range basic.Triples {
			if t.Path != nil {
				return nil, nil, errors.New("a rule cannot have a property path; write one pattern for each step")
			}
			body = append(body, r.atom(t.S, t.P, t.O))
		}
	}
	r.concludes = true
	for _, q := range m.Insert {
		heads = append(heads, r.atom(q.S, q.P, q.O))
	}
	switch {
	case len(body) == 0:
		r.err = errors.New("the rule has no premises; put its conclusions as data")
	case max(len(body), len(heads)) > maxOwnPatterns:
		r.err = fmt.Errorf("a rule may have at most %d premises, and as many conclusions", maxOwnPatterns)
	case len(r.variables) > MaxVariables:
		r.err = fmt.Errorf("the rule has %d variables, and the limit is %d", len(r.variables), MaxVariables)
	}
	return body, heads, r.err
}

// ownReader turns one rule's patterns into atoms, its premises first.
type ownReader struct {
	variables []syntax.Var
	concludes bool
	err       error
}

// fail keeps the first error, of which later ones may be the result.
func (r *ownReader) fail(err error) { r.err = cmp.Or(r.err, err) }

func (r *ownReader) atom(nodes ...syntax.Node) (atom Triple) {
	for at, n := range nodes {
		atom[at] = n.Term
		switch {
		case n.Triple != nil:
			r.fail(errors.New("a rule cannot have variables inside a triple term"))
		case n.Var != "":
			atom[at] = r.variable(n.Var)
		case n.Term.Kind() == rdf.KindBlank:
			r.fail(errors.New("a conclusion cannot have a blank node, since a rule makes no new terms"))
		case at == 0 && !FitsSubject(n.Term):
			r.fail(fmt.Errorf("%.60s cannot be a subject", n.Term))
		case n.Term.Validate() != nil:
			r.fail(fmt.Errorf("%.60s %w", n.Term, n.Term.Validate()))
		}
	}
	return atom
}

func (r *ownReader) variable(name syntax.Var) rdf.Term {
	if !slices.Contains(r.variables, name) {
		if r.concludes {
			r.fail(fmt.Errorf("%s is in a conclusion of the rule, but in none of its premises", name))
		}
		r.variables = append(r.variables, name)
	}
	return rdf.Term(fmt.Sprint("?v", slices.Index(r.variables, name)))
}
