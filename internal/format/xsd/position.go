package xsd

import "github.com/triplemesh/triplemesh/rdf"

// Class is a set of terms that a range can span. Its values go into stored
// keys and cannot change.
type Class uint8

// The classes.
const (
	// ClassOther holds IRIs, blank nodes, NaN, ill-formed literals and all other datatypes.
	ClassOther Class = iota
	// ClassNumber holds the values of every numeric type.
	ClassNumber
	// ClassTime holds dateTime, dateTimeStamp, date, gYearMonth and gYear.
	ClassTime
	// ClassString holds plain and language-tagged strings.
	ClassString
)

// Position returns t's class and, for numbers and times, a float64 that never
// decreases as the value grows: the nearest to a number, with -0 as 0, or a
// time's Unix seconds. It is 0 in the other classes. Positions go into stored
// keys and cannot change.
//
// A number InRange may lie up to one float32 step outside its bounds' positions:
// promotion makes 0.1 equal "0.1"^^xsd:float, which is 0.10000000149.
func Position(t rdf.Term) (Class, float64) {
	switch text, typ := Split(t); {
	case typ == String || typ == LangString:
		return ClassString, 0
	case typ.IsNumeric():
		if n, ok := ParseNumber(text, typ); ok && !n.IsNaN() {
			if f := n.Float64(); f != 0 {
				return ClassNumber, f
			}
			return ClassNumber, 0
		}
	case typ.HasYear():
		if m, ok := ParseMoment(text, typ); ok {
			return ClassTime, m.Unix()
		}
	}
	return ClassOther, 0
}

// InRange reports whether t lies between two inclusive bounds, and in their
// class. An empty bound is open, and with no bound every term is in range.
// Numbers compare as in SPARQL, times by first instant whatever their types,
// and strings by code point whatever their tags. A bound of ClassOther matches nothing.
func InRange(t, min, max rdf.Term) bool {
	return (min == "" || inOrder(min, t)) && (max == "" || inOrder(t, max))
}

// inOrder reports whether a and b share a class that has an order, and a ≤ b.
func inOrder(a, b rdf.Term) bool {
	aText, aType := Split(a)
	bText, bType := Split(b)
	switch {
	case aType == String || aType == LangString:
		return (bType == String || bType == LangString) && aText <= bText
	case aType.IsNumeric():
		n, aValid := ParseNumber(aText, aType)
		m, bValid := ParseNumber(bText, bType)
		if !aValid || !bValid {
			return false
		}
		order, ok := n.Compare(m)
		return ok && order <= 0
	case aType.HasYear() && bType.HasYear():
		m, aValid := ParseMoment(aText, aType)
		n, bValid := ParseMoment(bText, bType)
		return aValid && bValid && m.Compare(n) <= 0
	default:
		return false
	}
}
