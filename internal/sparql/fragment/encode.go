package fragment

import (
	"encoding/binary"

	"github.com/triplemesh/triplemesh/internal/rights"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
)

// A fragment travels as its fields, in the order in which Encode writes them. A number or a flag is a uvarint. A text
// or a list is its length and then its elements. A node starts with its Op, and an expression with one of these tags.
const (
	tagNone = iota
	tagVar
	tagConst
	tagCall
	tagFunction
)

// Encode spells a fragment for the wire. Hints that concern only the reader are left out.
func Encode(f *source.Fragment) []byte {
	e := &encoder{make([]byte, 0, 256)}
	e.node(f.Root)
	e.flag(f.BySubject)
	e.flag(f.Inferred)
	e.filter(f.Within)
	putList(e, f.Keys, putText)
	e.flag(f.Distinct)
	putList(e, f.Aggregates, (*encoder).aggregate)
	putText(e, f.Together)
	putText(e, f.Counted)
	e.number(uint64(f.Top))
	putList(e, f.Order, (*encoder).orderKey)
	e.number(uint64(f.Limit))
	return e.bytes
}

type encoder struct{ bytes []byte }

func (e *encoder) number(n uint64) { e.bytes = binary.AppendUvarint(e.bytes, n) }

func (e *encoder) flag(set bool) {
	if set {
		e.number(1)
	} else {
		e.number(0)
	}
}

func putText[T ~string](e *encoder, text T) {
	e.number(uint64(len(text)))
	e.bytes = append(e.bytes, text...)
}

func putList[T any](e *encoder, items []T, put func(*encoder, T)) {
	e.number(uint64(len(items)))
	for _, item := range items {
		put(e, item)
	}
}

func (e *encoder) node(n *source.Node) {
	e.number(uint64(n.Op))
	if n.Op == source.OpMatch {
		e.pattern(n.Pattern)
		return
	}
	e.node(n.Left)
	if n.Op >= source.OpUnion {
		e.node(n.Right)
	}
	putList(e, n.Conditions, (*encoder).expression)
	if n.Op == source.OpBind {
		e.expression(n.Value)
	}
	if n.Op == source.OpBind || n.Op == source.OpMark {
		putText(e, n.Into)
	}
}

func (e *encoder) filter(f rights.Filter) {
	e.flag(f.Hides())
	if f.Hides() {
		putList(e, f.Graphs().Names(), putText)
		putList(e, f.Graphs().Prefixes(), putText)
	}
}

func (e *encoder) pattern(p *source.Pattern) {
	for _, name := range p.Vars {
		putText(e, name)
	}
	putText(e, p.Predicate)
	putList(e, p.Objects, putText)
	e.flag(p.Graphs.Named)
	putList(e, p.Graphs.Only, putText)
}

func (e *encoder) expression(x syntax.Expr) {
	switch x := x.(type) {
	case syntax.Var:
		e.number(tagVar)
		putText(e, x)
	case syntax.Const:
		e.number(tagConst)
		putText(e, x.Term)
	case *syntax.Call:
		e.number(tagCall)
		putText(e, x.Op)
		putList(e, x.Args, (*encoder).expression)
	case *syntax.Function:
		e.number(tagFunction)
		putText(e, x.IRI)
		e.flag(x.Distinct)
		putList(e, x.Args, (*encoder).expression)
	default:
		e.number(tagNone)
	}
}

func (e *encoder) aggregate(a source.Aggregate) {
	putText(e, a.Name)
	e.flag(a.Distinct)
	e.expression(a.Arg)
	putText(e, a.Separator)
	putText(e, a.Into)
}

func (e *encoder) orderKey(key syntax.OrderKey) {
	e.expression(key.Expr)
	e.flag(key.Descending)
}
