// Package quadkey spells quads as the keys of the two indexes. The spelling is a
// storage and wire format, and follows the layouts in package keyspace.
//
// A key is a space byte and then fields, each ended by a zero byte:
//
//	S hash(s) s p o g         by subject
//	P hash(p) p sorted(o) s g by predicate, objects in order of value
//	O hash(o) o s p g         by object
//	R hash(p) p reversed(o) s g  strings, for suffixes, and triple terms
//	C g s p sorted(o)         the CAN's point; its last field has no end byte
//
// A hash is four bytes, and g is empty for the unnamed graph. An object that is
// long, or holds a byte below 2, appears in keys as a reference. Its full text is
// the value of the quad's S entry, and of its C entry. cued.go has the keys of the secondary indexes.
package quadkey

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"slices"
	"strings"

	"github.com/cespare/xxhash/v2"

	"github.com/triplemesh/triplemesh/internal/format/cue"
	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/rdf"
)

const (
	// headerBytes is the space byte and the hash.
	headerBytes = 5
	// maxInlineBytes is the longest object that is written straight into keys.
	maxInlineBytes = 256
	referenceMark  = '#'
	// maxNameBytes is the longest subject, predicate or graph.
	maxNameBytes = 64 << 10
)

// InferredGraph is the g of inferred triples. It is no term, so no write can name
// it, and it sorts between the unnamed graph and all others.
const InferredGraph rdf.Term = "!"

// SubjectShare returns the S keys of one of several equal parts of the subjects' hashes.
func SubjectShare(part, parts int) region.Span {
	bound := func(part int) []byte {
		return binary.BigEndian.AppendUint32([]byte{keyspace.SPO}, uint32(uint64(part)<<32/uint64(parts)))
	}
	span := region.Prefix([]byte{keyspace.SPO})
	if part > 0 {
		span.Lo = bound(part)
	}
	if part+1 < parts {
		span.Hi = bound(part + 1)
	}
	return span
}

// SubjectHash returns the hash by which a subject's S keys are ordered.
func SubjectHash(subject rdf.Term) uint32 { return hash(subject) }

// SubjectHashes returns the S keys of the subjects with hashes from first to last.
func SubjectHashes(first, last uint32) region.Span {
	bounds := binary.BigEndian.AppendUint32(append(make([]byte, 0, 2*headerBytes), keyspace.SPO), first)
	bounds = binary.BigEndian.AppendUint32(append(bounds, keyspace.SPO), last+1)
	span := region.Span{Lo: bounds[:headerBytes:headerBytes], Hi: bounds[headerBytes:]}
	if last+1 == 0 {
		span.Hi = []byte{keyspace.SPO + 1}
	}
	return span
}

// Short returns an object as keys spell it: itself, or a reference to it.
func Short(object rdf.Term) rdf.Term {
	text := string(object)
	if len(text) <= maxInlineBytes && strings.IndexByte(text, 0) < 0 && strings.IndexByte(text, textEnd) < 0 {
		return object
	}
	sum := sha256.Sum256([]byte(text))
	return rdf.Term(base64.RawURLEncoding.AppendEncode([]byte{referenceMark}, sum[:18]))
}

// IsReference reports whether a term from a key stands for a long object.
func IsReference[T rdf.Term | []byte](object T) bool {
	return len(object) > 0 && object[0] == referenceMark
}

func appendField(dst []byte, t rdf.Term) []byte { return append(append(dst, t...), 0) }

// appendHead starts a key with the term that it is hashed by.
func appendHead(dst []byte, space byte, t rdf.Term) []byte {
	return appendField(binary.BigEndian.AppendUint32(append(dst, space), hash(t)), t)
}

func hash(t rdf.Term) uint32 { return uint32(xxhash.Sum64String(string(t)) >> 32) }

// ordering is a space that holds quads, with what the hot paths need of it at hand.
type ordering struct {
	keyspace.Layout
	space byte
	// cued marks a secondary index, whose keys can only be read back by this.
	cued bool
}

// orderings are in the order in which a quad's keys are made and a large write is delivered:
// Atlas first, and within it those together that spell the object alike.
var orderings = func() (list []ordering) {
	for _, space := range keyspace.Orderings() {
		list = append(list, ordering{Layout: space.Layout, space: space.Letter})
	}
	atlas := list[:len(list)-len(keyspace.Letters(keyspace.AsZones))]
	slices.SortStableFunc(atlas, func(a, b ordering) int { return cmp.Compare(a.Object, b.Object) })
	return list
}()

// orderingOf is nil for a letter whose space holds no quads.
var orderingOf = func() (byLetter [256]*ordering) {
	for i := range orderings {
		byLetter[orderings[i].space] = &orderings[i]
	}
	for kind := range cue.Kinds {
		space := keyspace.OfCues(kind)
		byLetter[space.Letter] = &ordering{Layout: space.Layout, space: space.Letter, cued: true}
	}
	return byLetter
}()

