package sparqltest

import (
	"fmt"
	"slices"
	"strings"

	"github.com/triplemesh/triplemesh/rdf"
)

var (
	nodeVars  = []string{"?a", "?a", "?a", "?b", "?b", "?c"}
	valueVars = []string{"?x", "?x", "?y"}
	allVars   = []string{"?a", "?b", "?c", "?x", "?y", "?p", "?g"}
)

// place is where in a query a group stands.
type place struct {
	depth int
	// inExists rules out MINUS, BIND, VALUES and subqueries, for which the
	// specification's substitution has no agreed meaning.
	inExists bool
}

func (p place) deeper() place { return place{p.depth + 1, p.inExists} }

// mentioned lists the variables in some text, which include all that it binds.
func mentioned(text string) []string {
	return slices.DeleteFunc(slices.Clone(allVars), func(v string) bool { return !strings.Contains(text, v) })
}

// variable prefers those of the wanted variables that the text mentions.
func (g *generator) variable(text string, wanted []string) string {
	present := slices.DeleteFunc(slices.Clone(wanted), func(v string) bool { return !strings.Contains(text, v) })
	if len(present) == 0 || g.chance(8) {
		return pick(g, wanted...)
	}
	return pick(g, present...)
}

func (g *generator) group(at place) string {
	if at.depth > 0 && !at.inExists && g.chance(12) {
		return "{ " + g.selection(at.deeper(), "", true) + " }"
	}
	text := g.maybe(85, g.triples())
	for range g.random.IntN(max(4-at.depth, 2)) {
		text += g.element(text, at) + " "
	}
	return "{ " + text + "}"
}

// element returns what may follow the text of a group so far.
func (g *generator) element(before string, at place) string {
	inner := at.deeper()
	choice := g.random.IntN(16)
	if g.hub != "" && g.chance(60) {
		// These are the elements that a fragment can take.
		choice = pick(g, 0, 0, 4, 5, 5, 8, 12, 14)
	}
	switch {
	case choice < 4:
		return "FILTER(" + g.condition(before, at) + ")"
	case choice < 5 || at.depth > 2:
		return g.triples()
	case choice < 8:
		return "OPTIONAL " + g.group(inner)
	case choice < 9:
		return g.group(inner) + " UNION " + g.group(inner)
	case choice < 11:
		return "GRAPH " + pick(g, "?g", "?g", "?g", "?a", g.oneOf(graphs), g.oneOf(graphs), ":absent") + " " + g.group(inner)
	case choice < 12 || at.inExists:
		return g.group(inner)
	case choice < 13:
		return "MINUS " + g.group(inner)
	case choice < 14:
		return g.table()
	}
	if free := without(allVars, mentioned(before)); choice < 15 && len(free) > 0 {
		return "BIND(" + g.expression(before, at) + " AS " + pick(g, free...) + ")"
	}
	return "{ " + g.selection(inner, "", true) + " }"
}

func (g *generator) subject() string {
	if g.hub != "" && g.chance(92) {
		return g.hub
	}
	return g.node()
}

func (g *generator) node() string {
	if g.chance(12) {
		return g.oneOf(nodes)
	}
	return pick(g, nodeVars...)
}

func (g *generator) value() string {
	if g.chance(12) {
		return g.oneOf(g.values)
	}
	return pick(g, valueVars...)
}

// triples favours stars: patterns that share a subject.
func (g *generator) triples() string {
	subject := g.subject()
	if g.quotes && g.chance(35) {
		return g.quotedTriples(subject)
	}
	if g.chance(8) {
		return g.constantStar(subject)
	}
	return g.several(pick(g, 1, 2, 3), "", func() string {
		if g.chance(35) {
			subject = g.subject()
		}
		switch choice := g.random.IntN(20); {
		case choice < 2:
			return fmt.Sprintf("%s %s %s . ", subject, g.path(0), pick(g, g.node(), "?c", "?b"))
		case choice < 4:
			return fmt.Sprintf("%s ?p %s . ", subject, pick(g, g.node(), g.value(), g.value()))
		case choice < 10:
			return fmt.Sprintf("%s %s %s . ", subject, g.oneOf(links), pick(g, g.node(), "?b", "?c", g.oneOf(nodes), "[]"))
		default:
			return fmt.Sprintf("%s %s %s . ", subject, g.oneOf(attributes), g.value())
		}
	})
}

// constantStar asks for properties that some subject has, which suits a merge join.
func (g *generator) constantStar(subject string) string {
	model := pick(g, g.quads...)
	own := slices.DeleteFunc(slices.Clone(g.quads), func(q rdf.Quad) bool { return q.S != model.S || q.G != model.G })
	arm := func() string {
		q := pick(g, own...)
		return fmt.Sprintf("%s %s %s . ", subject, q.P, strings.Replace(q.O.String(), "_:b", "[]", 1))
	}
	return arm() + g.several(2, "", arm)
}

// path puts negated sets only under closures: elsewhere engines differ on
// whether two predicates between the same nodes make two solutions.
func (g *generator) path(depth int) string {
	if depth > 1 || depth > 0 && g.chance(50) {
		return g.oneOf(slices.Concat(links, links, links, attributes))
	}
	switch g.random.IntN(8) {
	case 0:
		return "(^" + g.path(depth+1) + ")"
	case 1, 2:
		return "(" + g.path(depth+1) + "/" + g.path(depth+1) + ")"
	case 3:
		return "(" + g.path(depth+1) + "|" + g.path(depth+1) + ")"
	case 4:
		return "((!(" + pick(g, ":v|:w", ":p", "^:v|^:q", ":v|:w|^:p") + "))" + pick(g, "?", "+") + ")"
	default:
		return "(" + g.path(depth+1) + pick(g, "?", "*", "+") + ")"
	}
}

