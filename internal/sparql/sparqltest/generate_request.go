package sparqltest

import (
	"fmt"
	"slices"
	"strings"

	"github.com/triplemesh/triplemesh/internal/format/rdfterm"
	"github.com/triplemesh/triplemesh/internal/format/xsd"
)

func (g *generator) query() string {
	g.hub = g.maybe(40, "?a")
	defer func() { g.hub = "" }()
	dataset := g.maybe(15, g.dataset("FROM"))
	switch g.random.IntN(14) {
	case 2, 3:
		return g.summary(dataset)
	case 0:
		return "ASK " + dataset + g.group(place{})
	case 1:
		where := g.group(place{})
		return "CONSTRUCT { " + g.template(where, true, false) + "} " + dataset + "WHERE " + where
	}
	text := g.selection(place{}, dataset, false)
	// A final VALUES may not bind what the projection assigns.
	if !strings.Contains(text, " AS ?x") && !strings.Contains(text, " AS ?y") {
		text += g.maybe(5, " "+g.table())
	}
	return text
}

// summary returns several aggregates over the patterns of one subject. Holders and the asking node share each in a way of its own.
func (g *generator) summary(dataset string) string {
	g.hub = "?a"
	where := pick(g, g.triples(), g.triples(), "?a ?p ?x . ", "?a "+g.oneOf(attributes)+" ?x . ", "?a "+g.oneOf(links)+" ?b . ")
	where = "{ " + where + g.maybe(30, g.element(where, place{depth: 2})) + " }"
	if g.chance(15) {
		where = "{ GRAPH ?g " + where + " }"
	}
	var columns []string
	for range pick(g, 0, 0, 1, 1, 2) {
		columns = append(columns, g.variable(where, allVars))
	}
	columns = unique(columns)
	projection, modifiers := strings.Join(columns, " "), ""
	if len(columns) > 0 {
		modifiers = " GROUP BY " + projection
	}
	for i := range 1 + g.random.IntN(4) {
		name := fmt.Sprintf("?m%d", i)
		aggregate := pick(g, g.aggregate(where), g.aggregate(where), "COUNT(DISTINCT "+g.variable(where, allVars)+")")
		projection, columns = projection+" ("+aggregate+" AS "+name+")", append(columns, name)
	}
	if g.chance(40) {
		modifiers += g.orderBy(columns) + fmt.Sprintf(" LIMIT %d", pick(g, 1, 2, 5))
	}
	return "SELECT " + projection + " " + dataset + where + modifiers
}

func (g *generator) orderBy(columns []string) string {
	text := " ORDER BY"
	for _, i := range g.random.Perm(len(columns)) {
		text += " " + pick(g, "ASC", "DESC") + "(" + columns[i] + ")"
	}
	return text
}

func (g *generator) dataset(keyword string) string {
	return g.several(4, "", func() string { return keyword + g.maybe(35, " NAMED") + " " + g.oneOf(graphs) + " " })
}

// selection returns a SELECT. Any ORDER BY covers every column, so that one
// order alone is right. A subquery is sliced only if it is ordered.
func (g *generator) selection(at place, dataset string, isSubquery bool) string {
	where := g.group(at)
	if g.chance(15) {
		// The shape that can be counted, filtered or limited where the quads are.
		where = g.triples()
		where = "{ " + where + g.maybe(70, "FILTER("+g.condition(where, place{depth: 2})+") ") + "}"
		if g.chance(25) {
			where = "{ GRAPH ?g " + where + " }"
		}
	}
	var columns []string
	for range 1 + g.random.IntN(3) {
		columns = append(columns, g.variable(where, allVars))
	}
	columns = unique(columns)
	projection, modifiers := strings.Join(columns, " "), ""
	add := func(expression string) {
		g.fresh++
		name := fmt.Sprintf("?n%d", g.fresh)
		if free := without(valueVars, slices.Concat(mentioned(where+projection+modifiers+expression), columns)); len(free) > 0 && g.chance(40) {
			name = free[0]
		}
		projection, columns = projection+" ("+expression+" AS "+name+")", append(columns, name)
	}
	switch choice := g.random.IntN(10); {
	case choice < 3:
		columns = columns[:g.random.IntN(len(columns)+1)]
		if len(columns) > 0 {
			modifiers = " GROUP BY " + strings.Join(columns, " ") + g.maybe(15, " (isNumeric(?x))")
		}
		projection = strings.Join(columns, " ")
		modifiers += g.maybe(15, " HAVING("+g.aggregate(where)+" > 1)")
		for range pick(g, 1, 1, 2) {
			add(g.aggregate(where))
		}
	case choice < 4:
		add(g.expression(where, at))
	case choice < 7:
		projection, columns = "*", nil
	}
	ordered := len(columns) > 0 && g.chance(30)
	if ordered {
		modifiers += g.orderBy(columns)
	}
	if ordered && g.chance(70) || !isSubquery && g.chance(15) {
		modifiers += fmt.Sprintf(" LIMIT %d", pick(g, 0, 1, 2, 3, 5, 20)) + g.maybe(30, pick(g, " OFFSET 1", " OFFSET 3"))
	}
	distinct := g.maybe(25, "DISTINCT ")
	if ordered {
		// A DISTINCT that spills must keep the order, which takes a path of its own.
		distinct = g.maybe(60, "DISTINCT ")
	}
	return "SELECT " + distinct + projection + " " + dataset + where + modifiers
}

