package expr

import (
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

const (
	xsdNamespace  = "http://www.w3.org/2001/XMLSchema#"
	fnNamespace   = "http://www.w3.org/2005/xpath-functions#"
	mathNamespace = "http://www.w3.org/2005/xpath-functions/math#"
	afnNamespace  = "http://jena.apache.org/ARQ/function#"
	// oldAfnNamespace is the one from before Jena went to Apache, which many queries still have.
	oldAfnNamespace = "http://jena.hpl.hp.com/ARQ/function#"
)

// anyNumber is the most arguments of a function that has no bound on them.
const anyNumber = math.MaxInt

// function is one that is named by an IRI. Equal arguments give equal results, unless it is the same as a volatile built-in.
type function struct {
	least, most int
	// sameAs, unless empty, is the built-in function that does the work in place of build.
	sameAs syntax.Op
	build  builder
	// local keeps it from the holders, since it can meet a limit, warn, or read the Env.
	local bool
	// copies says that it holds a string of up to three times the size of an argument.
	copies bool
}

func takes(least, most int, build builder) function {
	return function{least: least, most: most, build: build}
}

func local(least, most int, build builder) function {
	return function{least: least, most: most, build: build, local: true}
}

func copying(build builder) function { return function{least: 1, most: 1, build: build, copies: true} }

func sameAs(op syntax.Op, least, most int) function {
	return function{least: least, most: most, sameAs: op}
}

var functions = func() map[rdf.Term]function {
	all := map[rdf.Term]function{}
	add := func(namespace string, tables ...map[string]function) {
		for _, table := range tables {
			for name, f := range table {
				all[rdf.IRI(namespace+name)] = f
			}
		}
	}
	add(xsdNamespace, casts(), textCasts())
	add(fnNamespace, xpathStrings, xpathNumbers, xpathTimes())
	add(mathNamespace, xpathMath)
	add(afnNamespace, jenaFunctions)
	add(oldAfnNamespace, jenaFunctions)
	add(geofNamespace, geoFunctions())
	all[syntax.Contains], all[syntax.LongContains] = takes(2, 2, contains), takes(2, 2, contains)
	return all
}()

// Functions lists, in order, the functions that are named by IRIs.
func Functions() []rdf.Term { return slices.Sorted(maps.Keys(functions)) }

// functionOf returns the function that a call names, if the call suits it.
func functionOf(call *syntax.Function) (function, error) {
	f, known := functions[call.IRI]
	switch n := len(call.Args); {
	case !known:
		return f, fmt.Errorf("the function %.200s is %w", call.IRI, ErrUnsupported)
	case call.Distinct:
		return f, fmt.Errorf("DISTINCT is %w in the function %s, which is no aggregate", ErrUnsupported, call.IRI)
	case n < f.least || n > f.most:
		return f, fmt.Errorf("the function %s is %w with %d arguments; expected %s", call.IRI, ErrUnsupported, n, f.arity())
	}
	return f, nil
}

func (f function) arity() string {
	switch f.most {
	case f.least:
		return fmt.Sprint(f.least)
	case anyNumber:
		return fmt.Sprintf("%d or more", f.least)
	default:
		return fmt.Sprintf("%d to %d", f.least, f.most)
	}
}

// variadic builds a function that fails if an argument does. f returns a value of its own, or fills out.
func variadic(f func(out *built, args []*value) *value) builder {
	return func(env *Env, args []node) evaluator {
		out, values := &built{env: env}, make([]*value, len(args))
		return func(row []rdf.Term) *value {
			for i, arg := range args {
				values[i] = arg.eval(row)
				if values[i] == nil {
					return nil
				}
			}
			return f(out, values)
		}
	}
}

func always(v *value) builder { return func(*Env, []node) evaluator { return constant(v).eval } }

func allAre(k kind, values []*value) bool {
	return !slices.ContainsFunc(values, func(v *value) bool { return v.kind != k })
}

// Review checks the calls in an expression without evaluating it for any row, so that what they
// have to say does not depend on the data or on where they will run. It does not enter an EXISTS.
func (e *Env) Review(x syntax.Expr) (err error) {
	scope := Scope{Slot: func(syntax.Var) int { return 0 }}
	syntax.Walk(x, func(x syntax.Expr) bool {
		_, isFunction := x.(*syntax.Function)
		call, isCall := x.(*syntax.Call)
		if err != nil || !isFunction && (!isCall || call.Op != "REGEX" && call.Op != "REPLACE") {
			return err == nil
		}
		_, err = e.compile(syntax.Rewrite(x, standIn), scope)
		return false
	})
	return err
}

// standIn replaces what cannot be compiled by itself with something that is not constant either, and keeps an aggregate's argument in view.
func standIn(x syntax.Expr) syntax.Expr {
	const unknown = syntax.Var("unknown")
	switch x := x.(type) {
	case *syntax.Exists:
		return unknown
	case *syntax.Aggregate:
		if x.Arg == nil {
			return unknown
		}
		return &syntax.Call{Op: "COALESCE", Args: []syntax.Expr{unknown, syntax.Rewrite(x.Arg, standIn)}}
	default:
		return nil
	}
}
