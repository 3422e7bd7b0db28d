package shacl_test

import (
	"fmt"
	"math/rand/v2"
	"strings"
)

// generator makes small graphs and shapes over few terms, so that they meet often.
type generator struct {
	*rand.Rand
	// core keeps to what the oracle offers: no SPARQL, no circle of shapes or of classes, no named graphs, and inverses only of predicates.
	core bool
}

func newGenerator(seed int) *generator {
	return &generator{Rand: rand.New(rand.NewPCG(uint64(seed), 1))}
}

func (g *generator) pick(choices ...string) string { return choices[g.IntN(len(choices))] }

func (g *generator) node() string      { return fmt.Sprint(":n", g.IntN(7)) }
func (g *generator) class() string     { return g.pick(":A", ":B", ":C") }
func (g *generator) predicate() string { return g.pick(":p", ":q", ":r") }

func (g *generator) object() string {
	if g.IntN(4) > 0 {
		return g.node()
	}
	return g.pick("1", "2", "2.5", `"a"`, `"bc"`, `"a"@en`, `"b"@en`, `"a"@de`)
}

func (g *generator) statement() string {
	switch kind := g.IntN(20); {
	case kind < 4:
		return g.node() + " a " + g.class() + " .\n"
	case kind < 5 && g.core:
		return g.pick(":A rdfs:subClassOf :B .\n", ":B rdfs:subClassOf :C .\n")
	case kind < 5:
		return g.class() + " rdfs:subClassOf " + g.class() + " .\n"
	case kind < 7 && !g.core:
		return ":g { " + g.node() + " " + g.predicate() + " " + g.object() + " }\n"
	}
	return g.node() + " " + g.predicate() + " " + g.object() + " .\n"
}

func (g *generator) statements(n int) string {
	var all strings.Builder
	for range n {
		all.WriteString(g.statement())
	}
	return all.String()
}

func (g *generator) path(depth int) string {
	if depth == 0 || g.IntN(2) == 0 {
		return g.predicate()
	}
	switch a, b := g.path(depth-1), g.path(depth-1); g.IntN(5) {
	case 0, 1:
		return "(" + a + " " + b + ")"
	case 2:
		return "[ sh:alternativePath (" + a + " " + b + ") ]"
	case 3:
		if g.core {
			a = g.predicate()
		}
		return "[ sh:inversePath " + a + " ]"
	default:
		return "[ sh:" + g.pick("zeroOrMorePath", "oneOrMorePath", "zeroOrOnePath") + " " + a + " ]"
	}
}

// shapes returns a graph of three shapes with targets, and a constraint component.
func (g *generator) shapes() string {
	all := `:K a sh:ConstraintComponent; sh:parameter [ sh:path :by ]; sh:validator [ a sh:SPARQLAskValidator; sh:ask "ASK { FILTER NOT EXISTS { $value $by $this } }" ] .` + "\n"
	if g.core {
		all = ""
	}
	for i := range 3 {
		all += fmt.Sprintf(":S%d a sh:NodeShape; %s; %s; %s .\n", i, g.target(), g.constraint(2, false), g.property(2))
	}
	return all
}

func (g *generator) target() string {
	switch kind := g.IntN(6); {
	case kind == 0:
		return "sh:targetNode " + g.node() + ", " + g.object()
	case kind == 1:
		return "sh:targetSubjectsOf " + g.predicate()
	case kind == 2:
		return "sh:targetObjectsOf " + g.predicate()
	case kind == 3 && !g.core:
		return `sh:target [ a sh:SPARQLTarget; sh:select """PREFIX : <e:> SELECT ?this WHERE { ?this ` + g.predicate() + " ?a . " + g.elements(1, "?this") + ` }""" ]`
	}
	return "sh:targetClass " + g.class()
}

func (g *generator) property(depth int) string {
	return fmt.Sprintf("sh:property [ sh:path %s; %s ]", g.path(2), g.constraint(depth, true))
}

func (g *generator) shape(depth int) string {
	switch kind := g.IntN(6); {
	case kind == 0 && !g.core:
		return fmt.Sprint(":S", g.IntN(3))
	case kind < 3:
		return "[ " + g.property(depth-1) + " ]"
	}
	return "[ " + g.constraint(depth-1, false) + " ]"
}

func (g *generator) constraint(depth int, hasPath bool) string {
	switch kind := g.IntN(10); {
	case kind < 4 && depth > 0:
		a, b := g.shape(depth), g.shape(depth)
		if hasPath && kind == 0 {
			return fmt.Sprintf("sh:qualifiedValueShape %s; sh:qualified%sCount 1", a, g.pick("Min", "Max"))
		}
		logical := g.pick("and", "or", "xone")
		if g.core && hasPath && logical == "and" {
			// The oracle gives the members the property's path, instead of testing each value node against them.
			logical = "or"
		}
		return g.pick("sh:node "+a, "sh:node "+a, "sh:not "+a, "sh:"+logical+" ("+a+" "+b+")", g.property(depth-1))
	case kind < 6 && hasPath:
		return g.pick("sh:minCount 1", "sh:maxCount 1", "sh:maxCount 2", "sh:uniqueLang true", "sh:lessThan "+g.predicate())
	case kind == 6 && !g.core:
		if hasPath && g.IntN(3) == 0 {
			return selecting("SELECT DISTINCT $this ?value WHERE { $this $PATH ?value . " + g.elements(1, "?value") + " }")
		}
		return selecting("SELECT DISTINCT $this WHERE { $this " + g.predicate() + " ?a . " + g.elements(2, "$this") + " }")
	}
	equals := "sh:equals "
	if g.core && !hasPath {
		// The oracle overlooks a focus node that is not among the values of the property, if there are any.
		equals = "sh:disjoint "
	}
	return g.pick("sh:class "+g.class(), "sh:class "+g.class(), equals+g.predicate(), "sh:disjoint "+g.predicate(), "sh:hasValue "+g.object(),
		"sh:closed true; sh:ignoredProperties (rdf:type :p)", "sh:in (:n0 :n1 :n2 :n3 1)", "sh:nodeKind sh:IRI", ":by "+g.predicate(),
		g.pick("sh:datatype xsd:integer", "sh:minInclusive 2", "sh:maxLength 1", `sh:pattern "[a1]"`, `sh:languageIn ("en")`))
}

// elements returns part of a SPARQL group, whose patterns may or may not be joined to the rest.
func (g *generator) elements(depth int, focus string) string {
	term := func() string { return g.pick(focus, focus, "?a", "?a", "?b", "?c") }
	triple := func() string {
		p := g.predicate()
		p = g.pick(p, p, p, p, p, "?p", "^"+p, p+"*", p+"/"+g.predicate(), "!"+p, p+"?")
		return term() + " " + p + " " + g.pick(term(), term(), term(), g.node()) + " . "
	}
	if depth == 0 {
		return triple()
	}
	inner := func() string { return "{ " + g.elements(depth-1, focus) + " } " }
	return g.pick("", triple()) + g.pick(triple(), inner(), "FILTER NOT EXISTS "+inner(), "FILTER EXISTS "+inner(), inner()+"UNION "+inner(),
		"OPTIONAL "+inner()+"FILTER (!BOUND(?b)) ", g.pick("GRAPH :g "+inner(), "FILTER (?a != ?b) "),
		"{ SELECT $this ?a "+inner()+"GROUP BY $this ?a HAVING (COUNT(*) > 1) } ", "{ SELECT $this ?a "+inner()+"ORDER BY ?a $this LIMIT 1 } ")
}
