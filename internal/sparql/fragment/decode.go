package fragment

import (
	"encoding/binary"
	"errors"
	"math"

	"github.com/triplemesh/triplemesh/internal/rights"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

var errMalformed = errors.New("the fragment's encoding is malformed")

// Decode is the inverse of Encode. It bounds size and depth, and leaves the other checks to NewExecutor.
func Decode(encoded []byte) (*source.Fragment, error) {
	if len(encoded) > MaxBytes {
		return nil, errTooLong(len(encoded))
	}
	d := &decoder{rest: encoded}
	f := &source.Fragment{
		Root: d.node(), BySubject: d.flag(), Inferred: d.flag(), Within: d.filter(),
		Keys: getList(d, getText[syntax.Var]), Distinct: d.flag(), Aggregates: getList(d, (*decoder).aggregate),
		Together: getText[syntax.Var](d), Counted: getText[syntax.Var](d),
		Top: int64(d.number(math.MaxInt64)), Order: getList(d, (*decoder).orderKey), Limit: int64(d.number(math.MaxInt64)),
	}
	if len(d.rest) > 0 {
		d.fail(errMalformed)
	}
	return f, d.err
}

// decoder yields zeros once it has failed.
type decoder struct {
	rest         []byte
	nodes, depth int
	err          error
}

func (d *decoder) fail(err error) {
	if d.err == nil {
		d.rest, d.err = nil, err
	}
}

func (d *decoder) number(most uint64) uint64 {
	n, size := binary.Uvarint(d.rest)
	if size <= 0 || n > most {
		d.fail(errMalformed)
		return 0
	}
	d.rest = d.rest[size:]
	return n
}

// length reads the number of some things that follow, each of at least one byte.
func (d *decoder) length() int {
	n := d.number(math.MaxInt32)
	if n > uint64(len(d.rest)) {
		d.fail(errMalformed)
		return 0
	}
	return int(n)
}

func (d *decoder) flag() bool { return d.number(1) == 1 }

func getText[T ~string](d *decoder) T {
	size := d.length()
	text := T(d.rest[:size])
	d.rest = d.rest[size:]
	return text
}

func getList[T any](d *decoder, get func(*decoder) T) (items []T) {
	for n := d.length(); n > 0 && d.err == nil; n-- {
		items = append(items, get(d))
	}
	return items
}

func (d *decoder) node() *source.Node {
	d.nodes++
	if d.nodes > MaxNodes {
		d.fail(errTooManyNodes)
	}
	n := &source.Node{Op: source.Op(d.number(uint64(source.OpMark)))}
	if n.Op == source.OpMatch {
		n.Pattern = d.pattern()
		return n
	}
	n.Left = d.node()
	if n.Op >= source.OpUnion {
		n.Right = d.node()
	}
	n.Conditions = getList(d, (*decoder).expression)
	if n.Op == source.OpBind {
		n.Value = d.expression()
	}
	if n.Op == source.OpBind || n.Op == source.OpMark {
		n.Into = getText[syntax.Var](d)
	}
	return n
}

func (d *decoder) filter() rights.Filter {
	if !d.flag() {
		return rights.Filter{}
	}
	return rights.NewGraphs(getList(d, getText[rdf.Term]), getList(d, getText[string])).Filter()
}

func (d *decoder) pattern() *source.Pattern {
	p := &source.Pattern{}
	for at := range p.Vars {
		p.Vars[at] = getText[syntax.Var](d)
	}
	p.Predicate, p.Objects = getText[rdf.Term](d), getList(d, getText[rdf.Term])
	p.Graphs = source.Graphs{Named: d.flag(), Only: getList(d, getText[rdf.Term])}
	return p
}

func (d *decoder) expression() syntax.Expr {
	d.depth++
	defer func() { d.depth-- }()
	if d.depth > MaxExpressionDepth {
		d.fail(errTooDeep)
	}
	switch d.number(tagFunction) {
	case tagVar:
		return getText[syntax.Var](d)
	case tagConst:
		return syntax.Const{Term: getText[rdf.Term](d)}
	case tagCall:
		return &syntax.Call{Op: getText[syntax.Op](d), Args: getList(d, (*decoder).expression)}
	case tagFunction:
		return &syntax.Function{IRI: getText[rdf.Term](d), Distinct: d.flag(), Args: getList(d, (*decoder).expression)}
	}
	return nil
}

func (d *decoder) aggregate() source.Aggregate {
	a := &syntax.Aggregate{Name: getText[string](d), Distinct: d.flag(), Arg: d.expression(), Separator: getText[string](d)}
	return source.Aggregate{Aggregate: a, Into: getText[syntax.Var](d)}
}

func (d *decoder) orderKey() syntax.OrderKey {
	return syntax.OrderKey{Expr: d.expression(), Descending: d.flag()}
}
