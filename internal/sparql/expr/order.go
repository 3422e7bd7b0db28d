package expr

import (
	"cmp"
	"strings"

	"github.com/triplemesh/triplemesh/internal/format/xsd"
	"github.com/triplemesh/triplemesh/rdf"
)

// Key is a term prepared for sorting. The order is total and agrees with <:
// unbound, blank nodes, IRIs, numbers (NaN first), booleans, dates and times by
// instant, durations, strings by text and then tag, other literals by text, and triple terms.
// The zero Key is that of the empty term.
type Key struct {
	term rdf.Term
	// position never decreases as the value grows; ties are settled by parsing again.
	position float64
	textLen  int32
	kind     kind
}

// KeyOf returns the key of a term, which it keeps.
func KeyOf(t rdf.Term) Key {
	var v value
	return v.load(t).key()
}

func (v *value) key() Key {
	if v == nil {
		return Key{}
	}
	k := Key{term: v.asTerm(), kind: v.kind}
	k.textLen = int32(len(v.text))
	switch v.kind {
	case kindNumber:
		k.position = v.number.Float64()
	case kindBoolean:
		k.position = float64(bit(v.truth))
	case kindMoment:
		k.position = v.moment.Unix()
	case kindPeriod:
		k.position = float64(v.period.Months)*secondsPerMonth + v.period.Seconds.Float64()
	}
	return k
}

// secondsPerMonth is the mean of the Gregorian calendar.
const secondsPerMonth = 2629746

// Term returns the term that k was made from.
func (k Key) Term() rdf.Term { return k.term }

// Compare returns -1, 0 or 1, and 0 only for the same term.
func (k Key) Compare(other Key) int {
	if order := k.CompareValue(&other); order != 0 {
		return order
	}
	return cmp.Compare(k.term, other.term)
}

// CompareKeys orders two rows by their keys, one for each item of ORDER BY.
// Equal values such as 1 and 1.0 leave the decision to the next key, and are
// told apart by spelling only when no key decides.
func CompareKeys(a, b []Key, descending []bool) int {
	bySpelling := 0
	for i, reversed := range descending {
		if a[i].term == b[i].term {
			continue
		}
		sign := 1 - 2*int(bit(reversed))
		if order := a[i].CompareValue(&b[i]); order != 0 {
			return sign * order
		}
		if bySpelling == 0 {
			bySpelling = sign * cmp.Compare(a[i].term, b[i].term)
		}
	}
	return bySpelling
}

// CompareValue is Compare in which equal values tie, however they are spelled.
func (k *Key) CompareValue(other *Key) int {
	if k.kind != other.kind {
		return cmp.Compare(k.kind, other.kind)
	}
	if order := cmp.Compare(k.position, other.position); order != 0 || k.term == other.term {
		return order
	}
	switch k.kind {
	case kindBlank:
		return cmp.Compare(k.term, other.term)
	case kindBoolean:
		return 0
	case kindTriple:
		return compareTriples(k.term, other.term)
	case kindNumber, kindMoment, kindPeriod:
		return compareClose(k.term, other.term)
	}
	end, otherEnd := 1+k.textLen, 1+other.textLen
	if order := strings.Compare(string(k.term[1:end]), string(other.term[1:otherEnd])); order != 0 {
		return order
	}
	return strings.Compare(string(k.term[end:]), string(other.term[otherEnd:]))
}

// compareClose orders two terms of one kind that share a position.
func compareClose(s, t rdf.Term) int {
	var a, b value
	a.load(s)
	b.load(t)
	switch a.kind {
	case kindNumber:
		return a.number.CompareExactly(b.number)
	case kindMoment:
		return a.moment.Compare(b.moment)
	default:
		return comparePeriods(a.period, b.period)
	}
}

func comparePeriods(p, q xsd.Period) int {
	return cmp.Or(cmp.Compare(p.Months, q.Months), p.Seconds.CompareExactly(q.Seconds))
}
