package rdfio

import (
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode/utf16"

	"github.com/triplemesh/triplemesh/rdf"
)

// literal returns the term for a value object. A text direction has no place in RDF 1.1.
func (w jsonWalker) literal(object map[string]any) node {
	var datatype node
	switch written := object["@type"]; {
	case written == "@json":
		return w.out.typed(string(appendCanonicalJSON(nil, object["@value"])), node{term: rdfJSON})
	case written != nil:
		datatype = w.resource(written)
		if datatype.term.Kind() == rdf.KindBlank {
			return w.out.flawed("", "a blank node cannot be a datatype")
		}
	}
	var text string
	var implied rdf.Term
	switch value := object["@value"].(type) {
	case string:
		text = unmask(value)
	case bool:
		text, implied = strconv.FormatBool(value), xsdBoolean
	case json.Number:
		text, implied = numberLiteral(string(value), datatype.term)
	default:
		return w.out.flawed("", `invalid JSON-LD: "@value" must be a string, a number or a boolean`)
	}
	switch {
	case datatype != node{}:
		return w.out.typed(text, datatype)
	case implied != "":
		return w.out.typed(text, node{term: implied})
	default:
		tag, _ := object["@language"].(string)
		return w.out.tagged(text, unmask(tag))
	}
}

// numberLiteral spells a JSON number, and returns the datatype that it has if
// none is given. It follows JSON-LD except where that would damage the value:
// an integer keeps all its digits, and a decimal gets no exponent.
func numberLiteral(written string, datatype rdf.Term) (string, rdf.Term) {
	value, err := strconv.ParseFloat(written, 64)
	switch {
	case datatype == xsdDouble:
	case !strings.ContainsAny(written, ".eE"):
		return written, xsdInteger
	case datatype == xsdDecimal && !strings.ContainsAny(written, "eE"):
		return written, xsdDecimal
	case value == math.Trunc(value) && math.Abs(value) < 1e21:
		return strconv.FormatFloat(value, 'f', -1, 64), xsdInteger
	}
	if err != nil {
		return written, xsdDouble
	}
	mantissa, exponent := scientific(value)
	if !strings.Contains(mantissa, ".") {
		mantissa += ".0"
	}
	return fmt.Sprintf("%sE%d", mantissa, exponent), xsdDouble
}

// scientific returns the shortest digits that identify a finite value, and their exponent.
func scientific(value float64) (mantissa string, exponent int) {
	mantissa, power, _ := strings.Cut(strconv.FormatFloat(value, 'e', -1, 64), "e")
	exponent, _ = strconv.Atoi(power)
	return mantissa, exponent
}

// appendCanonicalJSON writes a masked value as RFC 8785 does, which is the text of an rdf:JSON literal.
func appendCanonicalJSON(dst []byte, value any) []byte {
	switch value := value.(type) {
	case nil:
		return append(dst, "null"...)
	case string:
		return appendJSONString(dst, unmask(value))
	case json.Number:
		return appendCanonicalNumber(dst, value)
	case []any:
		dst = append(dst, '[')
		for i, item := range value {
			if i > 0 {
				dst = append(dst, ',')
			}
			dst = appendCanonicalJSON(dst, item)
		}
		return append(dst, ']')
	case map[string]any:
		value, dst = asWritten(value), append(dst, '{')
		for i, key := range slices.SortedFunc(maps.Keys(value), compareAsUTF16) {
			if i > 0 {
				dst = append(dst, ',')
			}
			dst = appendCanonicalJSON(append(appendCanonicalJSON(dst, key), ':'), value[key])
		}
		return append(dst, '}')
	default:
		return fmt.Append(dst, value)
	}
}

func compareAsUTF16(a, b string) int {
	return slices.Compare(utf16.Encode([]rune(unmask(a))), utf16.Encode([]rune(unmask(b))))
}

func appendCanonicalNumber(dst []byte, number json.Number) []byte {
	switch value, err := number.Float64(); {
	case err != nil:
		return append(dst, number...)
	case value == 0:
		return append(dst, '0')
	case 1e-6 <= math.Abs(value) && math.Abs(value) < 1e21:
		return strconv.AppendFloat(dst, value, 'f', -1, 64)
	default:
		mantissa, exponent := scientific(value)
		return fmt.Appendf(dst, "%se%+d", mantissa, exponent)
	}
}
