package quadkey

import (
	"cmp"
	"math"
	"slices"
	"strings"

	"github.com/triplemesh/triplemesh/internal/format/xsd"
	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/rdf"
)

// AtlasSets returns the keys, of one or two orderings, that match one of the
// triples and may have an object in one of the ranges. No quad is in two of the sets.
func AtlasSets(triples []source.Triple, objects []source.Range) []region.Set {
	if len(triples) > 0 && triples[0] == (source.Triple{}) && areTripleRanges(objects) {
		return []region.Set{keyspace.Keys(tripleSpace(objects))}
	}
	var spans, suffixSpans []region.Span
	var forward, backward region.Spans
	if len(triples) > 0 && triples[0].S == "" && triples[0].O == "" && triples[0].P != "" {
		forward, backward = objectSpans(objects, true)
	}
	// Subjects with one predicate and object lie together by predicate, and far apart by subject.
	together := len(triples) > 1 && !slices.ContainsFunc(triples, func(t source.Triple) bool { return t.P != triples[0].P || t.O != triples[0].O })
	var arena []byte
	for _, t := range triples {
		if forward == nil && backward == nil {
			if spans == nil {
				spans = make([]region.Span, 0, len(triples))
			}
			if room := 2 * (headerBytes + 32 + len(t.S) + len(t.P) + min(len(t.O), maxInlineBytes)); cap(arena) < room {
				arena = make([]byte, 0, room*min(len(triples), 256))
			}
			lo := appendAtlasPrefix(arena, t, together)
			both := append(lo, lo...)
			both[len(both)-1]++ // a prefix never ends in 0xff
			spans = append(spans, region.Span{Lo: both[:len(lo):len(lo)], Hi: slices.Clip(both[len(lo):])})
			arena = both[len(both):]
			continue
		}
		spans = appendUnder(spans, appendHead(nil, keyspace.POS, t.P), forward)
		suffixSpans = appendUnder(suffixSpans, appendHead(nil, keyspace.Suffix, t.P), backward)
	}
	var sets []region.Set
	for _, list := range [][]region.Span{spans, suffixSpans} {
		if len(list) > 0 {
			sets = append(sets, region.Set{Spans: region.Union(list)})
		}
	}
	return sets
}

func appendUnder(dst []region.Span, head []byte, spans region.Spans) []region.Span {
	for _, s := range spans {
		dst = append(dst, region.Span{Lo: slices.Concat(head, s.Lo), Hi: slices.Concat(head, s.Hi)})
	}
	return dst
}

// appendAtlasPrefix picks the ordering in which the bound terms come first. byPredicate settles it if all are bound.
func appendAtlasPrefix(key []byte, t source.Triple, byPredicate bool) []byte {
	short := Short(t.O)
	switch {
	case t.S != "" && t.P != "" && t.O != "" && byPredicate:
		return appendField(append(appendSorted(appendHead(key, keyspace.POS, t.P), t.O, short), 0), t.S)
	case t.S != "" && t.P != "" && t.O != "":
		return appendField(appendField(appendHead(key, keyspace.SPO, t.S), t.P), short)
	case t.S != "" && t.P != "":
		return appendField(appendHead(key, keyspace.SPO, t.S), t.P)
	case t.S != "" && t.O != "":
		return appendField(appendHead(key, keyspace.OSP, short), t.S)
	case t.P != "" && t.O != "":
		return append(appendSorted(appendHead(key, keyspace.POS, t.P), t.O, short), 0)
	case t.S != "":
		return appendHead(key, keyspace.SPO, t.S)
	case t.P != "":
		return appendHead(key, keyspace.POS, t.P)
	case t.O != "":
		return appendHead(key, keyspace.OSP, short)
	default:
		return append(key, keyspace.SPO)
	}
}

// ArmKey returns what follows the Subject in the S keys that match an arm.
func ArmKey(arm source.Arm) []byte {
	key := appendField(nil, arm.P)
	if arm.O != "" {
		key = appendField(key, Short(arm.O))
	}
	return key
}

func class(c byte) region.Span { return region.Prefix([]byte{c}) }

// objectSpans returns spans of sorted objects, and if allowed of reversed ones,
// that hold every object in the ranges. Both are nil if nothing is ruled out.
func objectSpans(ranges []source.Range, mayReverse bool) (forward, backward region.Spans) {
	// A string must not be found both ways, so all go backwards or none.
	reverse := mayReverse && !slices.ContainsFunc(ranges, func(r source.Range) bool {
		return r.Min != "" || r.Max != "" || len(r.Prefix) >= len(r.Suffix)
	})
	reverseTriples := mayReverse && tripleSpelling(ranges) == keyspace.Reversed
	var ahead, behind []region.Span
	for _, r := range ranges {
		switch {
		case r == source.Range{}:
			return nil, nil
		case reverseTriples:
			behind = append(behind, tripleSpan(r, keyspace.Reversed))
			continue
		case isTripleRange(r):
			ahead = append(ahead, tripleSpan(r, keyspace.Sorted))
			continue
		case r.Min != "" || r.Max != "":
			ahead = append(ahead, valueSpan(r))
			continue
		case reverse:
			behind = append(behind, region.Prefix(appendKeptEnd([]byte{stringClass}, r.Suffix)))
		default:
			ahead = append(ahead, textSpan(stringClass, r.Prefix))
		}
		ahead = append(ahead, textSpan(iriClass, r.Prefix), textSpan(literalClass, r.Prefix))
		if mayBeSpelling(r.Prefix) && mayBeSpelling(r.Suffix) {
			ahead = append(ahead, class(numberClass), class(timeClass))
		}
	}
	return region.Union(ahead), region.Union(behind)
}