// appendKey takes the terms in the order of the fields, the object already spelled.
func (o *ordering) appendKey(dst []byte, terms ...rdf.Term) []byte {
	for f, t := range terms {
		dst = o.appendTerm(dst, f, t)
	}
	return dst
}

func (o *ordering) appendTerm(dst []byte, field int, t rdf.Term) []byte {
	switch {
	case field == 0 && o.Hashed:
		return appendHead(dst, o.space, t)
	case field == 0:
		return appendField(append(dst, o.space), t)
	case field == 3 && !o.Hashed:
		return append(dst, t...)
	default:
		return appendField(dst, t)
	}
}

// spell returns each spelling of an object. Only a string and a triple term have a reversed one.
func spell(object rdf.Term, scratch *[]byte) [keyspace.Spellings]rdf.Term {
	short := Short(object)
	b := appendSorted((*scratch)[:0], object, short)
	end := len(b)
	if len(b) > 0 && b[0] == stringClass {
		b = appendReversed(b, object, short)
	} else if object.Kind() == rdf.KindTriple {
		b = append(appendDigests(b, object, keyspace.Reversed), short...)
	}
	*scratch = b
	if string(b) == string(object) {
		return [keyspace.Spellings]rdf.Term{keyspace.Short: short, keyspace.Sorted: object}
	}
	both := rdf.Term(b)
	return [keyspace.Spellings]rdf.Term{keyspace.Short: short, keyspace.Sorted: both[:end], keyspace.Reversed: both[end:]}
}

// Encoder makes the keys of quads. It reuses its buffers.
type Encoder struct {
	// Fed are the generations of secondary indexes in which a quad has keys too.
	Fed []Generation

	key, scratch []byte
}

// Spellable reports whether a quad's keys are WellFormed and bounded. It is much quicker than validating the quad.
func Spellable(q rdf.Quad) bool {
	isName := func(t rdf.Term) bool { return len(t) <= maxNameBytes && strings.IndexByte(string(t), 0) < 0 }
	return q.S.Kind() != rdf.KindNone && q.P.Kind() != rdf.KindNone && q.O.Kind() != rdf.KindNone && isName(q.S) && isName(q.P) && isName(q.G) &&
		(q.G == "" || q.G == InferredGraph || q.G.Kind() != rdf.KindNone)
}

// Keys calls add for each entry of a quad, which should be Spellable. The bytes last only for the call.
func (e *Encoder) Keys(q rdf.Quad, add func(key, value []byte)) {
	for _, g := range e.Fed {
		g.Keys(q, &e.key, func(key []byte) { add(key, nil) })
	}
	spellings := spell(q.O, &e.scratch)
	var text []byte
	if IsReference(spellings[keyspace.Short]) {
		text = []byte(q.O)
	}
	for i := range orderings {
		o := &orderings[i]
		q.O = spellings[o.Object]
		if q.O == "" {
			continue
		}
		e.key = o.appendKey(e.key[:0], o.Fields[0].Of(q), o.Fields[1].Of(q), o.Fields[2].Of(q), o.Fields[3].Of(q))
		if o.KeepsText {
			add(e.key, text)
		} else {
			add(e.key, nil)
		}
	}
}

// SPOKey returns the key of a quad in the space S. A long object may be given as its reference.
func SPOKey(q rdf.Quad) []byte {
	return orderingOf[keyspace.SPO].appendKey(nil, q.S, q.P, Short(q.O), q.G)
}

// Row is a quad's subject, predicate, object and graph, as bytes.
type Row [4][]byte

// Quad returns a copy of the row.
func (r *Row) Quad() rdf.Quad {
	all := rdf.Term(string(r[0]) + string(r[1]) + string(r[2]) + string(r[3]))
	p, o := len(r[0]), len(r[0])+len(r[1])
	g := o + len(r[2])
	return rdf.Quad{S: all[:p], P: all[p:o], O: all[o:g], G: all[g:]}
}

// Decoder reads quads back from entries.
type Decoder struct {
	// Cue is that of the last key of a secondary index. It lasts as long as the row.
	Cue []byte

	row    Row
	object []byte
	// shared holds the first fields that all the keys to come have in common. They take sharedBytes of a key.
	shared      [][]byte
	sharedBytes int
}

// Within says that the next keys lie in a span, whose bytes must last as long. It returns the positions that they all agree on.
func (d *Decoder) Within(span region.Span) (same [4]bool) {
	d.shared, d.sharedBytes = d.shared[:0], 0
	o := orderingOf[span.Lo[0]]
	if o == nil || !o.Hashed || o.cued || len(span.Lo) < headerBytes {
		return same
	}
	for _, position := range o.Fields[:2] {
		field, after, ended := bytes.Cut(span.Lo[headerBytes+d.sharedBytes:], []byte{0})
		if !ended || !region.Prefix(span.Lo[:len(span.Lo)-len(after)]).Covers(span) {
			break
		}
		d.shared, d.sharedBytes, same[position] = append(d.shared, field), d.sharedBytes+len(field)+1, true
	}
	return same
}

