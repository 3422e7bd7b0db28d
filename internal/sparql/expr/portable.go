package expr

import (
	"github.com/triplemesh/triplemesh/internal/sparql/regex"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
)

// Portable reports whether x may be sent to the holders: its value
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
		case *syntax.Function:
			// An unknown function is refused where the query was asked.
			f, err := functionOf(x)
			portable = portable && err == nil && !f.local && (f.sameAs == "" || isPortable(f.sameAs, x.Args))
			if f.copies || copiesText(f.sameAs) {
				copies++
			}
		case *syntax.Call:
			portable = portable && isPortable(x.Op, x.Args)
			if copiesText(x.Op) {
				copies++
			}
		}
		return portable
	})
	return portable && copies <= maxCopies
}

func isPortable(op syntax.Op, args []syntax.Expr) bool {
	switch op {
	case "NOW", "IRI", "CONCAT", "REPLACE", "ENCODE_FOR_URI":
		return false
	case "REGEX":
		var sourceAndFlags [2]string
		for i, arg := range args[1:] {
			c, isConst := arg.(syntax.Const)
			if !isConst {
				return false
			}
			sourceAndFlags[i] = c.Term.Value()
		}
		return !regex.Backtracks(sourceAndFlags[0], sourceAndFlags[1])
	default:
		return !IsVolatile(op)
	}
}

func copiesText(op syntax.Op) bool {
	switch op {
	case "UCASE", "LCASE", "STRDT", "STRLANG", "STRLANGDIR", "TRIPLE":
		return true
	default:
		return false
	}
}
