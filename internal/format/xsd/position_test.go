package xsd

import (
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/rdf"
)

func typed(text string, typ Type) rdf.Term { return rdf.TypedLiteral(text, typ.IRI()) }

// Stored keys hold these values. A change here is a change of the disk format.
func TestPositionIsFrozen(t *testing.T) {
	const other, number, moment, text = 0, 1, 2, 3
	for _, c := range []struct {
		term  rdf.Term
		class Class
		at    float64
	}{
		{"", other, 0},
		{"<x:a>", other, 0},
		{"_:b", other, 0},
		{`"1"^^<x:integer>`, other, 0},
		{`"1"^^<x:http://www.w3.org/2001/XMLSchema#integer>`, other, 0},
		{`"a"^^<http://www.w3.org/2001/XMLSchema#anyURI>`, other, 0},
		{True, other, 0},
		{`""`, text, 0},
		{`"a"@en-GB`, text, 0},
		{rdf.Literal(string(typed("1", Integer))), text, 0},
		{typed("+042", Integer), number, 42},
		{typed("9007199254740993", Integer), number, 9007199254740992},
		{typed("-.5", Decimal), number, -0.5},
		{typed("5.", Decimal), number, 5},
		{typed("0.1000000000000000000000001", Decimal), number, 0.1},
		{typed("0.1", Float), number, 0.10000000149011612},
		{typed("1e39", Float), number, math.Inf(1)},
		{typed("-INF", Double), number, math.Inf(-1)},
		{typed("+INF", Double), number, math.Inf(1)},
		{typed("-0.0E0", Double), number, 0},
		{typed("-0."+strings.Repeat("0", 400)+"1", Decimal), number, 0},
		{typed(strings.Repeat("9", 4096), Integer), number, math.Inf(1)},
		{typed(strings.Repeat("9", 4097), Integer), other, 0},
		{typed("18446744073709551615", UnsignedLong), number, 1 << 64},
		{typed("18446744073709551616", UnsignedLong), other, 0},
		{typed("-9223372036854775808", Long), number, -1 << 63},
		{typed("9223372036854775808", Long), other, 0},
		{typed("-128", Byte), number, -128},
		{typed("128", Byte), other, 0},
		{typed("-0", NonNegativeInteger), number, 0},
		{typed("0", PositiveInteger), other, 0},
		{typed("NaN", Double), other, 0},
		{typed("inf", Double), other, 0},
		{typed("0x1p2", Double), other, 0},
		{typed("1.0", Integer), other, 0},
		{typed("1e0", Decimal), other, 0},
		{typed(" 1", Integer), other, 0},
		{typed("", Integer), other, 0},
		{typed("1970-01-01T00:00:00Z", DateTime), moment, 0},
		{typed("1969-12-31T23:59:59.25", DateTime), moment, -0.75},
		{typed("2001-09-09T03:46:40+02:00", DateTimeStamp), moment, 1e9},
		{typed("1970-01-01T24:00:00", DateTime), moment, 86400},
		{typed("2000-02-29", Date), moment, 951782400},
		{typed("1970-02-05:00", GYearMonth), moment, 31*86400 + 5*3600},
		{typed("0000", GYear), moment, -62167219200},
		{typed("-0001", GYear), moment, -62167219200 - 365*86400},
		{typed("-13798000000-01-01T00:00:00Z", DateTime), moment, (-13798000000/400*146097 - 719528) * 86400},
		{typed("10000000000000000", GYear), other, 0},
		{typed("2001-09-09T03:46:40", DateTimeStamp), other, 0},
		{typed("1900-02-29", Date), other, 0},
		{typed("2000-00-00", Date), other, 0},
		{typed("2000-01-01+14:01", Date), other, 0},
		{typed("1970-01-01T24:00:01", DateTime), other, 0},
		{typed("02000", GYear), other, 0},
		{typed("476", GYear), other, 0},
		{typed("12:00:00", Time), other, 0},
		{typed("P1D", Duration), other, 0},
	} {
		if class, at := Position(c.term); class != c.class || math.Float64bits(at) != math.Float64bits(c.at) {
			t.Errorf("Position(%.80s) = %d, %v; want %d, %v", c.term, class, at, c.class, c.at)
		}
	}
}

