package sparqltest

import (
	"github.com/triplemesh/triplemesh/internal/format/geometry"
	"github.com/triplemesh/triplemesh/rdf"
)

var shapes = []rdf.Term{
	rdf.TypedLiteral("POINT(1 1)", geometry.WKT), rdf.TypedLiteral("POLYGON((0 0,2 0,2 2,0 0))", geometry.WKT), rdf.TypedLiteral("POINT(1,1)", geometry.WKT),
	rdf.TypedLiteral(`{"type":"LineString","coordinates":[[0,1],[3,1]]}`, geometry.GeoJSON),
}

// chain tests one operand against several terms, in a way that the planner makes a list of, wholly or in part.
func (g *generator) chain(operand string, terms []rdf.Term) string {
	connective, test, list := " || ", " = ", " IN "
	if g.chance(30) {
		connective, test, list = " && ", " != ", " NOT IN "
	}
	link := func() string {
		term := g.oneOf(terms)
		return pick(g, operand+test+term, operand+test+term, term+test+operand, operand+list+"("+term+", "+g.oneOf(terms)+")", operand+" > "+term)
	}
	return "(" + link() + connective + g.several(4, connective, link) + ")"
}

// functionCall applies a function or an operator to a literal or a node. Some of them run at the holders, and some cannot.
func (g *generator) functionCall(literal, node string) string {
	return pick(g, "math:sqrt("+literal+")", "fn:round-half-to-even("+literal+", -1)", "fn:upper-case("+literal+")", "afn:localname("+node+")",
		"fn:normalize-unicode("+literal+", 'NFD')", "fn:concat("+literal+", 'b')", "afn:max("+literal+", "+g.oneOf(g.values)+")",
		"xsd:gYear("+literal+")", "xsd:token("+literal+")", "fn:adjust-dateTime-to-timezone("+literal+")", literal+" * 2", literal+" - "+g.oneOf(g.values),
		"geof:"+pick(g, "sfIntersects", "sfTouches", "metricDistance")+"("+literal+", "+g.oneOf(shapes)+")")
}
