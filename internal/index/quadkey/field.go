package quadkey

import (
	"strings"
	"unsafe"

	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/rdf"
)

// objectChunk is the most text that an ObjectReader allocates at a time.
const objectChunk = 16 << 10

// ObjectReader reads objects back from the fields of keys, one field at a time. The zero value is ready.
type ObjectReader struct {
	decoder Decoder
	text    strings.Builder
	// chunk is the size of text, which grows so that one object costs little.
	chunk int
}

// Read returns the object that a field spells, or its reference if it is long. The term lasts as
// long as the field, whatever is read next. It is empty if the field is malformed.
func (r *ObjectReader) Read(field string, spelling keyspace.Spelling) rdf.Term {
	bytes := unsafe.Slice(unsafe.StringData(field), len(field)) // they are only read
	switch {
	case spelling == keyspace.Short:
		return rdf.Term(field)
	case !isSorted(bytes):
		return ""
	}
	object := r.decoder.unsort(bytes, spelling == keyspace.Reversed)
	if len(object) == 0 {
		return ""
	}
	if &object[len(object)-1] == &bytes[len(bytes)-1] {
		return rdf.Term(field[len(field)-len(object):])
	}
	if r.text.Cap()-r.text.Len() < len(object) {
		r.text, r.chunk = strings.Builder{}, min(2*r.chunk+len(object), objectChunk)
		r.text.Grow(max(len(object), r.chunk))
	}
	r.text.Write(object)
	return rdf.Term(r.text.String()[r.text.Len()-len(object):])
}

// SharedTerms returns, by source.Position, the leading terms on which all the keys of a span agree. The others are empty.
func SharedTerms(span region.Span) (terms [4]rdf.Term) {
	var r ObjectReader
	r.decoder.Within(span)
	for f, field := range r.decoder.shared {
		o := orderingOf[span.Lo[0]]
		terms[o.Fields[f]] = rdf.Term(field)
		if o.Fields[f] == source.Object {
			terms[source.Object] = r.Read(string(field), o.Object)
		}
	}
	return terms
}

// ReferenceFields returns the bounds, in the order of bytes, of the fields that are references in the spelling keyspace.Short.
func ReferenceFields() (lo, hi string) { return string(referenceMark), string(referenceMark + 1) }

// IsSortedReference reports whether a field, in the spelling keyspace.Sorted or keyspace.Reversed, stands for a long object.
func IsSortedReference(field string) bool {
	if field == "" {
		return false
	}
	start := int(termOffsets[field[0]])
	if start == 0 {
		start = strings.IndexByte(field, textEnd) + 1
	}
	return start < len(field) && field[start] == referenceMark
}
