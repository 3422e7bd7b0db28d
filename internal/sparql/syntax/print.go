package syntax

import (
	"strconv"
	"strings"

	"github.com/triplemesh/triplemesh/internal/format/lexical"
	"github.com/triplemesh/triplemesh/rdf"
)

// FormatExpr returns the expression as SPARQL on one line, with full IRIs.
func FormatExpr(e Expr) string {
	var p printer
	p.expr(e)
	return p.String()
}

// FormatPattern returns the pattern as SPARQL on one line, with full IRIs.
func FormatPattern(pattern Pattern) string {
	var p printer
	p.pattern(pattern)
	return p.String()
}

// String returns the variable as written in a pattern.
func (v Var) String() string {
	if v.IsBlank() {
		return string(v)
	}
	return "?" + string(v)
}

// String returns the node as SPARQL.
func (n Node) String() string {
	if n.Var != "" {
		return n.Var.String()
	}
	if t := n.Triple; t != nil {
		return lexical.TripleOpening + t.S.String() + " " + t.P.String() + " " + t.O.String() + lexical.TripleClosing
	}
	return n.Term.String()
}

// String returns the path as SPARQL.
func (path *Path) String() string {
	var p printer
	p.path(path)
	return p.String()
}

type printer struct{ strings.Builder }

func (p *printer) write(parts ...string) {
	for _, part := range parts {
		p.WriteString(part)
	}
}

func (p *printer) writeIf(condition bool, text string) {
	if condition {
		p.write(text)
	}
}

func (p *printer) expr(e Expr) {
	switch e := e.(type) {
	case Var:
		p.write(e.String())
	case Const:
		p.write(e.Term.String())
	case *Call:
		p.call(e)
	case *Function:
		p.write(string(e.IRI), "(")
		p.writeIf(e.Distinct, "DISTINCT ")
		p.list("", e.Args, ", ")
	case *Aggregate:
		p.write(e.Name, "(")
		p.writeIf(e.Distinct, "DISTINCT ")
		p.writeIf(e.Arg == nil, "*")
		p.expr(e.Arg)
		p.writeIf(e.Name == "GROUP_CONCAT", "; SEPARATOR="+rdf.Literal(e.Separator).String())
		p.write(")")
	case *Exists:
		p.writeIf(e.Not, "NOT ")
		p.write("EXISTS ")
		p.pattern(e.Group)
	}
}

// list writes the opening, the expressions and a closing bracket.
func (p *printer) list(opening string, args []Expr, separator string) {
	p.write(opening)
	for i, arg := range args {
		p.writeIf(i > 0, separator)
		p.expr(arg)
	}
	p.write(")")
}

func (p *printer) call(c *Call) {
	switch c.Op {
	case OpNot, OpPlus, OpNegate:
		p.list("("+strings.TrimPrefix(string(c.Op), "unary"), c.Args, "")
	case OpIn, OpNotIn:
		p.write("(")
		p.expr(c.Args[0])
		p.list(" "+string(c.Op)+" (", c.Args[1:], ", ")
		p.write(")")
	default:
		if lexical.IsLetter(c.Op[0]) {
			p.list(string(c.Op)+"(", c.Args, ", ")
		} else {
			p.list("(", c.Args, " "+string(c.Op)+" ")
		}
	}
}

func (p *printer) pattern(pattern Pattern) {
	switch e := pattern.(type) {
	case *Group:
		p.write("{ ")
		for _, element := range e.Elements {
			p.pattern(element)
			p.write(" ")
		}
		p.write("}")
	case *Basic:
		for i, t := range e.Triples {
			p.writeIf(i > 0, " ")
			p.write(t.S.String(), " ")
			if t.Path != nil {
				p.path(t.Path)
			}
			p.write(t.P.String(), " ", t.O.String(), " .")
		}
	case *Search:
		p.search(e)
	case *Optional:
		p.write("OPTIONAL ")
		p.pattern(e.Group)
	case *Union:
		for i, branch := range e.Branches {
			p.writeIf(i > 0, " UNION ")
			p.pattern(branch)
		}
	case *Minus:
		p.write("MINUS ")
		p.pattern(e.Group)
	case *Graph:
		p.write("GRAPH ", e.Name.String(), " ")
		p.pattern(e.Group)
	case *Service:
		p.write("SERVICE ")
		p.writeIf(e.Silent, "SILENT ")
		p.write(e.Endpoint.String(), " ")
		p.pattern(e.Group)
	case *Filter:
		p.list("FILTER(", []Expr{e.Expr}, "")
	case *Bind:
		p.write("BIND")
		p.projection(Projection{Var: e.Var, Expr: e.Expr})
	case *Values:
		p.values(e)
	case *Select:
		p.selection(e)
	}
}

func (p *printer) projection(item Projection) {
	if item.Expr == nil {
		p.write(item.Var.String())
		return
	}
	p.write("(")
	p.expr(item.Expr)
	p.writeIf(item.Var != "", " AS "+item.Var.String())
	p.write(")")
}

func (p *printer) values(v *Values) {
	p.write("VALUES (")
	for i, name := range v.Vars {
		p.writeIf(i > 0, " ")
		p.write(name.String())
	}
	p.write(") {")
	for _, row := range v.Rows {
		p.write(" (")
		for i, term := range row {
			p.writeIf(i > 0, " ")
			p.writeIf(term == "", "UNDEF")
			p.write(term.String())
		}
		p.write(")")
	}
	p.write(" }")
}

func (p *printer) selection(s *Select) {
	p.write("SELECT")
	p.writeIf(s.Distinct, " DISTINCT")
	p.writeIf(s.Reduced, " REDUCED")
	if s.Star {
		p.write(" *")
	} else {
		for _, item := range s.Projection {
			p.write(" ")
			p.projection(item)
		}
	}
	p.write(" WHERE ")
	p.pattern(s.Where)
	p.writeIf(len(s.GroupBy) > 0, " GROUP BY")
	for _, key := range s.GroupBy {
		p.write(" ")
		p.projection(key)
	}
	if len(s.Having) > 0 {
		p.list(" HAVING (", s.Having, ") (")
	}
	p.writeIf(len(s.OrderBy) > 0, " ORDER BY")
	for _, key := range s.OrderBy {
		p.write(" ")
		p.writeIf(key.Descending, "DESC")
		p.list("(", []Expr{key.Expr}, "")
	}
	p.writeIf(s.Limit != NoLimit, " LIMIT "+strconv.FormatInt(s.Limit, 10))
	p.writeIf(s.Offset != 0, " OFFSET "+strconv.FormatInt(s.Offset, 10))
	if s.Values != nil {
		p.write(" ")
		p.values(s.Values)
	}
}

func (p *printer) path(path *Path) {
	opening, separator, closing := "(", "|", ")"
	switch path.Op {
	case PathLink:
		p.write(string(path.IRI))
		return
	case PathSequence:
		separator = "/"
	case PathNegated:
		opening = "!("
	case PathInverse:
		opening = "^("
		if path.Parts[0].Op == PathLink {
			opening, closing = "^", ""
		}
	case PathZeroOrOne:
		closing = ")?"
	case PathZeroOrMore:
		closing = ")*"
	case PathOneOrMore:
		closing = ")+"
	}
	p.write(opening)
	for i, part := range path.Parts {
		p.writeIf(i > 0, separator)
		p.path(part)
	}
	p.write(closing)
}