// aggregate returns one whose value does not depend on the order of the rows.
func (g *generator) aggregate(where string) string {
	distinct, v := g.maybe(30, "DISTINCT "), g.variable(where, allVars)
	exact := "COALESCE(xsd:decimal(" + v + "), 1)"
	duration := "COALESCE(xsd:dayTimeDuration(" + v + "), " + g.oneOf(literals(xsd.DayTimeDuration, "PT1M")) + " * " + exact + ")"
	return pick(g, "COUNT(*)", "COUNT(*)", "COUNT("+distinct+v+")", "COUNT("+distinct+v+")", "MIN("+v+")", "MAX("+distinct+v+")",
		"SUM("+distinct+exact+")", "AVG("+exact+")", "SUM(STRLEN("+v+"))", "STRLEN(GROUP_CONCAT("+distinct+v+"))", "isIRI(SAMPLE(:a))",
		pick(g, "SUM(", "AVG(")+distinct+duration+")")
}

func (g *generator) template(where string, blanks, quads bool) string {
	return g.several(2, "", func() string {
		subject := pick(g, g.variable(where, nodeVars), g.variable(where, nodeVars), g.variable(where, allVars), g.oneOf(nodes))
		if blanks && g.chance(10) {
			subject = "[]"
		}
		triple := fmt.Sprintf("%s %s %s . ", subject, pick(g, ":p", ":q", ":v", ":w", g.variable(where, []string{"?p"})), g.variable(where, allVars))
		if g.quotes && g.chance(30) {
			triple = fmt.Sprintf("%s %s %s . ", subject, rdfterm.Reifies, g.quotedTerm(where))
		}
		if quads && g.chance(30) {
			return "GRAPH " + pick(g, "?g", g.oneOf(graphs)) + " { " + triple + "} "
		}
		return triple
	})
}

func (g *generator) update() string { return g.several(3, " ;\n", g.operation) }

func (g *generator) operation() string {
	switch g.random.IntN(10) {
	case 0:
		return pick(g, "INSERT", "DELETE") + " DATA { " + g.several(4, " ", g.groundQuad) + " }"
	case 1:
		return pick(g, "CLEAR", "DROP") + " SILENT " + pick(g, "DEFAULT", "NAMED", "ALL", "GRAPH "+g.oneOf(graphs), "GRAPH "+g.oneOf(graphs))
	case 2:
		graph := func() string { return pick(g, "DEFAULT", g.oneOf(graphs), g.oneOf(graphs)) }
		return pick(g, "ADD", "COPY", "MOVE") + " SILENT " + graph() + " TO " + graph()
	case 3:
		pattern := fmt.Sprintf("{ %s ?p %s . %s}", g.node(), g.value(), g.maybe(50, "?a :p ?b "))
		return "DELETE WHERE " + pick(g, pattern, "{ GRAPH ?g "+pattern+" }")
	case 4:
		return "DELETE { ?a ?p ?b } INSERT { ?b ?p ?a } WHERE { ?a ?p ?b FILTER(" + g.condition("?a ?b", place{}) + ") }"
	}
	where := g.group(place{depth: 1})
	deletes, inserts := "DELETE { "+g.template(where, false, true)+"} ", "INSERT { "+g.template(where, true, true)+"} "
	// USING NAMED is left out: an earlier operation may have emptied the graph.
	return g.maybe(20, "WITH "+g.oneOf(graphs)+" ") + pick(g, deletes, inserts, deletes+inserts) +
		g.maybe(15, "USING "+g.oneOf(graphs)+" ") + "WHERE " + where
}

// groundQuad returns a quad of the seed's graph, or one like it.
func (g *generator) groundQuad() string {
	q := pick(g, g.quads...)
	if q.S == "_:b" || rdfterm.HasBlank(q.O) || g.chance(40) {
		q.S, q.O = pick(g, nodes...), pick(g, g.values...)
	}
	triple := fmt.Sprintf("%s %s %s .", q.S, q.P, q.O)
	if q.G != "" {
		return fmt.Sprintf("GRAPH %s { %s }", q.G, triple)
	}
	return triple
}
