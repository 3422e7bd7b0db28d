package expr

import (
	"crypto/md5"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"strings"

	"golang.org/x/text/cases"

	"github.com/triplemesh/triplemesh/internal/format/xsd"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

// builder makes the evaluator of one call. The parser has counted the arguments.
type builder func(env *Env, args []node) evaluator

var builtins = map[syntax.Op]builder{
	syntax.OpOr:  connective(yes),
	syntax.OpAnd: connective(no),
	syntax.OpNot: unary(func(_, v *value) *value { return not(v.effectiveBoolean()) }),
	"IF":         conditional,
	"COALESCE":   coalesce,

	syntax.OpEqual:        binary(func(_, a, b *value) *value { return equal(a, b) }),
	syntax.OpNotEqual:     binary(func(_, a, b *value) *value { return not(equal(a, b)) }),
	syntax.OpLess:         comparison(less),
	syntax.OpLessEqual:    comparison(less | same),
	syntax.OpGreater:      comparison(greater),
	syntax.OpGreaterEqual: comparison(greater | same),
	syntax.OpIn:           membership(yes),
	syntax.OpNotIn:        membership(no),

	syntax.OpAdd:      binary(add),
	syntax.OpSubtract: binary(subtract),
	syntax.OpMultiply: binary(multiply),
	syntax.OpDivide:   binary(divide),
	syntax.OpPlus:     unary(plus),
	syntax.OpNegate:   unary(negate),
	"ABS":             numeric(xsd.Number.Abs),
	"CEIL":            numeric(xsd.Number.Ceil),
	"FLOOR":           numeric(xsd.Number.Floor),
	"ROUND":           numeric(xsd.Number.Round),
	"RAND":            random,

	"SAMETERM":  binary(func(_, a, b *value) *value { return boolean(a.asTerm().Equal(b.asTerm())) }),
	"ISIRI":     isKind(kindIRI),
	"ISBLANK":   isKind(kindBlank),
	"ISNUMERIC": isKind(kindNumber),
	"ISLITERAL": unary(func(_, v *value) *value { return boolean(v.isLiteral()) }),
	"STR":       unary(str),
	"LANG":      unary(lang),
	"DATATYPE":  unary(datatype),
	"IRI":       makeIRI,
	"BNODE":     makeBlank,
	"STRDT":     makeTyped,
	"STRLANG":   makeTagged,
	"UUID":      makeUUID(func(id string) rdf.Term { return rdf.IRI("urn:uuid:" + id) }),
	"STRUUID":   makeUUID(rdf.Literal),

	"TRIPLE":     makeTriple,
	"ISTRIPLE":   isKind(kindTriple),
	"SUBJECT":    triplePart(0),
	"PREDICATE":  triplePart(1),
	"OBJECT":     triplePart(2),
	"STRLANGDIR": makeDirected,
	"LANGDIR":    unary(langDirection),
	"HASLANG":    unary(func(_, v *value) *value { return boolean(v.tag != "") }),
	"HASLANGDIR": unary(func(_, v *value) *value { return boolean(v.hasDirection()) }),

	"STRLEN":         unary(length),
	"SUBSTR":         substring,
	"UCASE":          changeCase(strings.ToUpper, cases.Upper),
	"LCASE":          changeCase(strings.ToLower, cases.Lower),
	"STRSTARTS":      search(strings.HasPrefix),
	"STRENDS":        search(strings.HasSuffix),
	"CONTAINS":       search(strings.Contains),
	"STRBEFORE":      cut(func(before, _ string) string { return before }),
	"STRAFTER":       cut(func(_, after string) string { return after }),
	"ENCODE_FOR_URI": encodeForURI,
	"CONCAT":         concat,
	"LANGMATCHES":    binary(langMatches),
	"REGEX":          matches,
	"REPLACE":        replace,
	"MD5":            digest(md5.New),
	"SHA1":           digest(sha1.New),
	"SHA256":         digest(sha256.New),
	"SHA384":         digest(sha512.New384),
	"SHA512":         digest(sha512.New),

	"NOW":      now,
	"YEAR":     momentField(xsd.Type.HasYear, func(m *xsd.Moment) xsd.Number { return xsd.NewInteger(m.Year) }),
	"MONTH":    momentField(xsd.Type.HasMonth, func(m *xsd.Moment) xsd.Number { return xsd.NewInteger(int64(m.Month)) }),
	"DAY":      momentField(xsd.Type.HasDay, func(m *xsd.Moment) xsd.Number { return xsd.NewInteger(int64(m.Day)) }),
	"HOURS":    momentField(xsd.Type.HasClock, func(m *xsd.Moment) xsd.Number { return xsd.NewInteger(int64(m.Hour)) }),
	"MINUTES":  momentField(xsd.Type.HasClock, func(m *xsd.Moment) xsd.Number { return xsd.NewInteger(int64(m.Minute)) }),
	"SECONDS":  momentField(xsd.Type.HasClock, (*xsd.Moment).Seconds),
	"TIMEZONE": unary(timezone),
	"TZ":       unary(zoneText),
}

// IsVolatile reports whether equal arguments can give different results.
func IsVolatile(op syntax.Op) bool {
	return op == "RAND" || op == "BNODE" || op == "UUID" || op == "STRUUID"
}

// unary builds a function that fails if its argument does. f may fill and return out.
func unary(f func(out, v *value) *value) builder {
	return func(_ *Env, args []node) evaluator {
		arg, out := args[0].eval, new(value)
		return func(row []rdf.Term) *value {
			if v := arg(row); v != nil {
				return f(out, v)
			}
			return nil
		}
	}
}

// binary is unary for two arguments.
func binary(f func(out, a, b *value) *value) builder {
	return func(_ *Env, args []node) evaluator {
		left, right, out := args[0].eval, args[1].eval, new(value)
		return func(row []rdf.Term) *value {
			if a := left(row); a != nil {
				if b := right(row); b != nil {
					return f(out, a, b)
				}
			}
			return nil
		}
	}
}
