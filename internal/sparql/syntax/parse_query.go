package syntax

import (
	"math"
	"strconv"
	"strings"
)

func (p *parser) query() *Query {
	p.prologue()
	q := &Query{Base: p.base, Prefixes: p.prefixes}
	defer func() { q.IsSPARQL12 = p.isSPARQL12 }()
	if p.is("SELECT") {
		q.Select = p.selection(&q.Dataset)
		return q
	}
	s := &Select{Star: true}
	describeAll := false
	switch {
	case p.accept("ASK"):
		q.Form, q.Dataset = FormAsk, p.dataset("FROM")
		s.Where = p.where()
	case p.accept("CONSTRUCT"):
		q.Form = FormConstruct
		p.construct(q, s)
	case p.accept("DESCRIBE"):
		q.Form = FormDescribe
		describeAll = p.accept("*")
		if !describeAll {
			for more := true; more; more = p.tok.kind == tokenVar || p.atIRI() {
				p.expand(nodeBytes)
				q.Describe = append(q.Describe, p.varOrIRI())
			}
		}
		q.Dataset, s.Where = p.dataset("FROM"), &Group{}
		if p.is("WHERE") || p.is("{") {
			s.Where = p.where()
		}
	default:
		p.expected("SELECT, CONSTRUCT, DESCRIBE or ASK")
	}
	p.modifiers(s)
	projectAll(s)
	if describeAll {
		for _, item := range s.Projection {
			q.Describe = append(q.Describe, Node{Var: item.Var})
		}
	}
	q.Select = s
	return q
}

func (p *parser) construct(q *Query, s *Select) {
	if p.is("{") {
		q.Template = p.template(constructTemplate)
		q.Dataset = p.dataset("FROM")
		s.Where = p.where()
		return
	}
	q.Dataset = p.dataset("FROM")
	if !p.accept("WHERE") {
		p.expected(`"{" or WHERE`)
	}
	q.Template = p.template(constructWhere)
	basic := &Basic{}
	for _, t := range q.Template {
		basic.Triples = append(basic.Triples, Triple{S: blankAsVar(t.S), P: t.P, O: blankAsVar(t.O)})
	}
	s.Where = &Group{Elements: []Pattern{basic}}
}

// dataset takes the clauses that start with the keyword, FROM or USING.
func (p *parser) dataset(keyword string) *Dataset {
	if !p.is(keyword) {
		return nil
	}
	d := &Dataset{}
	for p.accept(keyword) {
		p.expand(nodeBytes)
		if p.accept("NAMED") {
			d.Named = append(d.Named, p.iri())
		} else {
			d.Default = append(d.Default, p.iri())
		}
	}
	return d
}

func (p *parser) where() *Group {
	if !p.accept("WHERE") && !p.is("{") {
		p.expected(`WHERE or "{"`)
	}
	return p.group()
}

// selection takes a SELECT. dataset is nil for a subquery, which has no FROM.
func (p *parser) selection(dataset **Dataset) *Select {
	p.expect("SELECT")
	s := &Select{Distinct: p.accept("DISTINCT")}
	s.Reduced = !s.Distinct && p.accept("REDUCED")
	start := p.tok.start
	var offsets []int
	s.Star = p.accept("*")
	if !s.Star {
		p.aggregates = &s.Grouped
		for p.tok.kind == tokenVar || p.is("(") {
			offsets = append(offsets, p.tok.start)
			s.Projection = append(s.Projection, p.projection())
		}
		p.aggregates = nil
		if len(s.Projection) == 0 {
			p.expected(`a variable, "(" or "*"`)
		}
	}
	if dataset != nil {
		*dataset = p.dataset("FROM")
	}
	s.Where = p.where()
	p.modifiers(s)
	if !s.Star {
		p.checkProjection(s, offsets)
	} else if s.Grouped {
		p.failAt(start, "SELECT * cannot be used with grouping; expected the group's variables and aggregates")
	} else {
		projectAll(s)
	}
	return s
}

func (p *parser) projection() Projection {
	p.countPattern()
	if p.tok.kind == tokenVar {
		return Projection{Var: p.variable()}
	}
	p.open("(")
	item := Projection{Expr: p.expression()}
	p.expect("AS")
	item.Var = p.variable()
	p.close(")")
	return item
}

func (p *parser) modifiers(s *Select) {
	if p.accept("GROUP") {
		p.expect("BY")
		s.Grouped = true
		for more := true; more; more = p.tok.kind == tokenVar || p.atConstraint() {
			s.GroupBy = append(s.GroupBy, p.groupKey())
		}
	}
	p.aggregates = &s.Grouped
	if p.accept("HAVING") {
		for more := true; more; more = p.atConstraint() {
			p.countPattern()
			s.Having = append(s.Having, p.constraint())
		}
	}
	if p.accept("ORDER") {
		p.expect("BY")
		for more := true; more; more = p.tok.kind == tokenVar || p.is("ASC") || p.is("DESC") || p.atConstraint() {
			s.OrderBy = append(s.OrderBy, p.orderKey())
		}
	}
	p.aggregates = nil
	s.Limit = NoLimit
	if p.accept("LIMIT") {
		s.Limit = p.count()
	}
	if p.accept("OFFSET") {
		s.Offset = p.count()
	}
	if s.Limit == NoLimit && p.accept("LIMIT") {
		s.Limit = p.count()
	}
	if p.accept("VALUES") {
		s.Values = p.values()
	}
}

func (p *parser) groupKey() Projection {
	p.countPattern()
	if p.tok.kind == tokenVar {
		return Projection{Var: p.variable()}
	}
	if !p.is("(") {
		return Projection{Expr: p.constraint()}
	}
	p.open("(")
	key := Projection{Expr: p.expression()}
	if p.accept("AS") {
		key.Var = p.variable()
	} else if v, ok := key.Expr.(Var); ok {
		key = Projection{Var: v}
	}
	p.close(")")
	return key
}

func (p *parser) orderKey() OrderKey {
	p.countPattern()
	switch {
	case p.tok.kind == tokenVar:
		return OrderKey{Expr: p.variable()}
	case p.accept("ASC"):
		return OrderKey{Expr: p.bracketed()}
	case p.accept("DESC"):
		return OrderKey{Expr: p.bracketed(), Descending: true}
	}
	return OrderKey{Expr: p.constraint()}
}

// count caps a LIMIT or OFFSET where no answer can tell, so that the two can be added.
func (p *parser) count() int64 {
	if p.tok.kind != tokenNumber || strings.Trim(p.tok.text, "0123456789") != "" {
		p.expected("a whole number without a sign")
	}
	const most = math.MaxInt64 / 4
	n, err := strconv.ParseInt(p.advance().text, 10, 64)
	if err != nil {
		return most
	}
	return min(n, most)
}