// Decode returns an entry's quad, which lasts as long as the entry's bytes and
// until the next call. Its object is a reference if the entry lacks the full text.
// It returns nil unless the key is WellFormed. The terms are not checked.
func (d *Decoder) Decode(key, value []byte) *Row {
	r := d.Split(key)
	switch {
	case r == nil:
	case len(value) > 0:
		r[source.Object] = value
	default:
		if spelling := orderingOf[key[0]].Object; spelling != keyspace.Short {
			r[source.Object] = d.unsort(r[source.Object], spelling == keyspace.Reversed)
		}
	}
	return r
}

// Split is Decode for a caller with no use for the object, which it leaves as the key spells it.
func (d *Decoder) Split(key []byte) *Row {
	if len(key) == 0 || orderingOf[key[0]] == nil {
		return nil
	}
	o, r, ok := orderingOf[key[0]], &d.row, true
	at := &o.Fields
	if o.Hashed {
		r[at[0]], r[at[1]], r[at[2]], r[at[3]], ok = d.fields(key)
	} else {
		f := region.Split(key)
		r[at[0]], r[at[1]], r[at[2]], r[at[3]] = f[0], f[1], f[2], f[3]
	}
	if ok && o.cued {
		d.Cue, r[at[0]], ok = bytes.Cut(r[at[0]], []byte{cueEnd})
	}
	if !ok || o.Object != keyspace.Short && !isSorted(r[source.Object]) {
		return nil
	}
	return r
}

// WellFormed reports whether a key has all the fields of a quad's.
func WellFormed(key []byte) bool { return new(Decoder).Split(key) != nil }

// fields splits a key of Atlas.
func (d *Decoder) fields(key []byte) (first, second, third, graph []byte, ok bool) {
	if len(key) <= headerBytes+d.sharedBytes || key[len(key)-1] != 0 {
		return
	}
	rest := key[headerBytes+d.sharedBytes : len(key)-1]
	if len(d.shared) > 0 {
		first = d.shared[0]
	} else if end := bytes.IndexByte(rest, 0); end >= 0 {
		first, rest = rest[:end], rest[end+1:]
	}
	if len(d.shared) > 1 {
		second = d.shared[1]
	} else if end := bytes.IndexByte(rest, 0); end >= 0 {
		second, rest = rest[:end], rest[end+1:]
	}
	// If a field above had no end, this one has none either.
	end := len(rest) - 1
	if end >= 0 && rest[end] != 0 {
		end = bytes.IndexByte(rest, 0)
	}
	if end < 0 {
		return
	}
	return first, second, rest[:end], rest[end+1:], true
}

// Head returns a WellFormed key up to the end of its field for a position that its space keeps together.
func Head(key []byte, at source.Position) []byte {
	end := headerBytes
	if !orderingOf[key[0]].Hashed {
		end = 1
	}
	for range headFields(key[0], at) {
		end += bytes.IndexByte(key[end:], 0) + 1
	}
	return key[:end]
}

// KeepsTogether reports whether a space sorts by the term at a position, at least among one predicate's quads.
func KeepsTogether(space byte, at source.Position) bool { return headFields(space, at) > 0 }

// headFields returns how many fields a key has up to that of a position, or 0 if its space cannot group by it.
func headFields(space byte, at source.Position) int {
	o := orderingOf[space]
	if o == nil {
		return 0
	}
	return slices.Index(o.Fields[:o.GroupFields], at) + 1
}

// GroupingSpace returns the space of Atlas whose keys start with the term at a position, or 0 if there is none.
func GroupingSpace(at source.Position) byte {
	for i := range orderings {
		if o := &orderings[i]; o.Hashed && headFields(o.space, at) == 1 {
			return o.space
		}
	}
	return 0
}

// PartsTriple reports whether a bound in Atlas may have quads of one triple on both its sides.
func PartsTriple(bound []byte) bool {
	return bytes.Count(bound[min(len(bound), headerBytes):], []byte{0}) >= 3
}

// BoundTerm returns one dimension of a bound in the CAN, for people to read: at most
// 200 characters, and "" for the unnamed graph. The bound need not be the key of a quad.
func BoundTerm(bound []byte, dimension int) string {
	field := region.Split(bound)[dimension]
	if dimension == region.Dimensions-1 && isSorted(field) {
		field = new(Decoder).unsort(field, false)
	}
	return fmt.Sprintf("%.200s", bytes.ToValidUTF8(field, []byte("\ufffd")))
}

// Subject returns the part of an S key, or of a prefix of one, that names its subject.
func Subject(key []byte) []byte {
	start := min(len(key), headerBytes)
	return key[:start+bytes.IndexByte(key[start:], 0)+1]
}
