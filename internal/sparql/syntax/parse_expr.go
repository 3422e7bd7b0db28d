package syntax

import (
	"maps"
	"math"
)

type arity struct{ least, most int }

var builtins = func() map[string]arity {
	table := map[string]arity{}
	for count, names := range map[arity][]string{
		{0, 0}: {"RAND", "NOW", "UUID", "STRUUID"},
		{0, 1}: {"BNODE"},
		{1, 1}: {
			"STR", "LANG", "DATATYPE", "BOUND", "IRI", "URI", "ABS", "CEIL", "FLOOR", "ROUND", "STRLEN", "UCASE",
			"LCASE", "ENCODE_FOR_URI", "YEAR", "MONTH", "DAY", "HOURS", "MINUTES", "SECONDS", "TIMEZONE", "TZ",
			"MD5", "SHA1", "SHA256", "SHA384", "SHA512", "ISIRI", "ISURI", "ISBLANK", "ISLITERAL", "ISNUMERIC",
		},
		{2, 2}:           {"LANGMATCHES", "CONTAINS", "STRSTARTS", "STRENDS", "STRBEFORE", "STRAFTER", "STRLANG", "STRDT", "SAMETERM"},
		{2, 3}:           {"SUBSTR", "REGEX"},
		{3, 3}:           {"IF"},
		{3, 4}:           {"REPLACE"},
		{0, math.MaxInt}: {"CONCAT", "COALESCE"},
	} {
		for _, name := range names {
			table[name] = count
		}
	}
	maps.Copy(table, builtinsOf12)
	return table
}()

// builtinsOf12 are those that SPARQL 1.2 has added.
var builtinsOf12 = map[string]arity{
	"TRIPLE": {3, 3}, "ISTRIPLE": {1, 1}, "SUBJECT": {1, 1}, "PREDICATE": {1, 1}, "OBJECT": {1, 1},
	"STRLANGDIR": {3, 3}, "LANGDIR": {1, 1}, "HASLANG": {1, 1}, "HASLANGDIR": {1, 1},
}

func isAggregate(name string) bool {
	switch name {
	case "COUNT", "SUM", "MIN", "MAX", "AVG", "SAMPLE", "GROUP_CONCAT":
		return true
	}
	return false
}

func (p *parser) atBuiltin() bool {
	if p.tok.kind != tokenWord {
		return false
	}
	_, known := builtins[p.tok.text]
	return known || isAggregate(p.tok.text) || p.is("EXISTS") || p.is("NOT")
}

func (p *parser) atConstraint() bool { return p.is("(") || p.atIRI() || p.atBuiltin() }

func (p *parser) constraint() Expr {
	if !p.atConstraint() {
		p.expected(`"(" or a function call`)
	}
	bareIRI := p.atIRI()
	e := p.primary()
	if _, isCall := e.(*Function); bareIRI && !isCall {
		p.expected(`"(" and the function's arguments`)
	}
	return e
}

func (p *parser) bracketed() Expr {
	p.open("(")
	e := p.expression()
	p.close(")")
	return e
}

func (p *parser) expression() Expr {
	return p.logical(OpOr, func() Expr { return p.logical(OpAnd, p.comparison) })
}

func (p *parser) logical(op Op, operand func() Expr) Expr {
	first := operand()
	if !p.is(string(op)) {
		return first
	}
	call := &Call{Op: op, Args: []Expr{first}}
	for p.accept(string(op)) {
		call.Args = append(call.Args, operand())
	}
	return call
}

func (p *parser) comparison() Expr {
	left := p.sum()
	if p.is("<<") {
		// In "?x<<iri>" the second bracket starts the operand.
		p.tok.text, p.pos = "<", p.tok.start+1
	}
	for _, op := range [...]Op{OpEqual, OpNotEqual, OpLess, OpLessEqual, OpGreater, OpGreaterEqual} {
		if p.accept(string(op)) {
			return &Call{Op: op, Args: []Expr{left, p.sum()}}
		}
	}
	op := OpIn
	if p.accept("NOT") {
		op = OpNotIn
	} else if !p.is("IN") {
		return left
	}
	p.expect("IN")
	p.open("(")
	return &Call{Op: op, Args: append([]Expr{left}, p.arguments()...)}
}

// sum leaves in p.chain a bound on how deep the arithmetic operators parsed so far nest.
func (p *parser) sum() Expr {
	before := p.chain
	p.chain = 0
	left := p.product()
	for {
		var op Op
		switch {
		case p.is("+") || p.is("-"):
			op = Op(p.advance().text)
		case p.tok.kind == tokenNumber && (p.tok.text[0] == '+' || p.tok.text[0] == '-'):
			// In "?x -1" the sign belongs to the number's token.
			op, p.tok.text = Op(p.tok.text[:1]), p.tok.text[1:]
		default:
			p.chain = max(before, p.chain)
			return left
		}
		left = p.arithmetic(op, left, p.product())
	}
}

