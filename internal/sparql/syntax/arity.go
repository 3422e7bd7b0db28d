package syntax

import "math"

var operators = map[Op]arity{
	OpOr: {2, math.MaxInt}, OpAnd: {2, math.MaxInt}, OpIn: {1, math.MaxInt}, OpNotIn: {1, math.MaxInt},
	OpNot: {1, 1}, OpPlus: {1, 1}, OpNegate: {1, 1},
	OpEqual: {2, 2}, OpNotEqual: {2, 2}, OpLess: {2, 2}, OpLessEqual: {2, 2}, OpGreater: {2, 2}, OpGreaterEqual: {2, 2},
	OpAdd: {2, 2}, OpSubtract: {2, 2}, OpMultiply: {2, 2}, OpDivide: {2, 2},
}

// WellFormed reports whether the call has a known operator, and the arguments that the parser demands of it.
// It is for calls that come from elsewhere than the parser, and does not look inside the arguments.
func (c *Call) WellFormed() bool {
	count, known := operators[c.Op]
	if !known {
		count, known = builtins[string(c.Op)]
	}
	if !known || len(c.Args) < count.least || len(c.Args) > count.most {
		return false
	}
	if c.Op != "BOUND" {
		return true
	}
	_, isVar := c.Args[0].(Var)
	return isVar
}