func (g *generator) table() string {
	cell := func(terms []rdf.Term) string { return pick(g, g.oneOf(terms), g.oneOf(terms), "UNDEF") }
	if g.chance(50) {
		return "VALUES " + pick(g, nodeVars...) + " { " + g.several(4, " ", func() string { return cell(nodes) }) + " }"
	}
	return fmt.Sprintf("VALUES (%s %s) { %s }", pick(g, nodeVars...), pick(g, valueVars...),
		g.several(4, " ", func() string { return "(" + cell(nodes) + " " + cell(g.values) + ")" }))
}

// condition returns a test of the variables in some text.
func (g *generator) condition(text string, at place) string {
	if g.quotes && g.chance(20) {
		return g.quotedCondition(text)
	}
	x, node := g.variable(text, valueVars), g.variable(text, nodeVars)
	compared := func(left, right string) string {
		if g.chance(25) {
			left, right = right, left
		}
		return left + pick(g, " < ", " <= ", " > ", " >= ", " <= ", " >= ", " = ", " != ") + right
	}
	switch choice := g.random.IntN(23); {
	case choice == 20:
		return g.chain(pick(g, x, x, "STR("+x+")"), g.values)
	case choice == 21:
		return pick(g, g.chain(node, nodes), g.chain(x, pick(g, literalFamilies...)))
	case choice == 22:
		return compared(g.functionCall(x, node), g.oneOf(g.values))
	case choice < 4:
		return compared(x, g.oneOf(g.values))
	case choice < 6:
		family := pick(g, literalFamilies...)
		return compared(x, g.oneOf(family)) + pick(g, " && ", " || ") + compared(x, g.oneOf(family))
	case choice < 10:
		return g.textTest(pick(g, x, "STR("+x+")", "STR("+x+")", "LCASE("+x+")"), g.values)
	case choice < 11:
		return g.textTest("STR("+node+")", nodes)
	case choice < 12:
		return pick(g, compared(x, "?y"), compared("STR("+x+")", g.oneOf(literalFamilies[2])), node+pick(g, " = ", " != ")+g.node(),
			"sameTerm("+x+", "+g.value()+")")
	case choice < 13:
		return pick(g, node+g.maybe(30, " NOT")+" IN ("+g.oneOf(nodes)+", "+g.oneOf(nodes)+")", x+" IN ("+g.oneOf(g.values)+", "+g.value()+")")
	case choice < 15:
		return g.maybe(40, "!") + pick(g, "BOUND", "BOUND", "isIRI", "isNumeric", "isLiteral") + "(" + g.variable(text, allVars) + ")"
	case choice < 18 && at.depth < 2:
		return g.maybe(50, "NOT ") + "EXISTS " + g.group(place{at.depth + 2, true})
	default:
		return g.maybe(30, "!") + "(" + g.condition(text, at.deeper()) + pick(g, " && ", " || ", " || ") + g.condition(text, at.deeper()) + ")"
	}
}

// textTest looks for the start or the end of one of the terms.
func (g *generator) textTest(subject string, terms []rdf.Term) string {
	runes := []rune(pick(g, terms...).Value())
	cut := min(pick(g, 0, 1, 2, len(runes)-1, len(runes)), len(runes))
	cut = max(cut, 0)
	prefix, suffix := string(runes[:cut]), string(runes[len(runes)-cut:])
	tag := g.maybe(10, "@en")
	switch g.random.IntN(6) {
	case 0, 1:
		return fmt.Sprintf("%s(%s, %s%s)", pick(g, "STRSTARTS", "fn:starts-with"), subject, rdf.Literal(prefix), tag)
	case 2, 3:
		return fmt.Sprintf("%s(%s, %s%s)", pick(g, "STRENDS", "fn:ends-with"), subject, rdf.Literal(suffix), tag)
	case 4:
		return fmt.Sprintf("CONTAINS(%s, %s)", subject, rdf.Literal(suffix))
	default:
		pattern := pick(g, "^"+prefix, suffix+"$", "^"+prefix+"?", "^"+prefix+"|b",
			pick(g, `\b`+suffix+"$", "^"+prefix+`\b`, `(.)\1`, `^(.)\1|`+suffix+"$", `^\x61`, `\u0062$`, "^"+prefix+"[[:alpha:]]{,1}$", "^"+prefix+"(?!b)", "^("))
		return fmt.Sprintf("%s(%s, %s%s)", pick(g, "REGEX", "fn:matches"), subject, rdf.Literal(pattern), g.maybe(30, pick(g, `, "i"`, `, "m"`, `, "q"`)))
	}
}

func (g *generator) expression(text string, at place) string {
	x, v := g.variable(text, valueVars), g.variable(text, allVars)
	return pick(g, v, x+" + 1", "STR("+v+")", "COALESCE("+v+", "+x+")", "DATATYPE("+x+")", g.functionCall(x, v), g.oneOf(g.values), g.oneOf(nodes),
		g.condition(text, at.deeper()), "IF("+g.condition(text, at.deeper())+", "+x+", :a)")
}
