// Package expr compiles SPARQL expressions and aggregates into functions of a
// row, and defines the order of ORDER BY.
//
// A row holds a term in each variable's slot. The empty term stands for an
// unbound variable and, as a result, for an error in SPARQL's sense. What this
// package cannot compute is not passed off as such an error: it fails the
// compilation, or shows in Env.Err.
package expr

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

// ErrUnsupported marks a function that is unknown or has the wrong number of arguments, or a
// regular expression that cannot be run. The fault is the query's.
var ErrUnsupported = errors.New("not supported")

// ErrLimit marks a string or a count that grew past its limit.
var ErrLimit = errors.New("limit exceeded")

const (
	// maxString bounds a string that is built. It is the size of the largest object that can be stored.
	maxString = 16 << 20
	// maxHeld bounds the intermediate strings of all the expressions in an Env.
	maxHeld = 256 << 20
)

// Env is what the expressions of one request share. The zero value is ready to
// use. An Env and everything compiled with it belong to one goroutine at a time.
type Env struct {
	// Base resolves the argument of IRI().
	Base string
	// Now is the value of NOW(). If zero, it is set when NOW() is first compiled.
	Now time.Time
	// Interrupt, unless nil, is asked now and then during a long match of a regular expression. Its error ends the match, and shows in Err.
	Interrupt func() error
	// Warn, unless nil, hears of errors that the query's author is unlikely to mean, such as a malformed regular expression.
	Warn func(warning string)

	err        error
	held       int
	blanks     blankNodes
	geometries geometryCache
}

// Err returns the first failure met while evaluating. Results are not to be
// trusted once there is one, so check it before passing each batch on.
func (e *Env) Err() error { return e.err }

// NextSolution ends the scope in which BNODE gives one node for one string.
// Call it before evaluating a row's BINDs or projections.
func (e *Env) NextSolution() { e.blanks.named = nil }

func (e *Env) fail(err error) {
	if e.err == nil {
		e.err = err
	}
}

func (e *Env) warn(format string, args ...any) {
	if e.Warn != nil {
		e.Warn(fmt.Sprintf(format, args...))
	}
}

// Scope ties an expression to the rows that it will be given.
type Scope struct {
	// Slot returns a variable's index in a row, or -1 if it is never bound.
	Slot func(syntax.Var) int
	// Weight, unless nil, returns how many rows one stands for. GROUP_CONCAT does not heed it.
	Weight func(row []rdf.Term) int64
	// Exists returns the test of whether e.Group has a solution for a row; the
	// compiler applies e.Not. Without it, EXISTS does not compile.
	Exists func(e *syntax.Exists) (func(row []rdf.Term) bool, error)
}

// Compile returns the function that evaluates x, which holds no aggregate.
func (e *Env) Compile(x syntax.Expr, scope Scope) (func(row []rdf.Term) rdf.Term, error) {
	if v, ok := x.(syntax.Var); ok {
		if slot := scope.Slot(v); slot >= 0 {
			return func(row []rdf.Term) rdf.Term { return row[slot] }, nil
		}
	}
	n, err := e.compile(x, scope)
	if err != nil {
		return nil, err
	}
	return func(row []rdf.Term) rdf.Term { return n.eval(row).asTerm() }, nil
}

// CompileTest returns the function that reports whether x's effective boolean
// value is true, as FILTER and HAVING need.
func (e *Env) CompileTest(x syntax.Expr, scope Scope) (func(row []rdf.Term) bool, error) {
	n, err := e.compile(x, scope)
	if err != nil {
		return nil, err
	}
	return func(row []rdf.Term) bool { return n.eval(row).effectiveBoolean() == yes }, nil
}

// evaluator returns nil for an error. It owns the value, which is good until its next call.
type evaluator func(row []rdf.Term) *value

// node is a compiled expression. A constant one ignores its row.
type node struct {
	eval     evaluator
	constant bool
}

func constant(v *value) node { return node{func([]rdf.Term) *value { return v }, true} }

func allConstant(nodes []node) bool {
	return !slices.ContainsFunc(nodes, func(n node) bool { return !n.constant })
}

type compiler struct {
	env   *Env
	scope Scope
	// variables holds a value for each slot, so that a term is parsed once however often its variable stands in the expression.
	variables map[int]*value
}

func (e *Env) compile(x syntax.Expr, scope Scope) (node, error) {
	return compiler{e, scope, map[int]*value{}}.compile(x)
}

func (c compiler) compile(x syntax.Expr) (node, error) {
	switch x := x.(type) {
	case syntax.Const:
		return constant(new(value).load(x.Term)), nil
	case syntax.Var:
		slot := c.scope.Slot(x)
		if slot < 0 {
			return constant(nil), nil
		}
		if c.variables[slot] == nil {
			c.variables[slot] = new(value)
		}
		out := c.variables[slot]
		return node{eval: func(row []rdf.Term) *value { return out.load(row[slot]) }}, nil
	case *syntax.Call:
		return c.call(x)
	case *syntax.Function:
		f, err := functionOf(x)
		if err != nil {
			return node{}, err
		}
		if f.sameAs != "" {
			return c.call(&syntax.Call{Op: f.sameAs, Args: x.Args})
		}
		return c.apply(f.build, x.Args, true)
	case *syntax.Exists:
		return c.exists(x)
	default:
		return node{}, errors.New("an aggregate cannot be evaluated on a single row")
	}
}

func (c compiler) call(x *syntax.Call) (node, error) {
	if x.Op == "BOUND" {
		slot := c.scope.Slot(x.Args[0].(syntax.Var))
		return node{eval: func(row []rdf.Term) *value { return boolean(slot >= 0 && row[slot] != "") }}, nil
	}
	build, ok := builtins[x.Op]
	if !ok {
		return node{}, fmt.Errorf("the function %s is %w", x.Op, ErrUnsupported)
	}
	return c.apply(build, x.Args, !IsVolatile(x.Op))
}

// apply compiles a call. A pure one with constant arguments is evaluated here, once.
func (c compiler) apply(build builder, exprs []syntax.Expr, pure bool) (node, error) {
	args := make([]node, len(exprs))
	for i, x := range exprs {
		var err error
		args[i], err = c.compile(x)
		if err != nil {
			return node{}, err
		}
	}
	eval := build(c.env, args)
	if pure && allConstant(args) {
		return constant(eval(nil)), c.env.err
	}
	return node{eval: eval}, c.env.err
}

func (c compiler) exists(x *syntax.Exists) (node, error) {
	if c.scope.Exists == nil {
		return node{}, fmt.Errorf("EXISTS is %w here", ErrUnsupported)
	}
	found, err := c.scope.Exists(x)
	return node{eval: func(row []rdf.Term) *value { return boolean(found(row) != x.Not) }}, err
}
