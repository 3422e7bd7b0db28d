package syntax

import "github.com/triplemesh/triplemesh/rdf"

func (p *parser) group() *Group {
	p.countPattern()
	p.open("{")
	outerAggregates, outerScope := p.aggregates, p.blankScope
	p.aggregates = nil
	g := &Group{}
	if p.is("SELECT") {
		g.Elements = []Pattern{p.selection(nil)}
	} else {
		p.elements(g)
	}
	p.aggregates, p.blankScope = outerAggregates, outerScope
	p.close("}")
	return g
}

func (p *parser) newBlankScope() {
	p.lastScope++
	p.blankScope = p.lastScope
}

func (p *parser) elements(g *Group) {
	// bound covers g.Elements[:scoped]. Only BIND needs it, so it is filled in late.
	var bound scope
	scoped := 0
	p.newBlankScope()
	for triplesMayStart := true; !p.is("}"); {
		if triplesMayStart && p.atTriples() {
			block := &tripleBlock{rules: graphPattern}
			triplesMayStart = p.triples(block)
			g.Elements = append(g.Elements, p.elementsOf(block)...)
			continue
		}
		start := p.tok.start
		element := p.element()
		switch element := element.(type) {
		case nil:
			if !triplesMayStart {
				p.expected(`".", ";", "," or "}"`)
			}
			p.expected(`a triple pattern, a keyword such as FILTER or OPTIONAL, or "}"`)
		case *Bind:
			bound.addPattern(&Group{Elements: g.Elements[scoped:]})
			scoped = len(g.Elements)
			if bound.has[element.Var] {
				p.failAt(start, "%s is already in use in this group; expected a new variable after AS", element.Var)
			}
		}
		if _, isFilter := element.(*Filter); !isFilter {
			p.newBlankScope()
		}
		g.Elements = append(g.Elements, element)
		p.accept(".")
		triplesMayStart = true
	}
}

// element takes anything but triples, and returns nil if the token starts nothing of the kind.
func (p *parser) element() Pattern {
	switch {
	case p.is("{"):
		branches := []*Group{p.group()}
		for p.accept("UNION") {
			branches = append(branches, p.group())
		}
		if len(branches) == 1 {
			return branches[0]
		}
		return &Union{Branches: branches}
	case p.accept("OPTIONAL"):
		return &Optional{Group: p.group()}
	case p.accept("MINUS"):
		return &Minus{Group: p.group()}
	case p.accept("GRAPH"):
		return &Graph{Name: p.varOrIRI(), Group: p.group()}
	case p.accept("SERVICE"):
		p.services++
		defer func() { p.services-- }()
		return &Service{Silent: p.accept("SILENT"), Endpoint: p.varOrIRI(), Group: p.group()}
	case p.accept("FILTER"):
		p.countPattern()
		return &Filter{Expr: p.constraint()}
	case p.accept("BIND"):
		if !p.is("(") {
			p.expected(`"("`)
		}
		item := p.projection()
		return &Bind{Expr: item.Expr, Var: item.Var}
	case p.accept("VALUES"):
		return p.values()
	}
	return nil
}

func (p *parser) values() *Values {
	p.countPattern()
	if p.tok.kind == tokenVar {
		v := &Values{Vars: []Var{p.variable()}}
		for p.expect("{"); !p.accept("}"); {
			v.Rows = append(v.Rows, []rdf.Term{p.value(`"}"`)})
		}
		return v
	}
	if !p.accept("(") {
		p.expected(`a variable or "("`)
	}
	var vars scope
	for !p.accept(")") {
		p.countPattern()
		start, name := p.tok.start, p.variable()
		if vars.has[name] {
			p.failAt(start, "%s is listed twice", name)
		}
		vars.add(name)
	}
	v := &Values{Vars: vars.order}
	for p.expect("{"); !p.accept("}"); {
		start := p.tok.start
		if !p.accept("(") {
			p.expected(`"(" or "}"`)
		}
		p.expand(nodeBytes)
		row := make([]rdf.Term, 0, len(v.Vars))
		for !p.accept(")") {
			row = append(row, p.value(`")"`))
		}
		if len(row) != len(v.Vars) {
			p.failAt(start, "expected a value for each variable, %d in all, but this row has %d", len(v.Vars), len(row))
		}
		v.Rows = append(v.Rows, row)
	}
	return v
}

func (p *parser) value(closer string) rdf.Term {
	p.expand(nodeBytes)
	if p.is("<<(") {
		return p.tripleValue()
	}
	term := p.constant()
	if term == "" && !p.accept("UNDEF") {
		p.expected("an IRI, a literal, UNDEF or " + closer)
	}
	return term
}

func (p *parser) path() *Path {
	return p.pathChain(PathAlternative, "|", func() *Path { return p.pathChain(PathSequence, "/", p.pathStep) })
}

func (p *parser) pathChain(op PathOp, separator string, part func() *Path) *Path {
	first := part()
	if !p.is(separator) {
		return first
	}
	chain := &Path{Op: op, Parts: []*Path{first}}
	for p.accept(separator) {
		p.countPattern()
		chain.Parts = append(chain.Parts, part())
	}
	return chain
}

func (p *parser) pathStep() *Path {
	inverse := p.accept("^")
	var step *Path
	switch {
	case p.is("("):
		p.open("(")
		step = p.path()
		p.close(")")
	case p.accept("!"):
		step = p.negatedSet()
	default:
		step = p.link()
	}
	switch {
	case p.accept("?"):
		step = &Path{Op: PathZeroOrOne, Parts: []*Path{step}}
	case p.accept("*"):
		step = &Path{Op: PathZeroOrMore, Parts: []*Path{step}}
	case p.accept("+"):
		step = &Path{Op: PathOneOrMore, Parts: []*Path{step}}
	}
	if inverse {
		return &Path{Op: PathInverse, Parts: []*Path{step}}
	}
	return step
}

func (p *parser) link() *Path {
	if p.accept("a") {
		return &Path{IRI: rdfType}
	}
	return &Path{IRI: p.iri()}
}

func (p *parser) negatedSet() *Path {
	set := &Path{Op: PathNegated}
	bracketed := p.accept("(")
	for more := !bracketed || !p.is(")"); more; more = bracketed && p.accept("|") {
		p.countPattern()
		if p.accept("^") {
			set.Parts = append(set.Parts, &Path{Op: PathInverse, Parts: []*Path{p.link()}})
		} else {
			set.Parts = append(set.Parts, p.link())
		}
	}
	if bracketed {
		p.expect(")")
	}
	return set
}
