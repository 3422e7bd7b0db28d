package expr

import (
	"errors"
	"fmt"
	"slices"

	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

// Portable reports whether x may be a source.Request's Filter: its value
// depends on its variables alone, and evaluating it can meet no limit, which a
// holder would have no way to report.
func Portable(x syntax.Expr) bool {
	// A change of case at most triples a string.
	const maxCopies = maxHeld / (3 * maxString)
	portable, copies := true, 0
	syntax.Walk(x, func(x syntax.Expr) bool {
		switch x := x.(type) {
		case *syntax.Exists, *syntax.Aggregate:
			portable = false
		case *syntax.Call:
			switch x.Op {
			case "NOW", "IRI", "CONCAT", "REPLACE", "ENCODE_FOR_URI":
				portable = false
			case "UCASE", "LCASE", "STRDT", "STRLANG":
				copies++
			case "REGEX":
				portable = portable && !slices.ContainsFunc(x.Args[1:], func(arg syntax.Expr) bool {
					_, isConst := arg.(syntax.Const)
					return !isConst
				})
			default:
				portable = portable && !IsVolatile(x.Op)
			}
		}
		return portable
	})
	return portable && copies <= maxCopies
}

var quadVars = []syntax.Var{"s", "p", "o", "g"}

// CompileFilter is a source.FilterCompiler for Portable expressions. ?g is
// unbound in the unnamed graph.
func CompileFilter(expression string) (func(rdf.Quad) bool, error) {
	x, err := syntax.ParseExpression(expression, syntax.Options{})
	if err != nil {
		return nil, fmt.Errorf("parsing the filter: %w", err)
	}
	if !Portable(x) {
		return nil, errors.New("the filter depends on more than the quad, or builds strings of any size")
	}
	passes, err := new(Env).CompileTest(x, Scope{Slot: func(v syntax.Var) int { return slices.Index(quadVars, v) }})
	if err != nil {
		return nil, err
	}
	row := make([]rdf.Term, len(quadVars))
	return func(q rdf.Quad) bool {
		row[0], row[1], row[2], row[3] = q.S, q.P, q.O, q.G
		return passes(row)
	}, nil
}