// mayBeSpelling reports whether the text may be part of how a number or time is written. With white space, it would be ill-formed.
func mayBeSpelling(text string) bool { return strings.Trim(text, "0123456789+-.:eEINFTZ") == "" }

func textSpan(class byte, prefix string) region.Span {
	return region.Prefix(append([]byte{class}, keptStart(prefix)...))
}

func valueSpan(r source.Range) region.Span {
	kind, _ := xsd.Position(cmp.Or(r.Min, r.Max))
	mark, ok := map[xsd.Class]byte{xsd.ClassString: stringClass, xsd.ClassNumber: numberClass, xsd.ClassTime: timeClass}[kind]
	if !ok {
		return region.Span{}
	}
	span := class(mark)
	switch {
	case r.Min == "":
	case kind == xsd.ClassString:
		span.Lo = append(span.Lo, keptStart(r.Min.Value())...)
	default:
		span.Lo = appendPosition(span.Lo, widened(r.Min, -1))
	}
	switch {
	case r.Max == "":
	case kind == xsd.ClassString:
		span.Hi = append(append([]byte{mark}, printable(r.Max.Value())...), textEnd+1)
	default:
		span.Hi = region.Prefix(appendPosition([]byte{mark}, widened(r.Max, 1))).Hi
	}
	if kind == xsd.ClassString && r.Prefix != "" {
		span = span.Intersect(textSpan(stringClass, r.Prefix))
	}
	return span
}

// widened returns a bound's position, moved outwards past every number that
// equals it once rounded to xsd:float.
func widened(bound rdf.Term, outwards float64) float64 {
	kind, position := xsd.Position(bound)
	if kind != xsd.ClassNumber {
		return position
	}
	if position*outwards <= -math.MaxFloat32 {
		position = -outwards * math.MaxFloat32
	}
	next := float64(math.Nextafter32(float32(position), float32(math.Inf(int(outwards)))))
	if math.Abs(next) == math.MaxFloat32 && next*outwards > 0 {
		return math.Inf(int(outwards))
	}
	return next
}

// SubjectSpans returns the subject fields, end byte included, that a request may
// match in the CAN, or nil for all.
func SubjectSpans(triples []source.Triple, prefix string) region.Spans {
	var spans []region.Span
	for _, t := range triples {
		if t.S != "" {
			spans = append(spans, region.Prefix(appendField(nil, t.S)))
		}
	}
	if len(spans) == 0 && prefix != "" {
		spans = append(spans, region.Prefix(append([]byte{iriClass}, prefix...)))
	}
	return region.Union(spans)
}

// maxCANSpans bounds the product of graphs and subjects that is spelled out.
const maxCANSpans = 1 << 14

// CANSet returns the CAN keys that a request may match, and the box around them.
func CANSet(req *source.Request) region.Set {
	box := &region.Box{}
	widen := func(d int, s region.Span) {
		if box[d].Hi == nil {
			box[d] = s
		} else {
			box[d] = region.Union([]region.Span{box[d], s}).Hull()
		}
	}
	for _, t := range req.Triples {
		if t.S != "" {
			widen(1, region.Point([]byte(t.S)))
		}
		if t.P != "" {
			widen(2, region.Point([]byte(t.P)))
		}
		if t.O != "" {
			widen(3, region.Point(appendSorted(nil, t.O, Short(t.O))))
		}
	}
	subjects := SubjectSpans(req.Triples, req.SubjectPrefix)
	if box[1].Hi == nil && len(subjects) > 0 {
		box[1] = subjects.Hull()
	}
	if objects, _ := objectSpans(req.Objects, false); box[3].Hi == nil && len(objects) > 0 {
		box[3] = objects.Hull()
	}
	var spans []region.Span
	graphs, prefixes := graphsToRead(req)
	for _, g := range graphs {
		widen(0, region.Point([]byte(g)))
		head := appendField([]byte{keyspace.CAN}, g)
		if len(subjects) == 0 || len(subjects)*len(graphs) > maxCANSpans {
			spans = append(spans, region.Prefix(head))
		} else {
			spans = appendUnder(spans, head, subjects)
		}
	}
	for _, prefix := range prefixes {
		widen(0, region.Prefix([]byte(prefix)))
		spans = append(spans, region.Prefix(append([]byte{keyspace.CAN}, prefix...)))
	}
	if len(spans) == 0 && !req.Graphs.Within.Hides() {
		spans = []region.Span{region.Prefix([]byte{keyspace.CAN, 0}), region.Prefix([]byte{keyspace.CAN, iriClass}), region.Prefix([]byte{keyspace.CAN, blankClass})}
		if req.Inferred {
			spans = append(spans, region.Prefix(appendField([]byte{keyspace.CAN}, InferredGraph)))
		}
	}
	return region.Set{Spans: region.Union(spans), Box: box}
}

// graphsToRead lists the graphs of a request, by name and by prefix. It lists none if nothing narrows them.
func graphsToRead(req *source.Request) (graphs []rdf.Term, prefixes []string) {
	graphs, within := req.Graphs.Only, req.Graphs.Within
	withInferred := req.Inferred && (slices.Contains(graphs, "") || len(graphs) == 0 && within.Hides())
	switch {
	case within.Hides() && len(graphs) == 0:
		graphs, prefixes = within.Graphs().Names(), within.Graphs().Prefixes()
	case within.Hides():
		graphs = slices.DeleteFunc(slices.Clone(graphs), func(g rdf.Term) bool { return !within.Passes(g) })
	}
	if withInferred {
		graphs = append(slices.Clip(graphs), InferredGraph)
	}
	return graphs, prefixes
}
