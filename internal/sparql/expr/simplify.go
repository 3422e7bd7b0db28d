package expr

import (
	"slices"

	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
)

// Simplify returns an expression with the same value, in the forms that are quickest and that a planner knows.
// A function that is the same as a built-in becomes that. Within a chain of ||, the tests of one operand for
// equality with constants become one IN, and within a chain of && those for inequality become one NOT IN.
func Simplify(x syntax.Expr) syntax.Expr {
	return syntax.Rewrite(x, func(x syntax.Expr) syntax.Expr {
		switch x := x.(type) {
		case *syntax.Function:
			if f, err := functionOf(x); err == nil && f.sameAs != "" {
				return Simplify(&syntax.Call{Op: f.sameAs, Args: x.Args})
			}
		case *syntax.Call:
			switch x.Op {
			case syntax.OpOr:
				return gatherLists(x, syntax.OpEqual, syntax.OpIn)
			case syntax.OpAnd:
				return gatherLists(x, syntax.OpNotEqual, syntax.OpNotIn)
			}
		}
		return nil
	})
}

// appendOperands lists the simplified operands of a chain, however it is bracketed.
func appendOperands(operands []syntax.Expr, chain *syntax.Call) []syntax.Expr {
	for _, arg := range chain.Args {
		if inner, ok := arg.(*syntax.Call); ok && inner.Op == chain.Op {
			operands = appendOperands(operands, inner)
		} else {
			operands = append(operands, Simplify(arg))
		}
	}
	return operands
}

func gatherLists(chain *syntax.Call, single, list syntax.Op) syntax.Expr {
	var kept []syntax.Expr
	// first has, by the text of what is tested, the place in kept of its first test. That becomes the list once there is a second.
	first, lists := map[string]int{}, map[string]*syntax.Call{}
	for _, operand := range appendOperands(nil, chain) {
		tested, constants := testedAgainst(operand, single, list)
		if tested == nil {
			kept = append(kept, operand)
			continue
		}
		text := syntax.FormatExpr(tested)
		at, seen := first[text]
		if !seen {
			first[text], kept = len(kept), append(kept, operand)
			continue
		}
		if lists[text] == nil {
			_, earlier := testedAgainst(kept[at], single, list)
			lists[text] = &syntax.Call{Op: list, Args: append([]syntax.Expr{tested}, earlier...)}
			kept[at] = lists[text]
		}
		lists[text].Args = append(lists[text].Args, constants...)
	}
	if len(kept) == 1 {
		return kept[0]
	}
	return &syntax.Call{Op: chain.Op, Args: kept}
}

// testedAgainst recognises a test against one constant or more, of an operand that need be evaluated only once.
func testedAgainst(x syntax.Expr, single, list syntax.Op) (tested syntax.Expr, constants []syntax.Expr) {
	call, ok := x.(*syntax.Call)
	if !ok || call.Op != single && call.Op != list || len(call.Args) < 2 {
		return nil, nil
	}
	varies := func(x syntax.Expr) bool {
		_, isConst := x.(syntax.Const)
		return !isConst
	}
	tested, constants = call.Args[0], call.Args[1:]
	if call.Op == single && !varies(tested) {
		tested, constants = call.Args[1], call.Args[:1]
	}
	steady := !slices.ContainsFunc(constants, varies)
	syntax.Walk(tested, func(x syntax.Expr) bool {
		_, isExists := x.(*syntax.Exists)
		inner, isCall := x.(*syntax.Call)
		steady = steady && !isExists && (!isCall || !IsVolatile(inner.Op))
		return steady
	})
	if !steady {
		return nil, nil
	}
	return tested, constants
}
