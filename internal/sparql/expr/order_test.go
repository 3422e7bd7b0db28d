package expr

import (
	"cmp"
	"slices"
	"testing"

	"github.com/triplemesh/triplemesh/internal/format/xsd"
	"github.com/triplemesh/triplemesh/rdf"
)

func ascending(t *testing.T) []rdf.Term {
	return append([]rdf.Term{"", "_:a", "_:b"}, terms(t, `<x:a> <x:a/b> <x:b>
		"NaN"^^xsd:double "NaN"^^xsd:float "-INF"^^xsd:double -3 -0e0 0 0.1 0.10000000000000000001 0.1e0 "0.1"^^xsd:float
		01 1 1.0 "2"^^xsd:byte 11 "16777217"^^xsd:float 16777217 9007199254740992e0 9007199254740993 9007199254740994e0 "INF"^^xsd:float
		false "1"^^xsd:boolean true
		"-13798000000"^^xsd:gYear "12:00:00"^^xsd:time "1999-12-31T23:59:59.9999999999"^^xsd:dateTime "2000-01-01"^^xsd:date
		"2000-01-01T01:00:00+01:00"^^xsd:dateTime "2000-01-01T00:00:00.0000000001Z"^^xsd:dateTimeStamp "2000-01-01-05:00"^^xsd:date
		"-P1D"^^xsd:duration "PT36H"^^xsd:duration "P1M"^^xsd:duration "P1Y"^^xsd:duration
		"" "11" "2" "a" "a"@en "a"@fr "a!" "b"@en "\uFF5E" "𝄞"
		"300"^^xsd:byte "a"^^<x:t> "a"^^<x:u>`)...)
}

func TestOrderIsTotalAndAgreesWithLess(t *testing.T) {
	less := compile(t, new(Env), "?a < ?b")
	sorted := ascending(t)
	for i, a := range sorted {
		for j, b := range sorted {
			if got := KeyOf(a).Compare(KeyOf(b)); got != cmp.Compare(i, j) {
				t.Errorf("comparing %s with %s gives %d", a, b, got)
			}
			if less(a, b) == xsd.True && i >= j {
				t.Errorf("%s < %s, but it sorts later", a, b)
			}
		}
	}
}

func TestEqualValuesLeaveTheOrderToTheNextKey(t *testing.T) {
	keys := func(texts string) (keys []Key) {
		for _, term := range terms(t, texts) {
			keys = append(keys, KeyOf(term))
		}
		return keys
	}
	descending := []bool{false, true}
	if CompareKeys(keys(`1 "a"`), keys(`1.0 "b"`), descending) != 1 || CompareKeys(keys(`1 "a"`), keys(`1.0 "a"`), descending) != -1 {
		t.Error("1 and 1.0 must tie while a later key differs, and only then")
	}
}

// The planner turns comparisons into ranges, which must lose no solution.
func TestRangesCoverComparisons(t *testing.T) {
	between := compile(t, new(Env), "?a >= ?b && ?a <= ?c")
	all := ascending(t)
	bounds := slices.DeleteFunc(slices.Clone(all), func(bound rdf.Term) bool {
		class, _ := xsd.Position(bound)
		return class == xsd.ClassOther
	})
	matches := 0
	for _, low := range bounds {
		for _, high := range bounds {
			for _, term := range all {
				if between(term, low, high) != xsd.True {
					continue
				}
				matches++
				if !xsd.InRange(term, low, high) || !xsd.InRange(term, low, "") || !xsd.InRange(term, "", high) {
					t.Errorf("%s lies between %s and %s, but is not in range", term, low, high)
				}
			}
		}
	}
	if matches < 1000 {
		t.Errorf("only %d comparisons held", matches)
	}
}
