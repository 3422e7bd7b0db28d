package expr

import (
	"slices"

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
		case *syntax.Call:
			switch x.Op {
			case "NOW", "IRI", "CONCAT", "REPLACE", "ENCODE_FOR_URI":
				portable = false
			case "UCASE", "LCASE", "STRDT", "STRLANG", "STRLANGDIR", "TRIPLE":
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
