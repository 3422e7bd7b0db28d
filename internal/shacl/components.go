package shacl

import (
	"cmp"
	"context"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/triplemesh/triplemesh/internal/format/xsd"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

// This file has the constraints and the constraint components that are written in SPARQL.

// component is a constraint component that the shapes graph declares.
type component struct {
	node       rdf.Term
	parameters []parameter
}

type parameter struct {
	predicate rdf.Term
	name      syntax.Var
	optional  bool
}

func (c *compiler) parametersOf(node rdf.Term) (parameters []parameter) {
	for _, v := range c.values(node, "parameter") {
		predicate := c.iri(c.required(c.resource(v), "path"))
		p := parameter{predicate, syntax.Var(localName(predicate.Value())), c.flag(v.term, "optional")}
		switch {
		case slices.Contains([]syntax.Var{"", varThis, varValue, varPath, varShapesGraph, varCurrentShape}, p.name):
			c.fail(v.term, sh("path"), "a parameter cannot have the name %q", string(p.name))
		case slices.ContainsFunc(parameters, func(other parameter) bool { return other.name == p.name }):
			c.fail(v.term, sh("path"), "another parameter has the name %q too", string(p.name))
		}
		parameters = append(parameters, p)
	}
	return parameters
}

// localName returns the longest XML name at the end of an IRI.
func localName(iri string) string {
	canStart := func(r rune) bool { return unicode.IsLetter(r) || r == '_' }
	before := strings.TrimRightFunc(iri, func(r rune) bool {
		return canStart(r) || unicode.IsDigit(r) || unicode.IsMark(r) || r == '-' || r == '.'
	})
	return strings.TrimLeftFunc(iri[len(before):], func(r rune) bool { return !canStart(r) })
}

// argumentsOf returns a node's one value of each parameter, or else a mandatory parameter that has none.
func (c *compiler) argumentsOf(node rdf.Term, parameters []parameter) (arguments map[syntax.Var]rdf.Term, missing rdf.Term) {
	for _, p := range parameters {
		if !p.optional && !c.graph.has(node, p.predicate) {
			return nil, p.predicate
		}
	}
	arguments = map[syntax.Var]rdf.Term{}
	for _, p := range parameters {
		values := c.graph.objects(node, p.predicate)
		if len(values) > 1 {
			c.fail(node, p.predicate, "expected one value, found %d: %s", len(values), listOf(values, c.sketch))
		}
		if len(values) == 1 {
			arguments[p.name] = values[0]
		}
	}
	return arguments, ""
}

// useComponent gives a shape the constraints that it has of a component. One without a validator for the shape is ignored, as SHACL says.
func (c *compiler) useComponent(s *shape, of component) {
	if !slices.ContainsFunc(of.parameters, func(p parameter) bool { return c.graph.has(s.node, p.predicate) }) {
		return
	}
	var uses []map[syntax.Var]rdf.Term
	if only := of.parameters[0]; len(of.parameters) == 1 {
		for _, argument := range c.graph.objects(s.node, only.predicate) {
			uses = append(uses, map[syntax.Var]rdf.Term{only.name: argument})
		}
	} else if arguments, missing := c.argumentsOf(s.node, of.parameters); missing == "" {
		uses = append(uses, arguments)
	}
	text, role, found := c.validator(of.node, s.path != nil)
	if !found {
		return
	}
	messages := firstGiven(s.messages, c.messagesOf(text.node), c.messagesOf(of.node))
	for _, arguments := range uses {
		s.addQuery(c.query(s, text, role, arguments), messages, &constraint{
			component: of.node, message: rdf.Literal("Expected to satisfy " + c.sketch(of.node)),
		})
	}
}

// validator returns the query of a component's validator for node shapes or for property shapes.
func (c *compiler) validator(component rdf.Term, hasPath bool) (text value, role role, found bool) {
	specific := "nodeValidator"
	if hasPath {
		specific = "propertyValidator"
	}
	for _, v := range slices.Concat(c.values(component, specific), c.values(component, "validator")) {
		if text, given := c.one(v.term, "select"); given {
			return text, forFocus, true
		}
		if text, given := c.one(v.term, "ask"); given {
			return text, forValue, true
		}
	}
	return value{}, 0, false
}

func (c *compiler) sparql(s *shape, v value) {
	node := c.resource(v)
	if c.flag(node, "deactivated") {
		return
	}
	s.addQuery(c.query(s, c.required(node, "select"), forFocus, nil), firstGiven(c.messagesOf(node), s.messages), &constraint{
		component: sh("SPARQLConstraintComponent"), source: node, message: "\"Expected the SPARQL constraint to find nothing\"",
	})
}

func firstGiven(choices ...[]rdf.Term) []rdf.Term {
	for _, messages := range choices {
		if len(messages) > 0 {
			return messages
		}
	}
	return nil
}

// addQuery gives the shape a constraint that a query checks. The messages are templates.
func (s *shape) addQuery(q *query, messages []rdf.Term, c *constraint) {
	checker := &queryConstraint{query: q, templates: messages, hasPath: s.path != nil}
	c.check = checker.checkFocusNodes
	if q.role == forValue {
		c.check = checker.checkValues
	}
	s.constraints = append(s.constraints, c)
	s.reads.addConstraint(q, s.path)
}

type queryConstraint struct {
	*query
	templates []rdf.Term
	hasPath   bool
}

// answer runs the query for each of some inputs, and passes on every solution with its input's place.
func (q *queryConstraint) answer(ctx context.Context, r *run, inputs [][]rdf.Term, each func(at int, bound func(syntax.Var) rdf.Term) error) error {
	for start := 0; start < len(inputs); start += r.BatchSize {
		b := r.newBinder(ctx, q.query, q.role.inputs(), inputs[start:min(len(inputs), start+r.BatchSize)])
		solutions := b.solutions(q.selection)
		if b.err != nil {
			return r.blame(q.text, b.err)
		}
		for _, solution := range solutions.Rows {
			bound := func(v syntax.Var) rdf.Term {
				if at := slices.Index(solutions.Vars, v); at >= 0 {
					return solution[at]
				}
				return ""
			}
			if err := each(start+rowNumber(bound(varRow)), bound); err != nil {
				return err
			}
		}
	}
	return nil
}

func (q *queryConstraint) checkFocusNodes(ctx context.Context, r *run, b batch, fail func(failure)) error {
	return q.answer(ctx, r, column(varThis, b.focus).Rows, func(at int, bound func(syntax.Var) rdf.Term) error {
		if bound("failure") == xsd.True {
			return r.shapes.errorAt(q.text.node, q.text.property, "the query reports a failure for %s", r.shapes.names.term(b.focus[at]))
		}
		f := failure{at: at, value: bound(varValue)}
		if f.value == "" && !q.hasPath {
			f.value = b.focus[at]
		}
		if path := bound("path"); path.Kind() == rdf.KindIRI {
			f.predicate = path
		}
		if message := bound("message"); message.Kind() == rdf.KindLiteral {
			f.messages = []rdf.Term{message}
		} else {
			f.messages = q.messages(r, b.focus[at], f.value, bound)
		}
		fail(f)
		return nil
	})
}

func (q *queryConstraint) checkValues(ctx context.Context, r *run, b batch, fail func(failure)) error {
	count := 0
	for _, values := range b.values {
		count += len(values)
	}
	if err := r.working.Grow(ctx, 3*termBytes*int64(count)); err != nil {
		return err
	}
	inputs, places, valid := make([][]rdf.Term, 0, count), make([]int, 0, count), make([]bool, count)
	for at, values := range b.values {
		for _, v := range values {
			inputs, places = append(inputs, []rdf.Term{b.focus[at], v}), append(places, at)
		}
	}
	err := q.answer(ctx, r, inputs, func(at int, _ func(syntax.Var) rdf.Term) error {
		valid[at] = true
		return nil
	})
	if err != nil {
		return err
	}
	for i, input := range inputs {
		if !valid[i] {
			fail(failure{at: places[i], value: input[1], messages: q.messages(r, input[0], input[1], func(syntax.Var) rdf.Term { return "" })})
		}
	}
	return nil
}

var placeholder = regexp.MustCompile(`\{[?$][^{}\s]+\}`)

// messages fills in the templates. A placeholder whose variable is unbound stays as it is.
func (q *queryConstraint) messages(r *run, focus, value rdf.Term, bound func(syntax.Var) rdf.Term) (messages []rdf.Term) {
	fill := func(written string) string {
		v := syntax.Var(written[2 : len(written)-1])
		switch t := cmp.Or(bound(v), q.constants[v], map[syntax.Var]rdf.Term{varThis: focus, varValue: value}[v]); t.Kind() {
		case rdf.KindNone:
			return written
		case rdf.KindLiteral:
			return t.Value()
		default:
			return r.shapes.names.term(t)
		}
	}
	for _, template := range q.templates {
		if text := placeholder.ReplaceAllStringFunc(template.Value(), fill); text != template.Value() {
			template = rdf.DirLangLiteral(text, template.Lang(), template.Direction())
		}
		messages = append(messages, template)
	}
	return messages
}
