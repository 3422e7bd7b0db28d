package syntax

import "github.com/triplemesh/triplemesh/rdf"

// Expr is an expression: Var, Const, *Call, *Function, *Aggregate or *Exists.
type Expr interface{ expr() }

// Const is an IRI, a literal or a triple term.
type Const struct{ Term rdf.Term }

// Op names an operator or a built-in function. A function's name is its keyword
// in upper case, such as "STRLEN" or "SAMETERM"; URI is given as "IRI" and isURI as "ISIRI".
type Op string

// The operators. OpOr and OpAnd take two or more arguments. OpIn and OpNotIn
// take the tested value and then the list, which may be empty.
const (
	OpOr           Op = "||"
	OpAnd          Op = "&&"
	OpNot          Op = "!"
	OpEqual        Op = "="
	OpNotEqual     Op = "!="
	OpLess         Op = "<"
	OpLessEqual    Op = "<="
	OpGreater      Op = ">"
	OpGreaterEqual Op = ">="
	OpAdd          Op = "+"
	OpSubtract     Op = "-"
	OpMultiply     Op = "*"
	OpDivide       Op = "/"
	OpPlus         Op = "unary+"
	OpNegate       Op = "unary-"
	OpIn           Op = "IN"
	OpNotIn        Op = "NOT IN"
)

// Call applies an operator or a built-in function to the right number of
// arguments. The argument of BOUND is a Var.
type Call struct {
	Op   Op
	Args []Expr
}

// Function calls a function named by an IRI, such as a cast.
type Function struct {
	IRI      rdf.Term
	Distinct bool
	Args     []Expr
}

// Aggregate is COUNT, SUM, MIN, MAX, AVG, SAMPLE or GROUP_CONCAT.
type Aggregate struct {
	// Name is the keyword in upper case.
	Name     string
	Distinct bool
	// Arg is nil for COUNT(*).
	Arg Expr
	// Separator belongs to GROUP_CONCAT, and is a space unless one was given.
	Separator string
}

// Exists is EXISTS or NOT EXISTS.
type Exists struct {
	Not   bool
	Group *Group
}

func (Var) expr()        {}
func (Const) expr()      {}
func (*Call) expr()      {}
func (*Function) expr()  {}
func (*Aggregate) expr() {}
func (*Exists) expr()    {}

// Walk calls visit for e and, while visit returns true, for the expressions
// inside it. It does not enter the pattern of an Exists.
func Walk(e Expr, visit func(Expr) bool) {
	if e == nil || !visit(e) {
		return
	}
	var args []Expr
	switch e := e.(type) {
	case *Call:
		args = e.Args
	case *Function:
		args = e.Args
	case *Aggregate:
		Walk(e.Arg, visit)
	}
	for _, arg := range args {
		Walk(arg, visit)
	}
}

// Rewrite returns a copy of e in which every expression for which replace
// returns one has been replaced by it. Where replace returns nil, Rewrite looks inside.
func Rewrite(e Expr, replace func(Expr) Expr) Expr {
	if e == nil {
		return nil
	}
	if replacement := replace(e); replacement != nil {
		return replacement
	}
	rewriteAll := func(args []Expr) []Expr {
		rewritten := make([]Expr, len(args))
		for i, arg := range args {
			rewritten[i] = Rewrite(arg, replace)
		}
		return rewritten
	}
	switch e := e.(type) {
	case *Call:
		return &Call{Op: e.Op, Args: rewriteAll(e.Args)}
	case *Function:
		return &Function{IRI: e.IRI, Distinct: e.Distinct, Args: rewriteAll(e.Args)}
	case *Aggregate:
		rewritten := *e
		rewritten.Arg = Rewrite(e.Arg, replace)
		return &rewritten
	}
	return e
}
