package syntax

import "github.com/triplemesh/triplemesh/rdf"

func (p *parser) update() *Update {
	u := &Update{text: p.text}
	for more := true; more; more = p.accept(";") {
		p.prologue()
		if p.tok.kind == tokenEnd {
			break
		}
		p.expand(nodeBytes)
		p.patterns = 0
		p.newBlankScope()
		u.offsets = append(u.offsets, p.tok.start)
		u.Operations = append(u.Operations, p.operation())
	}
	if p.tok.kind != tokenEnd {
		p.expected(`";" or the end of the text`)
	}
	return u
}

func (p *parser) operation() Operation {
	switch {
	case p.accept("LOAD"):
		load := &Load{Silent: p.accept("SILENT"), Source: p.iri()}
		if p.accept("INTO") {
			p.expect("GRAPH")
			load.Into = p.iri()
		}
		return load
	case p.is("CLEAR") || p.is("DROP"):
		return p.clear()
	case p.accept("CREATE"):
		silent := p.accept("SILENT")
		p.expect("GRAPH")
		return &Create{Silent: silent, Graph: p.iri()}
	case p.is("ADD") || p.is("COPY") || p.is("MOVE"):
		t := &Transfer{Verb: p.advance().text, Silent: p.accept("SILENT"), From: p.graphOrDefault()}
		p.expect("TO")
		t.To = p.graphOrDefault()
		return t
	case p.is("WITH") || p.is("INSERT") || p.is("DELETE"):
		return p.modify()
	}
	p.expected("INSERT, DELETE, WITH, LOAD, CLEAR, DROP, CREATE, ADD, COPY or MOVE")
	return nil
}

func (p *parser) clear() *Clear {
	c := &Clear{Drop: p.advance().text == "DROP", Silent: p.accept("SILENT")}
	switch {
	case p.accept("GRAPH"):
		c.Graph = p.iri()
	case p.accept("DEFAULT"):
		c.Scope = ScopeDefault
	case p.accept("NAMED"):
		c.Scope = ScopeNamed
	case p.accept("ALL"):
		c.Scope = ScopeAll
	default:
		p.expected("GRAPH, DEFAULT, NAMED or ALL")
	}
	return c
}

func (p *parser) graphOrDefault() rdf.Term {
	if p.accept("DEFAULT") {
		return ""
	}
	p.accept("GRAPH")
	return p.iri()
}

func (p *parser) modify() Operation {
	m := &Modify{Base: p.base}
	if p.accept("WITH") {
		m.With = p.iri()
	}
	deletes := p.accept("DELETE")
	if deletes {
		switch {
		case m.With == "" && p.accept("DATA"):
			return &DeleteData{Quads: ground(p.quads(deleteData))}
		case m.With == "" && p.accept("WHERE"):
			m.Delete = p.quads(deleteWhere)
			m.Where = patternOf(m.Delete)
			return m
		}
		m.Delete = p.quads(deleteTemplate)
	}
	if p.accept("INSERT") {
		if m.With == "" && !deletes && p.accept("DATA") {
			return &InsertData{Quads: ground(p.quads(insertData))}
		}
		m.Insert = p.quads(insertTemplate)
	} else if !deletes {
		p.expected("DELETE or INSERT")
	}
	m.Using = p.dataset("USING")
	p.expect("WHERE")
	// Labels in one operation's pattern say nothing about another's.
	dataScopes := p.blankScopes
	p.blankScopes = nil
	m.Where = p.group()
	p.blankScopes = dataScopes
	return m
}

func (p *parser) quads(rules tripleRules) []Quad {
	var quads []Quad
	add := func(triples []Triple, graph Node) {
		for _, t := range triples {
			quads = append(quads, Quad{S: t.S, P: t.P, O: t.O, G: graph})
		}
	}
	p.expect("{")
	for {
		loose := &tripleBlock{rules: rules}
		p.triples(loose)
		add(loose.triples, Node{})
		if !p.accept("GRAPH") {
			break
		}
		p.checkVarAllowed(rules)
		start, graph := p.tok.start, p.varOrIRI()
		if rules.stored {
			if err := (rdf.Quad{S: rdfNil, P: rdfType, O: rdfNil, G: graph.Term}).Validate(); err != nil {
				p.failAt(start, "%v", err)
			}
		}
		add(p.template(rules), graph)
		p.accept(".")
	}
	if !p.accept("}") {
		p.expected(`more of a triple, GRAPH or "}"`)
	}
	return quads
}

func ground(quads []Quad) []rdf.Quad {
	out := make([]rdf.Quad, len(quads))
	for i, q := range quads {
		out[i] = rdf.Quad{S: q.S.Term, P: q.P.Term, O: q.O.Term, G: q.G.Term}
	}
	return out
}

// patternOf returns the pattern that matches the quads.
func patternOf(quads []Quad) *Group {
	group := &Group{}
	var run *Basic
	for i, q := range quads {
		if i == 0 || q.G != quads[i-1].G {
			run = &Basic{}
			var element Pattern = run
			if q.G != (Node{}) {
				element = &Graph{Name: q.G, Group: &Group{Elements: []Pattern{run}}}
			}
			group.Elements = append(group.Elements, element)
		}
		run.Triples = append(run.Triples, Triple{S: q.S, P: q.P, O: q.O})
	}
	return group
}
