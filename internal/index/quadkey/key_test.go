package quadkey

import (
	"bytes"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/rdf"
)

func typed(text, name string) rdf.Term {
	return rdf.TypedLiteral(text, rdf.IRI("http://www.w3.org/2001/XMLSchema#"+name))
}

var long = strings.Repeat("0123456789", 30)

// Each list is in the order of its values.
var (
	numbers = []rdf.Term{
		typed("-INF", "double"), typed("-1e300", "double"), typed("-11", "int"), typed("-0.5", "decimal"), typed("0", "integer"),
		typed("0.1", "decimal"), typed("0.1", "float"), typed("01", "integer"), typed("2", "byte"), typed("11.0", "decimal"),
		typed("16777217", "integer"), typed("3.4028235e38", "float"), typed("9"+long, "integer"), typed("INF", "float"),
	}
	times = []rdf.Term{
		typed("-0044", "gYear"), typed("1969-12-31", "date"), typed("2020-01-01T05:00:00+09:00", "dateTime"), typed("2020-01-01T00:00:00Z", "dateTime"),
	}
	texts = []rdf.Term{
		rdf.Literal(""), rdf.Literal(long + "end"), rdf.Literal("a\x00b"), rdf.LangLiteral("ab", "en"), rdf.Literal("ab c"),
		rdf.Literal(`ab"c`), rdf.Literal("b\x01end"), rdf.LangLiteral("アレクサンドリア", "ja"),
	}
	others  = []rdf.Term{rdf.IRI("ab:end"), rdf.IRI("x:" + long), rdf.Blank("ab"), rdf.Blank(long), typed("ab", "integer"), typed(long, "token"), typed("NaN", "double")}
	triples = []rdf.Term{
		rdf.TripleTerm("<x:a>", "<x:b>", `"ab"@en--ltr`), rdf.TripleTerm("_:a", "<x:b>", rdf.Literal(long)), rdf.TripleTerm("<x:a>", "<x:c>", rdf.Literal("a\x01")),
		rdf.TripleTerm("<x:d>", "<x:c>", rdf.TripleTerm("<x:a>", "<x:b>", "<x:c>")),
	}
	objects = slices.Concat(numbers, times, texts, others, triples)
)

func keysOf(q rdf.Quad) map[byte][2][]byte {
	keys := map[byte][2][]byte{}
	new(Encoder).Keys(q, func(key, value []byte) { keys[key[0]] = [2][]byte{bytes.Clone(key), bytes.Clone(value)} })
	return keys
}

func withObject(o rdf.Term) rdf.Quad { return rdf.Quad{S: "<x:s>", P: "<x:p>", O: o} }

func TestEveryKeyGivesItsQuadBack(t *testing.T) {
	for _, o := range objects {
		q := rdf.Quad{S: "_:s", P: "<x:p>", O: o, G: "<x:g>"}
		for space, entry := range keysOf(q) {
			want := q
			if space != keyspace.SPO && space != keyspace.CAN {
				want.O = Short(o)
			}
			if got := new(Decoder).Decode(entry[0], entry[1]).Quad(); got != want {
				t.Errorf("%c: got %q, want %q", space, got, want)
			}
		}
	}
}

func TestADecoderGivesTheSameWithinAnySpan(t *testing.T) {
	var decoder Decoder
	for _, o := range objects {
		for _, entry := range keysOf(rdf.Quad{S: "_:s", P: "<x:p>", O: o, G: "<x:g>"}) {
			key, want := entry[0], new(Decoder).Decode(entry[0], entry[1]).Quad()
			for n := range key {
				decoder.Within(region.Span{Lo: key, Hi: region.Prefix(key[:n+1]).Hi})
				if got := decoder.Decode(key, entry[1]).Quad(); got != want {
					t.Fatalf("among keys that share %d bytes of %q, got %q", n+1, key, got)
				}
			}
		}
	}
	span := AtlasSets([]source.Triple{{P: "<x:p>"}}, nil)[0].Spans[0]
	if same := decoder.Within(span); same != [4]bool{source.Predicate: true} {
		t.Errorf("the keys of a predicate agree on %v", same)
	}
}

// Stored data depends on these bytes.
func TestFormatIsFrozen(t *testing.T) {
	var got []string
	for _, o := range []rdf.Term{rdf.LangLiteral("ab", "en"), typed("01", "int"), rdf.Literal("a\x00")} {
		keys := keysOf(withObject(o))
		for _, space := range slices.Sorted(maps.Keys(keys)) {
			got = append(got, string(keys[space][0]))
		}
	}
	if !slices.Equal(got, frozen) {
		t.Errorf("the keys have changed to:\n%#v", got)
	}
}

func TestObjectsSortByValue(t *testing.T) {
	for _, ascending := range [][]rdf.Term{numbers, times, texts} {
		for i := 1; i < len(ascending); i++ {
			if bytes.Compare(keysOf(withObject(ascending[i-1]))[keyspace.POS][0], keysOf(withObject(ascending[i]))[keyspace.POS][0]) >= 0 {
				t.Errorf("%.40s does not sort before %.40s", ascending[i-1], ascending[i])
			}
		}
	}
}

