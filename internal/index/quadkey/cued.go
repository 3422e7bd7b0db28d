package quadkey

import (
	"encoding/binary"
	"errors"
	"math"
	"slices"
	"strings"

	"github.com/triplemesh/triplemesh/internal/format/cue"
	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/rdf"
)

// This file spells the keys of the secondary indexes, which have one for each of a quad's cues:
//
//	letter generation cue 1 p o s g
//
// The generation has four bytes, where other keys have a hash. The cue, byte 1 and p are one field, so these keys fold like any.

const (
	cueEnd = 1
	// anyCue is the only one of a quad whose keys would take more than maxCuedBytes. Every read of the index takes it in.
	anyCue       = "\x02"
	maxCuedBytes = 4 << 20
	// maxSpelledPredicates is the most predicates that a read spells out under each cue.
	maxSpelledPredicates = 8
)

// Generation is one filling of a secondary index, which has keys of its own. The first has the number 1.
type Generation struct {
	Kind   cue.Kind
	Number uint32
}

func (g Generation) appendHead(dst []byte) []byte {
	return binary.BigEndian.AppendUint32(append(dst, keyspace.OfCues(g.Kind).Letter), g.Number)
}

// Seal returns the key of the entry that is live while the generation has every quad. It comes before all others.
func (g Generation) Seal() []byte { return g.appendKey(nil, "", rdf.Quad{}) }

// Entries returns the generation's keys, without its seal.
func (g Generation) Entries() region.Span {
	return region.Span{Lo: append(g.appendHead(nil), anyCue...), Hi: region.Prefix(g.appendHead(nil)).Hi}
}

// AndEarlier returns all the keys of the generation, and of those before it.
func (g Generation) AndEarlier() region.Span {
	return region.Span{Lo: []byte{keyspace.OfCues(g.Kind).Letter}, Hi: g.Entries().Hi}
}

// appendKey takes a quad whose object is Short.
func (g Generation) appendKey(dst []byte, c string, q rdf.Quad) []byte {
	dst = append(append(g.appendHead(dst), c...), cueEnd)
	return appendField(appendField(appendField(appendField(dst, q.P), q.O), q.S), q.G)
}

// Keys calls add for each of a quad's keys in the generation. The bytes last only for the call.
func (g Generation) Keys(q rdf.Quad, scratch *[]byte, add func(key []byte)) {
	cues := source.Cues(g.Kind, q.P, q.O)
	if len(cues) == 0 {
		return
	}
	q.O = Short(q.O)
	for _, c := range filedUnder(cues, q) {
		*scratch = g.appendKey((*scratch)[:0], c, q)
		add(*scratch)
	}
}

// filedUnder takes a quad whose object is Short.
func filedUnder(cues []string, q rdf.Quad) []string {
	if IsReference(q.O) && len(cues)*(cue.MaxBytes+len(q.S)+len(q.P)+len(q.O)+len(q.G)) > maxCuedBytes {
		return []string{anyCue}
	}
	return cues
}

// Set returns the keys under which the quads lie that meet a clause without an Infix, and have the predicate of one of some triples.
func (g Generation) Set(clause cue.Clause, triples []source.Triple) region.Set {
	spans := []region.Span{region.Prefix(append(g.appendHead(nil), anyCue...))}
	for _, p := range clause {
		head := append(g.appendHead(nil), cue.Cut(p.Text)...)
		switch {
		case p.Fit != cue.Exact:
			spans = append(spans, region.Prefix(head))
		case triples[0].P == "" || len(triples) > maxSpelledPredicates:
			spans = append(spans, region.Prefix(append(head, cueEnd)))
		default:
			for _, t := range triples {
				spans = append(spans, region.Prefix(appendField(slices.Concat(head, []byte{cueEnd}), t.P)))
			}
		}
	}
	return region.Set{Spans: region.Union(spans)}
}

// NoStringSet returns the P keys with the predicate of one of some triples, and an object that is no string.
func NoStringSet(triples []source.Triple) region.Set {
	var spans []region.Span
	for _, t := range triples {
		head := appendHead(nil, keyspace.POS, t.P)
		spans = append(spans, region.Spans{region.Prefix(head)}.Without(region.Prefix(slices.Concat(head, []byte{stringClass})))...)
	}
	return region.Set{Spans: region.Union(spans)}
}

