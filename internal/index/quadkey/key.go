// Package quadkey spells quads as the keys of the two indexes. The spelling is a
// storage and wire format.
//
// A key is a space byte and then fields, each ended by a zero byte:
//
//	S hash(s) s p o g         by subject
//	P hash(p) p sorted(o) s g by predicate, objects in order of value
//	O hash(o) o s p g         by object
//	R hash(p) p reversed(o) s g  strings only, for suffixes
//	C g s p sorted(o)         the CAN's point; its last field has no end byte
//
// A hash is four bytes, and g is empty for the unnamed graph. An object that is
// long, or holds a byte below 2, appears in keys as a reference. Its full text is
// the value of the quad's S entry, and of its C entry.
package quadkey

import (
	"bytes"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"slices"
	"strings"

	"github.com/cespare/xxhash/v2"

	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/rdf"
)

// The spaces that hold quads.
const (
	SPO    = 'S'
	POS    = 'P'
	OSP    = 'O'
	Suffix = 'R'
	CAN    = 'C'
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
		return binary.BigEndian.AppendUint32([]byte{SPO}, uint32(uint64(part)<<32/uint64(parts)))
	}
	span := region.Prefix([]byte{SPO})
	if part > 0 {
		span.Lo = bound(part)
	}
	if part+1 < parts {
		span.Hi = bound(part + 1)
	}
	return span
}

// Name returns the name that users see for a space, or "".
func Name(space byte) string {
	return spaceNames[space]
}

var spaceNames = map[byte]string{SPO: "spo", POS: "pos", OSP: "osp", Suffix: "suffix", CAN: "can"}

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

// spelling is how an ordering writes the object.
type spelling int

const (
	asShort spelling = iota
	asSorted
	asReversed
)

// ordering is the layout of one space's keys.
type ordering struct {
	space  byte
	fields [4]source.Position
	object spelling
	// keepsText is set if the entry's value is the text of a long object.
	keepsText bool
}

// Orderings is the most entries that a quad has.
const Orderings = 5

var orderings = [Orderings]ordering{
	{SPO, [4]source.Position{source.Subject, source.Predicate, source.Object, source.Graph}, asShort, true},
	{OSP, [4]source.Position{source.Object, source.Subject, source.Predicate, source.Graph}, asShort, false},
	{POS, [4]source.Position{source.Predicate, source.Object, source.Subject, source.Graph}, asSorted, false},
	{Suffix, [4]source.Position{source.Predicate, source.Object, source.Subject, source.Graph}, asReversed, false},
	{CAN, [4]source.Position{source.Graph, source.Subject, source.Predicate, source.Object}, asSorted, true},
}

// appendKey takes the terms in the order of the fields, the object already spelled.
func (o *ordering) appendKey(dst []byte, terms ...rdf.Term) []byte {
	for f, t := range terms {
		dst = o.appendTerm(dst, f, t)
	}
	return dst
}

func (o *ordering) appendTerm(dst []byte, field int, t rdf.Term) []byte {
	switch {
	case field == 0 && o.space != CAN:
		return appendHead(dst, o.space, t)
	case field == 0:
		return appendField(append(dst, CAN), t)
	case field == 3 && o.space == CAN:
		return append(dst, t...)
	default:
		return appendField(dst, t)
	}
}

// spell returns each spelling of an object. Only a string has a reversed one.
func spell(object rdf.Term, scratch *[]byte) [3]rdf.Term {
	short := Short(object)
	b := appendSorted((*scratch)[:0], object, short)
	end := len(b)
	if len(b) > 0 && b[0] == stringClass {
		b = appendReversed(b, object, short)
	}
	*scratch = b
	if string(b) == string(object) {
		return [3]rdf.Term{asShort: short, asSorted: object}
	}
	both := rdf.Term(b)
	return [3]rdf.Term{asShort: short, asSorted: both[:end], asReversed: both[end:]}
}

// Encoder makes the keys of quads. It reuses its buffers.
type Encoder struct {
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
	spellings := spell(q.O, &e.scratch)
	var text []byte
	if IsReference(spellings[asShort]) {
		text = []byte(q.O)
	}
	for i := range orderings {
		o := &orderings[i]
		q.O = spellings[o.object]
		if q.O == "" {
			continue
		}
		e.key = o.appendKey(e.key[:0], o.fields[0].Of(q), o.fields[1].Of(q), o.fields[2].Of(q), o.fields[3].Of(q))
		if o.keepsText {
			add(e.key, text)
		} else {
			add(e.key, nil)
		}
	}
}

// AppendSPO appends the S key of a quad whose object is already Short.
func AppendSPO(dst []byte, q rdf.Quad) []byte { return orderings[0].appendKey(dst, q.S, q.P, q.O, q.G) }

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
	row    Row
	object []byte
	// shared holds the first fields that all the keys to come have in common. They take sharedBytes of a key.
	shared      [][]byte
	sharedBytes int
}

// Within says that the next keys lie in a span, whose bytes must last as long. It returns the positions that they all agree on.
func (d *Decoder) Within(span region.Span) (same [4]bool) {
	d.shared, d.sharedBytes = d.shared[:0], 0
	at := slices.IndexFunc(orderings[:], func(o ordering) bool { return o.space == span.Lo[0] })
	if at < 0 || span.Lo[0] == CAN || len(span.Lo) < headerBytes {
		return same
	}
	for _, position := range orderings[at].fields[:2] {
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
	case key[0] != SPO && key[0] != OSP:
		r[source.Object] = d.unsort(r[source.Object], key[0] == Suffix)
	}
	return r
}

// Split is Decode for a caller with no use for the object, which it leaves as the key spells it.
func (d *Decoder) Split(key []byte) *Row {
	if len(key) == 0 {
		return nil
	}
	r, ok := &d.row, false
	switch key[0] {
	case SPO:
		r[0], r[1], r[2], r[3], ok = d.fields(key)
	case OSP:
		r[2], r[0], r[1], r[3], ok = d.fields(key)
	case POS, Suffix:
		r[1], r[2], r[0], r[3], ok = d.fields(key)
		ok = ok && isSorted(r[2])
	case CAN:
		f := region.Split(key)
		r[3], r[0], r[1], r[2], ok = f[0], f[1], f[2], f[3], isSorted(f[3])
	}
	if !ok {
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
	if key[0] == CAN {
		end = 1
	}
	for range headFields(key[0], at) {
		end += bytes.IndexByte(key[end:], 0) + 1
	}
	return key[:end]
}

// KeepsTogether reports whether a space sorts by the term at a position, at least among one predicate's quads.
func KeepsTogether(space byte, at source.Position) bool { return headFields(space, at) > 0 }

func headFields(space byte, at source.Position) int {
	switch {
	case space == SPO && at == source.Subject, space == POS && at == source.Predicate, space == OSP && at == source.Object,
		space == CAN && at == source.Graph:
		return 1
	case space == POS && at == source.Object:
		return 2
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
