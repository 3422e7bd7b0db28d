package region

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/triplemesh/triplemesh/protocol"
)

// allKeys returns, in order, every key of four fields drawn from a few values.
func allKeys() [][]byte {
	values := []string{"", "a", "ab", "b"}
	var keys [][]byte
	for i := range 256 {
		keys = append(keys, []byte("C"+values[i>>6]+"\x00"+values[i>>4&3]+"\x00"+values[i>>2&3]+"\x00"+values[i&3]))
	}
	return keys
}

func TestSpansAgreeWithMembership(t *testing.T) {
	keys, random := allKeys(), rand.New(rand.NewPCG(1, 2))
	randomSpan := func() Span { return Span{keys[random.IntN(len(keys))], keys[random.IntN(len(keys))]} }
	in := func(spans []Span, key []byte) bool {
		return slices.ContainsFunc(spans, func(s Span) bool { return s.Contains(key) })
	}
	for range 200 {
		raw := []Span{randomSpan(), randomSpan(), randomSpan(), Prefix([]byte("Ca\x00"))}
		spans, other := Union(slices.Clone(raw)), randomSpan()
		received, ok := FromWire(spans.Wire())
		if !ok {
			t.Fatalf("%q does not survive the wire", spans)
		}
		for _, key := range keys {
			want := in(raw, key)
			if in(received, key) != want || spans.Contains(key) != want || in(spans.Within(other), key) != (want && other.Contains(key)) {
				t.Fatalf("%q within %q is wrong at %q", raw, other, key)
			}
			if !other.Empty() && in(spans.Without(other), key) != (want && !other.Contains(key)) {
				t.Fatalf("%q without %q is wrong at %q", raw, other, key)
			}
		}
	}
}

func TestFenceAgreesWithItsCuts(t *testing.T) {
	keys, random := allKeys(), rand.New(rand.NewPCG(3, 4))
	for range 500 {
		var cuts []*protocol.Cut
		for range 1 + random.IntN(5) {
			cuts = append(cuts, &protocol.Cut{Dimension: random.Uint32N(4), Bound: keys[random.IntN(len(keys))], Upper: random.IntN(2) == 0})
		}
		fence := NewFence(cuts)
		var skipTo []byte
		for _, key := range keys {
			want := !slices.ContainsFunc(cuts, func(c *protocol.Cut) bool {
				fields, bound := Split(key), Split(c.Bound)
				return fields.Compare(&bound, c.Dimension) >= 0 != c.Upper
			})
			if fence.Admits(key) != want || want && (fence.Shut() || bytes.Compare(key, skipTo) < 0) {
				t.Fatalf("cuts %v lose or let in %q", cuts, key)
			}
			if !want && bytes.Compare(key, skipTo) >= 0 {
				skipTo = fence.Skip(key)
			}
		}
	}
}

func TestSameKeys(t *testing.T) {
	span := func(lo, hi string) *protocol.Region { return &protocol.Region{Lo: []byte(lo), Hi: []byte(hi)} }
	zone := func(path ...string) *protocol.Region {
		r := span("C", "D")
		for _, step := range path {
			r.Cuts = append(r.Cuts, &protocol.Cut{Bound: []byte("C" + step[1:]), Upper: step[0] == '+'})
		}
		return r
	}
	type regions = []*protocol.Region
	for name, c := range map[string]struct {
		a, b regions
		same bool
	}{
		"split":          {regions{span("S", "T")}, regions{span("Sm", "T"), span("S", "Sa"), span("Sa", "Sm")}, true},
		"gap":            {regions{span("S", "T")}, regions{span("S", "Sa"), span("Sb", "T")}, false},
		"overlap":        {regions{span("S", "T")}, regions{span("S", "Sb"), span("Sa", "T")}, false},
		"twice":          {regions{span("S", "T"), span("S", "T")}, regions{span("S", "T"), span("S", "T")}, false},
		"bound move":     {regions{zone("-a"), zone("+a", "-c"), zone("+a", "+c")}, regions{zone("-b"), zone("+b", "-c"), zone("+b", "+c")}, true},
		"half a move":    {regions{zone("-a"), zone("+a")}, regions{zone("-a"), zone("+b")}, false},
		"one side only":  {regions{zone()}, regions{zone("-a")}, false},
		"one side twice": {regions{zone()}, regions{zone("-a"), zone("-a")}, false},
	} {
		if got := SameKeys(c.a, c.b); got != c.same {
			t.Errorf("%s: got %v", name, got)
		}
	}
	halves := regions{zone("+a", "-c"), zone("-a"), zone("+a", "+c")}
	if !Cover(halves, zone()) || !Cover(halves, zone("+b")) || Cover(halves[:2], zone()) || Cover(halves[:1], zone("+a")) {
		t.Error("a zone is covered by its parts, and by nothing less")
	}
}