// CueOf returns the cue in the first field of a key in a secondary index.
func CueOf(field string) string {
	c, _, _ := strings.Cut(field, string(rune(cueEnd)))
	return c
}

// Feeds has, for each kind of cue, the number of the generation that writes add to, or 0.
type Feeds [cue.Kinds]uint32

// Generations returns those that are fed.
func (f Feeds) Generations() (fed []Generation) {
	for kind, number := range f {
		if number != 0 {
			fed = append(fed, Generation{cue.Kind(kind), number})
		}
	}
	return fed
}

// Encode returns no bytes if nothing is fed.
func (f Feeds) Encode() (encoded []byte) {
	for _, g := range f.Generations() {
		encoded = g.appendHead(encoded)
	}
	return encoded
}

// DecodeFeeds reads what Encode has written: the letter and the number of each generation.
func DecodeFeeds(encoded []byte) (f Feeds, err error) {
	for head := range slices.Chunk(encoded, headerBytes) {
		space := keyspace.Of(head[0])
		if len(head) < headerBytes || space == nil || !space.IsSecondary() {
			return f, errors.New("a write feeds an index that this version does not know")
		}
		f[space.Cues] = binary.BigEndian.Uint32(head[1:])
	}
	return f, nil
}

// Weight guesses what a quad's keys in the text index come to, if that is fed, as bytes of quads whose keys are only in the orderings.
func (f Feeds) Weight(q rdf.Quad) int {
	const bytesPerWord = 6
	if f[cue.Words] == 0 || !source.IsString(q.O) {
		return 0
	}
	return (1 + len(q.O)/bytesPerWord) * (len(q.S) + len(q.P) + min(len(q.O), maxInlineBytes) + len(q.G)) / len(orderings)
}

// sortCued returns the entries of one generation. It orders the quads by the other fields first, which brings equal objects together.
func (s *Sorter) sortCued(g Generation, ranked *rankedTerms) *Run {
	layout := keyspace.OfCues(g.Kind).Layout
	layout.Hashed = false
	run := s.sort(&ordering{Layout: layout}, ranked)
	var filed []rdf.Term
	var changes, cueIDs []uint32
	var cues []string
	ids, last := map[string]uint32{}, [2]uint32{math.MaxUint32}
	for _, i := range run.order {
		terms := &s.changes[i].terms
		if pair := [2]uint32{terms[source.Predicate], terms[source.Object]}; pair != last {
			cues, last = source.Cues(g.Kind, s.terms[pair[0]], s.terms[pair[1]]), pair
		}
		for _, c := range filedUnder(cues, run.quad(i)) {
			id, known := ids[c]
			if !known {
				id, c = uint32(len(filed)), strings.Clone(c)
				ids[c], filed = id, append(filed, rdf.Term(c))
			}
			changes, cueIDs = appendDoubling(changes, i), appendDoubling(cueIDs, id)
		}
	}
	byCue, entries := rank(filed, func(int) bool { return true }), make([]uint32, len(changes))
	for entry, id := range cueIDs {
		entries[entry], cueIDs[entry] = uint32(entry), byCue.ranks[id]
	}
	run.order, run.cues = entries, &runCues{generation: g, ranks: make([]uint32, len(changes))}
	sorted := countingSort(entries, run.cues.ranks, cueIDs, len(filed))
	for at, entry := range sorted {
		run.order[at], run.cues.ranks[at] = changes[entry], cueIDs[entry]
	}
	for _, id := range byCue.ids {
		run.cues.byRank = append(run.cues.byRank, string(filed[id]))
	}
	return run
}

// runCues is what a Run of a secondary index has beside its quads.
type runCues struct {
	generation Generation
	// ranks has, for each entry, its cue's place in byRank.
	ranks  []uint32
	byRank []string
}

// quad returns that of a change, with its object as the run spells it.
func (r *Run) quad(change uint32) rdf.Quad {
	ids, terms := &r.sorter.changes[change].terms, r.sorter.terms
	return rdf.Quad{S: terms[ids[source.Subject]], P: terms[ids[source.Predicate]], O: r.objects[ids[source.Object]], G: terms[ids[source.Graph]]}
}