func (p *parser) product() Expr {
	left := p.unary()
	for p.is("*") || p.is("/") {
		left = p.arithmetic(Op(p.advance().text), left, p.unary())
	}
	return left
}

func (p *parser) arithmetic(op Op, left, right Expr) Expr {
	p.chain++
	if p.chain > MaxDepth {
		p.failAt(p.tok.start, "the chain of arithmetic operators is longer than the limit of %d", MaxDepth)
	}
	return &Call{Op: op, Args: []Expr{left, right}}
}

func (p *parser) unary() Expr {
	var op Op
	switch {
	case p.is("!"):
		return p.negation()
	case p.accept("+"):
		op = OpPlus
	case p.accept("-"):
		op = OpNegate
	default:
		return p.primary()
	}
	return &Call{Op: op, Args: []Expr{p.primary()}}
}

// negation counts as a bracket, since it can recur.
func (p *parser) negation() Expr {
	p.open("!")
	p.isSPARQL12 = p.isSPARQL12 || p.is("!") || p.is("+") || p.is("-")
	operand := p.unary()
	p.depth--
	return &Call{Op: OpNot, Args: []Expr{operand}}
}

func (p *parser) primary() Expr {
	p.expand(nodeBytes)
	switch {
	case p.is("<<("):
		return p.tripleExpression()
	case p.is("<<"):
		p.failAt(p.tok.start, "a reified triple cannot stand in an expression; expected a triple term, as in <<( ?s ?p ?o )>>")
	case p.tok.kind == tokenVar:
		return p.variable()
	case p.is("("):
		return p.bracketed()
	case p.atBuiltin():
		return p.builtin()
	case p.atIRI():
		name := p.iri()
		if !p.is("(") {
			return Const{Term: name}
		}
		p.open("(")
		start := p.tok.start
		call := &Function{IRI: name, Distinct: p.accept("DISTINCT"), Args: p.arguments()}
		p.checkContains(call, start)
		return call
	}
	term := p.constant()
	if term == "" {
		p.expected("an expression")
	}
	return Const{Term: term}
}

// arguments takes the rest of a list whose bracket is open.
func (p *parser) arguments() []Expr {
	var args []Expr
	for more := !p.is(")"); more; more = p.accept(",") {
		args = append(args, p.expression())
	}
	if !p.is(")") {
		p.expected(`"," or ")"`)
	}
	p.close(")")
	return args
}

func (p *parser) builtin() Expr {
	name := p.advance()
	switch {
	case name.text == "NOT":
		p.expect("EXISTS")
		return &Exists{Not: true, Group: p.group()}
	case name.text == "EXISTS":
		return &Exists{Group: p.group()}
	case isAggregate(name.text):
		return p.aggregate(name)
	}
	if _, isNew := builtinsOf12[name.text]; isNew {
		p.isSPARQL12 = true
	}
	p.open("(")
	if name.text == "BOUND" && p.tok.kind != tokenVar {
		p.expected("a variable")
	}
	call := &Call{Op: Op(name.text), Args: p.arguments()}
	if want := builtins[name.text]; len(call.Args) < want.least || len(call.Args) > want.most {
		if want.least == want.most {
			p.failAt(name.start, "%s has %d arguments; expected %d", name.text, len(call.Args), want.least)
		}
		p.failAt(name.start, "%s has %d arguments; expected %d or %d", name.text, len(call.Args), want.least, want.most)
	}
	switch call.Op {
	case "URI":
		call.Op = "IRI"
	case "ISURI":
		call.Op = "ISIRI"
	case "BOUND":
		if _, ok := call.Args[0].(Var); !ok {
			p.failAt(name.start, "expected only a variable inside BOUND")
		}
	}
	return call
}

func (p *parser) aggregate(name token) Expr {
	grouped := p.aggregates
	if grouped == nil {
		p.failAt(name.start, "%s is an aggregate; expected it only in SELECT, HAVING or ORDER BY, outside other aggregates", name.text)
	}
	*grouped, p.aggregates = true, nil
	p.countPattern()
	p.open("(")
	a := &Aggregate{Name: name.text, Distinct: p.accept("DISTINCT")}
	if a.Name != "COUNT" || !p.accept("*") {
		a.Arg = p.expression()
	}
	if a.Name == "GROUP_CONCAT" {
		a.Separator = " "
		if p.accept(";") {
			p.expect("SEPARATOR")
			p.expect("=")
			if p.tok.kind != tokenString {
				p.expected("a string")
			}
			a.Separator = p.advance().text
		}
	}
	p.close(")")
	p.aggregates = grouped
	return a
}
