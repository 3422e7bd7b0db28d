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
	"strings"

	"github.com/cespare/xxhash/v2"

	"github.com/triplemesh/triplemesh/internal/region"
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
)

// Name returns the name that users see for a space, or "".
func Name(space byte) string {
	return map[byte]string{SPO: "spo", POS: "pos", OSP: "osp", Suffix: "suffix", CAN: "can"}[space]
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
	dst = binary.BigEndian.AppendUint32(append(dst, space), uint32(xxhash.Sum64String(string(t))>>32))
	return appendField(dst, t)
}

// Encoder makes the keys of quads. It reuses its buffers.
type Encoder struct {
	key, sorted []byte
}

// Keys calls add for each entry of a valid quad. The bytes last only for the call.
func (e *Encoder) Keys(q rdf.Quad, add func(key, value []byte)) {
	short := Short(q.O)
	var value []byte
	if IsReference(short) {
		value = []byte(q.O)
	}
	e.sorted = appendSorted(e.sorted[:0], q.O, short)

	k := AppendSPO(e.key[:0], rdf.Quad{S: q.S, P: q.P, O: short, G: q.G})
	add(k, value)
	k = appendField(appendField(appendField(appendHead(k[:0], OSP, short), q.S), q.P), q.G)
	add(k, nil)
	k = appendHead(k[:0], POS, q.P)
	head := len(k)
	k = appendField(appendField(append(append(k, e.sorted...), 0), q.S), q.G)
	add(k, nil)
	if e.sorted[0] == stringClass {
		k[0] = Suffix
		k = appendField(appendField(append(appendReversed(k[:head], q.O, short), 0), q.S), q.G)
		add(k, nil)
	}
	k = append(appendField(appendField(appendField(append(k[:0], CAN), q.G), q.S), q.P), e.sorted...)
	add(k, value)
	e.key = k
}

// AppendSPO appends the S key of a quad whose object is already Short.
func AppendSPO(dst []byte, q rdf.Quad) []byte {
	return appendField(appendField(appendField(appendHead(dst, SPO, q.S), q.P), q.O), q.G)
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
	row    Row
	object []byte
}

// Decode returns an entry's quad, which lasts as long as the entry's bytes and
// until the next call. Its object is a reference if the entry lacks the full text.
func (d *Decoder) Decode(key, value []byte) *Row {
	r := &d.row
	switch key[0] {
	case SPO:
		fields(key, &r[0], &r[1], &r[2], &r[3])
	case OSP:
		fields(key, &r[2], &r[0], &r[1], &r[3])
	case POS, Suffix:
		fields(key, &r[1], &r[2], &r[0], &r[3])
		r[2] = d.unsort(r[2], key[0] == Suffix)
	case CAN:
		f := region.Split(key)
		r[3], r[0], r[1], r[2] = f[0], f[1], f[2], d.unsort(f[3], false)
	}
	if len(value) > 0 {
		r[2] = value
	}
	return r
}

func fields(key []byte, a, b, c, d *[]byte) {
	rest := key[headerBytes : len(key)-1]
	for _, field := range [...]*[]byte{a, b, c} {
		end := bytes.IndexByte(rest, 0)
		*field, rest = rest[:end], rest[end+1:]
	}
	*d = rest
}

// Subject returns the part of an S key, or of a prefix of one, that names its subject.
func Subject(key []byte) []byte {
	start := min(len(key), headerBytes)
	return key[:start+bytes.IndexByte(key[start:], 0)+1]
}
