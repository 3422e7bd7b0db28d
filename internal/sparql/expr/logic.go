package expr

import (
	"cmp"
	"math"
	"strings"

	"github.com/triplemesh/triplemesh/internal/format/xsd"
	"github.com/triplemesh/triplemesh/rdf"
)

func not(v *value) *value {
	if v == nil {
		return nil
	}
	return boolean(!v.truth)
}

// connective builds || or &&. One decisive operand outweighs errors in the others.
func connective(decisive *value) builder {
	return func(_ *Env, args []node) evaluator {
		otherwise := not(decisive)
		return func(row []rdf.Term) *value {
			result := otherwise
			for _, arg := range args {
				switch arg.eval(row).effectiveBoolean() {
				case decisive:
					return decisive
				case nil:
					result = nil
				}
			}
			return result
		}
	}
}

func conditional(_ *Env, args []node) evaluator {
	return func(row []rdf.Term) *value {
		switch args[0].eval(row).effectiveBoolean() {
		case yes:
			return args[1].eval(row)
		case no:
			return args[2].eval(row)
		default:
			return nil
		}
	}
}

func coalesce(_ *Env, args []node) evaluator {
	return func(row []rdf.Term) *value {
		for _, arg := range args {
			if v := arg.eval(row); v != nil {
				return v
			}
		}
		return nil
	}
}

// relation is how two values stand. The zero relation means they cannot be compared.
type relation uint8

const (
	less relation = 1 << iota
	same
	greater
	// unordered values differ, yet neither is less, as with NaN.
	unordered
)

func relationOf(order int, ordered bool) relation {
	if !ordered {
		return unordered
	}
	return less << (order + 1)
}

// relate compares two values of one datatype family. Beyond SPARQL's table it
// orders dates and the like, durations, and strings that share a language tag.
func relate(a, b *value) relation {
	if a.kind != b.kind {
		return 0
	}
	switch a.kind {
	case kindNumber:
		return relationOf(a.number.Compare(b.number))
	case kindString:
		if strings.EqualFold(a.tag, b.tag) {
			return relationOf(strings.Compare(a.text, b.text), true)
		}
	case kindBoolean:
		return relationOf(cmp.Compare(bit(a.truth), bit(b.truth)), true)
	case kindMoment:
		if shareScale(a, b) {
			return relationOf(a.moment.Compare(b.moment), true)
		}
	case kindPeriod:
		if order, ok := a.period.Compare(b.period); ok {
			return relationOf(order, true)
		}
	}
	return 0
}

// shareScale reports whether two moments can be compared: those with a year all can, by their first instants.
func shareScale(a, b *value) bool { return a.typ == b.typ || a.typ.HasYear() && b.typ.HasYear() }

// widestZone is in seconds from UTC.
const widestZone = 14 * 60 * 60

// mayBeDuring reports whether a dateTime outside UTC falls on a date without a zone, wherever in the world that date is meant.
// The W3C suite does not let such a dateTime count as later than the date.
func mayBeDuring(instant, day *value) bool {
	const lastEnd = 24*60*60 + widestZone
	return instant.kind == kindMoment && instant.typ.IsDateTime() && instant.moment.Zone != 0 &&
		day.typ == xsd.Date && !day.moment.HasZone && instant.moment.Unix() < day.moment.Unix()+lastEnd
}

func bit(b bool) int64 {
	if b {
		return 1
	}
	return 0
}

func comparison(wanted relation) builder {
	return binary(func(_, a, b *value) *value {
		found := relate(a, b)
		if found == 0 || found == wanted && (found == greater && mayBeDuring(a, b) || found == less && mayBeDuring(b, a)) {
			return nil
		}
		return boolean(found&wanted != 0)
	})
}

// equal is SPARQL's =. Values of different known datatypes are unequal; a
// literal without a known value might equal another, which is an error.
func equal(a, b *value) *value {
	switch {
	case a == nil || b == nil:
		return nil
	case a.kind == kindTriple && b.kind == kindTriple:
		return equalTriples(a.term, b.term)
	case !a.isLiteral() || !b.isLiteral():
		return boolean(a.kind == b.kind && a.term == b.term)
	case a.kind == kindOpaque || b.kind == kindOpaque:
		if a.term == b.term || a.tag != "" || b.tag != "" {
			return boolean(a.term == b.term)
		}
		return nil
	case a.typ == xsd.Date && b.typ == xsd.Date && a.moment.HasZone != b.moment.HasZone:
		// A date without a zone could be in any, as the W3C suite has it.
		if math.Abs(a.moment.Unix()-b.moment.Unix()) <= widestZone {
			return nil
		}
	}
	return boolean(relate(a, b) == same)
}
