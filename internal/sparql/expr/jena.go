package expr

import (
	"math"
	"strings"
	"unicode/utf8"
)

// jenaFunctions are those of Apache Jena's afn: that queries commonly have.
var jenaFunctions = map[string]function{
	"now":     sameAs("NOW", 0, 0),
	"uuid":    sameAs("UUID", 0, 0),
	"struuid": sameAs("STRUUID", 0, 0),

	"localname": takes(1, 1, partOfIRI(func(iri string, local int) string { return iri[local:] })),
	"namespace": takes(1, 1, partOfIRI(func(iri string, local int) string { return iri[:local] })),
	"bnode":     takes(1, 1, unary(blankLabel)),
	"sha1sum":   takes(1, 1, ofText(builtins["SHA1"])),
	"substr":    takes(2, 3, variadic(javaSubstring)),
	"substring": takes(2, 3, variadic(javaSubstring)),
	"strjoin":   local(1, anyNumber, variadic(joinWithSeparator)),
	"sprintf":   local(1, anyNumber, variadic(sprintf)),

	"min":  takes(2, 2, extreme(less)),
	"max":  takes(2, 2, extreme(greater)),
	"sqrt": onDouble(math.Sqrt),
	"pi":   doubleConstant(math.Pi),
	"e":    doubleConstant(math.E),
}

// partOfIRI builds a function of an IRI and of where its local name starts: after the last # or /, or without those the last colon.
func partOfIRI(part func(iri string, local int) string) builder {
	return unary(func(out, v *value) *value {
		if v.kind != kindIRI {
			return nil
		}
		end := strings.LastIndexAny(v.text, "#/")
		if end < 0 {
			end = strings.LastIndexByte(v.text, ':')
		}
		return out.setString(part(v.text, end+1), "")
	})
}

func blankLabel(out, v *value) *value {
	if v.kind != kindBlank {
		return nil
	}
	return out.setString(v.text, "")
}

// ofText applies a function to STR of its argument.
func ofText(build builder) builder {
	return func(env *Env, args []node) evaluator { return build(env, []node{{eval: unary(str)(env, args)}}) }
}

// javaSubstring counts from 0, and takes an end rather than a length. Both must lie within the string.
func javaSubstring(out *built, args []*value) *value {
	v := args[0]
	if v.kind != kindString || !allAre(kindNumber, args[1:]) {
		return nil
	}
	length := float64(utf8.RuneCountInString(v.text))
	from, to := math.Trunc(args[1].number.Float64()), length
	if len(args) == 3 {
		to = math.Trunc(args[2].number.Float64())
	}
	if 0 <= from && from <= to && to <= length {
		return out.out.setString(v.text[runeOffset(v.text, from):runeOffset(v.text, to)], "")
	}
	return nil
}

func joinWithSeparator(out *built, args []*value) *value {
	if args[0].kind != kindString {
		return nil
	}
	return join(out, "afn:strjoin", args[0].text, args[1:])
}

// extreme builds the lesser or the greater of two values.
func extreme(wanted relation) builder {
	return binary(func(_, a, b *value) *value {
		switch relate(a, b) {
		case wanted, same:
			return a
		case (less | greater) &^ wanted:
			return b
		default:
			return nil
		}
	})
}