var commonTerms = []rdf.Term{
	"<http://example.org/a>", `"text"@en`, typed("1234", Int), typed("-12.75", Decimal), typed("52.123456789012345", Decimal),
	typed("1.5E3", Double), typed("2020-02-03T04:05:06.789+01:00", DateTime), typed("1999-12-31", Date),
}

func TestPositionDoesNotAllocate(t *testing.T) {
	for _, term := range commonTerms {
		if n := testing.AllocsPerRun(10, func() { Position(term) }); n != 0 {
			t.Errorf("Position(%s) allocates %v times", term, n)
		}
	}
}

func BenchmarkPosition(b *testing.B) {
	for i := 0; b.Loop(); i++ {
		Position(commonTerms[i%len(commonTerms)])
	}
}

func TestInRange(t *testing.T) {
	for _, c := range []struct {
		term, min, max rdf.Term
		want           bool
	}{
		{typed("2", Byte), typed("2.0", Decimal), typed("2e0", Double), true},
		{typed("11", Integer), "", typed("2", Integer), false},
		{typed("9007199254740993", Integer), "", typed("9007199254740992", Integer), false},
		{typed("0.1", Float), "", typed("0.1", Decimal), true},
		{typed("0.1", Float), "", typed("0.1", Double), false},
		{typed("NaN", Double), typed("-INF", Double), "", false},
		{`"2"`, typed("1", Integer), "", false},
		{typed("2000", GYear), typed("2000-01-01", Date), typed("2000-01-01T01:00:00+01:00", DateTime), true},
		{typed("12:00:00", Time), typed("1900", GYear), "", false},
		{`"a b"@en`, `"a"`, `"a!"@fr`, true},
		{`"𝄞"`, "", "\"\uffff\"", false},
		{"<x:a>", "<x:a>", "", false},
		{True, True, True, false},
	} {
		if got := InRange(c.term, c.min, c.max); got != c.want {
			t.Errorf("InRange(%s, %s, %s) = %v", c.term, c.min, c.max, got)
		}
	}
}

func pick[T any](r *rand.Rand, items ...T) T { return items[r.IntN(len(items))] }

// closeTerm returns numbers and times that lie close enough for rounding to matter.
func closeTerm(r *rand.Rand) rdf.Term {
	if r.IntN(3) == 0 {
		return typed(pick(r, "1970", "-0001", "273792670", "273792671", "9999999999999999")+pick(r, "-01-01", "-12-31")+
			pick(r, "T00:00:00", "T23:59:59.9999999999", "T23:59:59.5", "T24:00:00")+pick(r, "", "Z", "+14:00", "-00:01"), DateTime)
	}
	text := pick(r, "", "-") + pick(r, "0", "16777216", "16777217", "9007199254740993", "340282356779733661637539395458142568448", strings.Repeat("9", 310)) +
		pick(r, "", ".1", ".10000000149011612", ".00000000000000000000000000000000000000000000001")
	return typed(text, pick(r, Decimal, Float, Double))
}

func TestPositionsFollowValues(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	for range 30_000 {
		a, b := closeTerm(r), closeTerm(r)
		aClass, aAt := Position(a)
		bClass, bAt := Position(b)
		if aClass != bClass {
			continue
		}
		var order int
		if aClass == ClassNumber {
			n, _ := ParseNumber(Split(a))
			m, _ := ParseNumber(Split(b))
			order = n.CompareExactly(m)
		} else {
			m, _ := ParseMoment(Split(a))
			n, _ := ParseMoment(Split(b))
			order = m.Compare(n)
		}
		if order <= 0 && aAt > bAt {
			t.Fatalf("%s is not above %s, but its position %v is above %v", a, b, aAt, bAt)
		}
		if aClass == ClassNumber && aAt > bAt && InRange(a, "", b) && float32(aAt) > math.Nextafter32(float32(bAt), float32(math.Inf(1))) {
			t.Fatalf("%s is in range up to %s, but its position %v is far above %v", a, b, aAt, bAt)
		}
	}
}
