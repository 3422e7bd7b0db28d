package plan

import (
	"slices"
	"strings"

	"github.com/triplemesh/triplemesh/internal/format/rdfterm"
	"github.com/triplemesh/triplemesh/internal/format/xsd"
	"github.com/triplemesh/triplemesh/internal/sparql/expr"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

// maxRanges bounds the alternatives of one hint. A filter with more gives none.
const maxRanges = 256

// hints holds, for each variable, ranges of which one must hold for a filter to be true.
type hints map[syntax.Var][]source.Range

// restrict lets the group's filters narrow its scans. A filter that lists the
// terms a variable may take becomes a table to join with, and others give hints.
func (t translator) restrict(g *group) {
	var found hints
	g.filters = slices.DeleteFunc(g.filters, func(f *expression) bool {
		if v, terms := listedTerms(f.expr); v != "" && g.addTable(t.layout.slot(v), terms) {
			return true
		}
		found = found.and(hintsOf(f.expr))
		return false
	})
	for v, ranges := range found {
		hint(g, t.layout.Find(v), ranges)
	}
}

// addTable joins the terms where a triple pattern binds the slot, and reports whether one does.
func (g *group) addTable(slot Slot, terms []rdf.Term) bool {
	for _, s := range g.stages {
		if slices.ContainsFunc(s.operands, func(op operand) bool {
			t, ok := op.(*triple)
			return ok && t.certain.has(slot)
		}) {
			slices.Sort(terms)
			s.operands = append(s.operands, valuesOf([]Slot{slot}, slices.Collect(slices.Chunk(slices.Compact(terms), 1))))
			return true
		}
	}
	return false
}

// inlineConstants writes the terms of one-row tables into the stage's triple
// patterns, which then get exact estimates. The tables stay, to bind the variables.
func (s *stage) inlineConstants() {
	constants := map[Slot]rdf.Term{}
	for _, op := range s.operands {
		if v, ok := op.(*values); ok && len(v.table.Rows) == 1 {
			for i, term := range v.table.Rows[0] {
				// A variable that is matched with a tagged constant takes the spelling that is stored.
				if term != "" && !rdfterm.HasTag(term) {
					constants[v.table.Slots[i]] = term
				}
			}
		}
	}
	for _, op := range s.operands {
		t, ok := op.(*triple)
		if !ok || len(constants) == 0 || t.scan.Inside != nil {
			continue
		}
		for _, n := range []*Node{&t.scan.S, &t.scan.P, &t.scan.O} {
			if term, ok := constants[n.Slot]; ok {
				if n.Slot != t.scan.Graph.Slot {
					t.vars = bindsAll(t.certain.minus(setOf(n.Slot)).list()...)
				}
				*n = Node{Term: term, Slot: NoSlot}
			}
		}
	}
}

// listedTerms recognises an expression that is true exactly when a variable is one of some terms.
func listedTerms(e syntax.Expr) (syntax.Var, []rdf.Term) {
	call, ok := e.(*syntax.Call)
	if !ok {
		return "", nil
	}
	var v syntax.Var
	var terms []rdf.Term
	switch call.Op {
	case syntax.OpOr:
		for i, arg := range call.Args {
			other, more := listedTerms(arg)
			if other == "" || i > 0 && other != v {
				return "", nil
			}
			v, terms = other, append(terms, more...)
		}
	case syntax.OpEqual, syntax.OpIn, "SAMETERM":
		args := call.Args
		if _, constantFirst := args[0].(syntax.Const); constantFirst && len(args) == 2 {
			args = []syntax.Expr{args[1], args[0]}
		}
		v, _ = args[0].(syntax.Var)
		for _, arg := range args[1:] {
			c, _ := arg.(syntax.Const)
			_, datatype := xsd.Split(c.Term)
			equalsOnlyItself := datatype == xsd.NotLiteral || datatype == xsd.String || call.Op == "SAMETERM" && datatype != xsd.LangString
			if c.Term == "" || !equalsOnlyItself || c.Term.Kind() == rdf.KindTriple {
				return "", nil
			}
			terms = append(terms, c.Term)
		}
	}
	return v, terms
}

// hint gives ranges to the patterns that bind the slot for the operand's own solutions.
func hint(op operand, slot Slot, ranges []source.Range) {
	eachBinding(op, func(t *triple) {
		if t.scan.O.Slot == slot {
			t.scan.Objects = intersect(t.scan.Objects, ranges)
		}
		if t.scan.S.Slot == slot && len(ranges) == 1 && len(ranges[0].Prefix) > len(t.scan.SubjectPrefix) {
			t.scan.SubjectPrefix = ranges[0].Prefix
		}
	})
}

// eachBinding visits the patterns that bind variables for the operand's own solutions.
func eachBinding(op operand, visit func(*triple)) {
	switch op := op.(type) {
	case *triple:
		visit(op)
	case *group:
		for _, s := range op.stages {
			for _, inner := range s.operands {
				eachBinding(inner, visit)
			}
		}
	case *union:
		for _, branch := range op.branches {
			eachBinding(branch, visit)
		}
	case *graph:
		eachBinding(op.inner, visit)
	}
}

func (h hints) and(other hints) hints {
	if h == nil {
		return other
	}
	for v, ranges := range other {
		h[v] = intersect(h[v], ranges)
	}
	return h
}

func (h hints) or(other hints) hints {
	for v := range h {
		h[v] = append(h[v], other[v]...)
		if other[v] == nil || len(h[v]) > maxRanges {
			delete(h, v)
		}
	}
	return h
}

// intersect returns ranges that cover all that both lists do. An empty list covers everything.
func intersect(a, b []source.Range) []source.Range {
	if len(a) == 0 {
		return slices.Clone(b)
	}
	if len(a)*len(b) > maxRanges {
		return a
	}
	var both []source.Range
	for _, x := range a {
		for _, y := range b {
			both = append(both, narrow(x, y))
		}
	}
	return both
}

// narrow takes each condition from one range or the other, so that the result
// is a superset of their overlap even when they contradict each other.
func narrow(x, y source.Range) source.Range {
	if len(y.Prefix) > len(x.Prefix) {
		x.Prefix = y.Prefix
	}
	if len(y.Suffix) > len(x.Suffix) {
		x.Suffix = y.Suffix
	}
	if y.Min != "" && (x.Min == "" || xsd.InRange(y.Min, x.Min, "")) {
		x.Min = y.Min
	}
	if y.Max != "" && (x.Max == "" || xsd.InRange(y.Max, "", x.Max)) {
		x.Max = y.Max
	}
	return x
}

func hintsOf(e syntax.Expr) hints {
	call, ok := e.(*syntax.Call)
	if !ok {
		return nil
	}
	var found hints
	switch call.Op {
	case syntax.OpAnd:
		for _, arg := range call.Args {
			found = found.and(hintsOf(arg))
		}
	case syntax.OpOr:
		found = hintsOf(call.Args[0])
		for _, arg := range call.Args[1:] {
			found = found.or(hintsOf(arg))
		}
	case syntax.OpIn:
		for i, arg := range call.Args[1:] {
			if equal := comparisonHints(syntax.OpEqual, call.Args[0], arg); i == 0 {
				found = equal
			} else {
				found = found.or(equal)
			}
		}
	case syntax.OpEqual, syntax.OpLess, syntax.OpLessEqual, syntax.OpGreater, syntax.OpGreaterEqual:
		found = comparisonHints(call.Op, call.Args[0], call.Args[1])
	case "STRSTARTS", "STRENDS", "REGEX":
		if v, _ := textOf(call.Args[0]); v != "" {
			if ranges := textRanges(call); ranges != nil {
				found = hints{v: ranges}
			}
		}
	}
	return found
}

// textOf recognises a variable, bare or inside STR.
func textOf(e syntax.Expr) (v syntax.Var, inStr bool) {
	if call, ok := e.(*syntax.Call); ok && call.Op == "STR" {
		e, inStr = call.Args[0], true
	}
	v, _ = e.(syntax.Var)
	return v, inStr
}

// constantValue returns the value of an expression that is the same for every row, or "".
func constantValue(e syntax.Expr) rdf.Term {
	if c, ok := e.(syntax.Const); ok {
		return c.Term
	}
	constant := expr.Portable(e)
	syntax.Walk(e, func(e syntax.Expr) bool {
		_, isVar := e.(syntax.Var)
		call, isCall := e.(*syntax.Call)
		// A match can take long, and nothing would interrupt it here.
		constant = constant && !isVar && (!isCall || call.Op != "REGEX")
		return constant
	})
	if !constant {
		return ""
	}
	evaluate, err := new(expr.Env).Compile(e, expr.Scope{})
	if err != nil {
		// The evaluator will report it.
		return ""
	}
	return evaluate(nil)
}

func comparisonHints(op syntax.Op, left, right syntax.Expr) hints {
	isBelow := op == syntax.OpLess || op == syntax.OpLessEqual
	v, inStr := textOf(left)
	if v == "" {
		v, inStr = textOf(right)
		right, isBelow = left, !isBelow
	}
	if v == "" {
		return nil
	}
	bound := constantValue(right)
	class, _ := xsd.Position(bound)
	var r source.Range
	switch {
	case op == syntax.OpEqual && (bound.Kind() == rdf.KindIRI || inStr && class == xsd.ClassString):
		r.Prefix = bound.Value()
	case inStr || class == xsd.ClassOther:
	case op == syntax.OpEqual:
		r.Min, r.Max = bound, bound
	case isBelow:
		r.Max = bound
	default:
		r.Min = bound
	}
	if r == (source.Range{}) {
		return nil
	}
	return hints{v: {r}}
}

func textRanges(call *syntax.Call) []source.Range {
	text := constantValue(call.Args[1]).Value()
	switch {
	case text == "":
		return nil
	case call.Op == "STRSTARTS":
		return []source.Range{{Prefix: text}}
	case call.Op == "STRENDS":
		return []source.Range{{Suffix: text}}
	}
	if len(call.Args) == 3 {
		if flags := constantValue(call.Args[2]); flags != `""` && flags != `"s"` {
			return nil
		}
	}
	var ranges []source.Range
	for _, branch := range regexBranches(text) {
		r := source.Range{Prefix: regexPrefix(branch), Suffix: regexSuffix(branch)}
		if r == (source.Range{}) || len(ranges) == maxRanges {
			return nil
		}
		ranges = append(ranges, r)
	}
	return ranges
}

const regexSpecials = `\.[]{}()*+?^$|`

// regexBranches splits a regular expression at its outermost bars. It returns
// nothing for one with inline flags, or whose bars it cannot place with certainty.
func regexBranches(pattern string) []string {
	if strings.Contains(pattern, "(?") || strings.Contains(pattern, `\Q`) ||
		strings.Contains(pattern, "|") && strings.Contains(pattern, "[") {
		return nil
	}
	var branches []string
	start, depth := 0, 0
	for i := 0; i < len(pattern); i++ {
		switch pattern[i] {
		case '\\':
			i++
		case '(':
			depth++
		case ')':
			depth--
		case '|':
			if depth == 0 {
				branches, start = append(branches, pattern[start:i]), i+1
			}
		}
	}
	return append(branches, pattern[start:])
}

// literalRun reads the characters that stand for themselves at the start of a
// regular expression, and returns them with what follows.
func literalRun(pattern string) (run []rune, rest string) {
	escaped := false
	for i, r := range pattern {
		special := strings.ContainsRune(regexSpecials, r)
		switch {
		case escaped && !special && r != '-':
			return run, pattern[i-1:]
		case escaped || !special:
			run, escaped = append(run, r), false
		case r == '\\':
			escaped = true
		default:
			return run, pattern[i:]
		}
	}
	return run, ""
}

func regexPrefix(branch string) string {
	body, anchored := strings.CutPrefix(branch, "^")
	if !anchored {
		return ""
	}
	run, rest := literalRun(body)
	if len(run) > 0 && rest != "" && strings.Contains("*?{", rest[:1]) {
		run = run[:len(run)-1]
	}
	return string(run)
}

func regexSuffix(branch string) string {
	for branch != "" {
		run, rest := literalRun(branch)
		switch {
		case rest == "$":
			return string(run)
		case rest == "":
			return ""
		case rest[0] != '\\':
			branch = rest[1:]
		case strings.Contains("dDwWsSnrt", rest[1:2]):
			branch = rest[2:]
		default:
			// The length of other escapes is not known here.
			return ""
		}
	}
	return ""
}