func TestSpansHoldEachMatchOnce(t *testing.T) {
	var ranges []source.Range
	for _, pattern := range []rdf.Term{"<<( ? ? ? )>>", "<<( <x:a> ? ? )>>", "<<( ? <x:b> ? )>>", `<<( ? ? "ab"@EN--ltr )>>`, "<<( ? <x:c> <<( ? <x:b> ? )>> )>>", triples[1]} {
		ranges = append(ranges, source.Range{Triple: pattern})
	}
	for _, bound := range objects {
		ranges = append(ranges, source.Range{Min: bound}, source.Range{Max: bound}, source.Range{Min: bound, Max: bound, Prefix: "a"})
		text := bound.Value()
		for _, n := range []int{1, 3, 100, len(text)} {
			if 0 < n && n <= len(text) {
				ranges = append(ranges, source.Range{Prefix: text[:n]}, source.Range{Suffix: text[len(text)-n:]},
					source.Range{Prefix: text[:1], Suffix: text[len(text)-n:]})
			}
		}
	}
	random := rand.New(rand.NewPCG(1, 1))
	for _, r := range ranges {
		for _, objectRanges := range [][]source.Range{{r}, {r, ranges[random.IntN(len(ranges))]}} {
			req := source.Request{Triples: []source.Triple{{P: "<x:p>"}}, Objects: objectRanges}
			sets, box := AtlasSets(req.Triples, objectRanges), CANSet(&req).Box[3]
			for _, o := range objects {
				found, keys := 0, keysOf(withObject(o))
				for _, set := range sets {
					if key := keys[set.Space()][0]; key != nil && bytes.Equal(set.Spans.FirstFrom(key), key) {
						found++
					}
				}
				inBox := box.Hi == nil || box.Contains(region.Split(keys[keyspace.CAN][0])[3])
				if found > 1 || req.Admits(withObject(o)) && (found == 0 || !inBox) {
					t.Fatalf("%.60q: %.40q is found %d times, and in the box: %v", objectRanges, o, found, inBox)
				}
			}
		}
	}
}

func TestSorterAgreesWithEncoder(t *testing.T) {
	random := rand.New(rand.NewPCG(2, 2))
	name := func() rdf.Term { return rdf.IRI(fmt.Sprint("x:", random.IntN(12))) }
	var sorter Sorter
	want := map[string]string{}
	for range 5000 {
		q := rdf.Quad{S: name(), P: name(), O: objects[random.IntN(len(objects))], G: []rdf.Term{"", "<x:1>"}[random.IntN(2)]}
		put := random.IntN(2) == 0
		sorter.Add(q, put)
		for _, entry := range keysOf(q) {
			if put {
				want[string(entry[0])] = "put " + string(entry[1])
			} else if want[string(entry[0])] == "" {
				want[string(entry[0])] = "delete "
			}
		}
	}
	got := map[string]string{}
	for _, r := range sorter.Runs() {
		previous := ""
		for i := range r.Len() {
			key, value, live := r.At(i)
			if string(key) <= previous {
				t.Fatalf("%q comes after %q", key, previous)
			}
			previous = string(key)
			got[previous] = map[bool]string{true: "put ", false: "delete "}[live] + string(value)
		}
	}
	if !maps.Equal(got, want) {
		t.Errorf("got %d entries, want %d, or they differ", len(got), len(want))
	}
}

var frozen = []string{
	"C\x00<x:s>\x00<x:p>\x00\"ab\x01@en",
	"O\xd9`cW\"ab\"@en\x00<x:s>\x00<x:p>\x00\x00",
	"P\xeb=\xcbt<x:p>\x00\"ab\x01@en\x00<x:s>\x00\x00",
	"R\xeb=\xcbt<x:p>\x00\"ba\x01@en\x00<x:s>\x00\x00",
	"SN\xee\xed\xa3<x:s>\x00<x:p>\x00\"ab\"@en\x00\x00",
	"C\x00<x:s>\x00<x:p>\x00N\x81\xbf\xf8\x80\x80\x80\x80\x80\x80\x80\"01\"^^<http://www.w3.org/2001/XMLSchema#int>",
	"O(\xbf\xd3\xd7\"01\"^^<http://www.w3.org/2001/XMLSchema#int>\x00<x:s>\x00<x:p>\x00\x00",
	"P\xeb=\xcbt<x:p>\x00N\x81\xbf\xf8\x80\x80\x80\x80\x80\x80\x80\"01\"^^<http://www.w3.org/2001/XMLSchema#int>\x00<x:s>\x00\x00",
	"SN\xee\xed\xa3<x:s>\x00<x:p>\x00\"01\"^^<http://www.w3.org/2001/XMLSchema#int>\x00\x00",
	"C\x00<x:s>\x00<x:p>\x00\"a\x01#DxUcu11VD78EHcGtnxQa4JAc",
	"O\xc6+\x11\xf9#DxUcu11VD78EHcGtnxQa4JAc\x00<x:s>\x00<x:p>\x00\x00",
	"P\xeb=\xcbt<x:p>\x00\"a\x01#DxUcu11VD78EHcGtnxQa4JAc\x00<x:s>\x00\x00",
	"R\xeb=\xcbt<x:p>\x00\"\x01#DxUcu11VD78EHcGtnxQa4JAc\x00<x:s>\x00\x00",
	"SN\xee\xed\xa3<x:s>\x00<x:p>\x00#DxUcu11VD78EHcGtnxQa4JAc\x00\x00",
}

func TestBoundTerm(t *testing.T) {
	quad := rdf.Quad{S: rdf.IRI("urn:s"), P: rdf.IRI("urn:p")}
	for _, quad.O = range []rdf.Term{typed("-11", "int"), rdf.LangLiteral("蓮", "ja"), rdf.IRI("urn:o")} {
		new(Encoder).Keys(quad, func(key, _ []byte) {
			if key[0] != keyspace.CAN {
				return
			}
			for dimension, want := range []rdf.Term{quad.G, quad.S, quad.P, quad.O} {
				if got := BoundTerm(key, dimension); got != string(want) {
					t.Errorf("dimension %d of %v is %q", dimension, quad, got)
				}
			}
			for end := range key {
				if got := BoundTerm(key[:end], region.Dimensions-1); !utf8.ValidString(got) {
					t.Errorf("the bound %q gives %q", key[:end], got)
				}
			}
		})
	}
}
