package expr

import (
	"cmp"
	"math"
	"slices"

	"github.com/triplemesh/triplemesh/internal/format/xsd"
	"github.com/triplemesh/triplemesh/rdf"
)

// membership builds IN or NOT IN.
func membership(ifFound *value) builder {
	return func(_ *Env, args []node) evaluator {
		if len(args) == 1 {
			return constant(not(ifFound)).eval
		}
		list := newList(args[1:])
		return func(row []rdf.Term) *value {
			found := list.has(args[0].eval(row), row)
			if ifFound == no {
				return not(found)
			}
			return found
		}
	}
}

// list holds the right side of IN, so that a value is compared only with the constants that it may equal.
type list struct {
	// texts has the IRIs and strings.
	texts map[string][]*value
	// numbers and moments are in order of position.
	numbers, moments []placed
	hasFloats        bool
	// untagged is one of the literals above that has no language tag, or nil. A literal without a value compares with all those alike.
	untagged *value
	others   []node
}

type placed struct {
	position float64
	*value
}

func newList(items []node) *list {
	l := &list{texts: map[string][]*value{}}
	for _, item := range items {
		var v *value
		if item.constant {
			v = item.eval(nil)
		}
		switch {
		case v.is(kindIRI) || v.is(kindString):
			l.texts[v.text] = append(l.texts[v.text], v)
		case v.is(kindNumber):
			l.numbers, l.hasFloats = append(l.numbers, placed{numberPosition(v), v}), l.hasFloats || v.typ == xsd.Float
		case v.is(kindMoment):
			l.moments = append(l.moments, placed{v.moment.Unix(), v})
		default:
			l.others = append(l.others, item)
			continue
		}
		if v.isLiteral() && v.tag == "" {
			l.untagged = v
		}
	}
	for _, items := range [][]placed{l.numbers, l.moments} {
		slices.SortFunc(items, func(a, b placed) int { return cmp.Compare(a.position, b.position) })
	}
	return l
}

// numberPosition stops at the largest xsd:float, since whatever is larger equals that type's infinity.
func numberPosition(v *value) float64 {
	return min(max(v.number.Float64(), -math.MaxFloat32), math.MaxFloat32)
}

// has returns yes, no or nil.
func (l *list) has(v *value, row []rdf.Term) *value {
	if v == nil {
		return nil
	}
	result := no
	equals := func(item *value) bool {
		if found := equal(v, item); found != no {
			result = found
		}
		return result == yes
	}
	switch v.kind {
	case kindIRI, kindString:
		if slices.ContainsFunc(l.texts[v.text], equals) {
			return yes
		}
	case kindNumber, kindMoment:
		if slices.ContainsFunc(l.near(v), func(item placed) bool { return equals(item.value) }) {
			return yes
		}
	case kindOpaque:
		if l.untagged != nil {
			result = equal(v, l.untagged)
		}
	}
	for _, other := range l.others {
		if equals(other.eval(row)) {
			break
		}
	}
	return result
}

// near returns the constants that are not plainly different from a number or a moment.
func (l *list) near(v *value) []placed {
	switch {
	case v.typ == xsd.Date:
		return within(l.moments, v.moment.Unix(), widestZone)
	case v.kind == kindMoment:
		return within(l.moments, v.moment.Unix(), 0)
	case l.hasFloats || v.typ == xsd.Float:
		// Beside an xsd:float, a number is rounded to one.
		position := numberPosition(v)
		return within(l.numbers, position, math.Abs(position)/(1<<22)+math.SmallestNonzeroFloat32)
	default:
		return within(l.numbers, numberPosition(v), 0)
	}
}

func within(items []placed, position, slack float64) []placed {
	from, _ := slices.BinarySearchFunc(items, position-slack, func(item placed, low float64) int { return cmp.Compare(item.position, low) })
	to := from
	for to < len(items) && items[to].position <= position+slack {
		to++
	}
	return items[from:to]
}
