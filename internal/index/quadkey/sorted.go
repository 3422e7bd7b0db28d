package quadkey

import (
	"bytes"
	"math"
	"slices"

	"github.com/triplemesh/triplemesh/internal/format/xsd"
	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/rdf"
)

// A sorted object starts with its class:
//
//	" text 1 tail      a string; the tail is its "@tag", if any
//	^ text 1 tail      another literal; the tail is its "^^<datatype>"
//	N position term    a number
//	T position term    a date or time
//	Q digests term     a triple term; see triple.go
//	<iri> and _:label  as they are
//
// A long object keeps only the start of its text, and its reference takes the
// place of the tail or term.
const (
	stringClass  = '"'
	literalClass = '^'
	numberClass  = 'N'
	timeClass    = 'T'
	tripleClass  = 'Q'
	iriClass     = '<'
	blankClass   = '_'

	// textEnd sorts below every byte of a text.
	textEnd = 1
	// keptBytes is how much of a long object's text is sorted by.
	keptBytes     = 64
	positionBytes = 10
)

func appendSorted(dst []byte, object, short rdf.Term) []byte {
	class, position := xsd.Position(object)
	switch {
	case class == xsd.ClassNumber:
		return append(appendPosition(append(dst, numberClass), position), short...)
	case class == xsd.ClassTime:
		return append(appendPosition(append(dst, timeClass), position), short...)
	case class == xsd.ClassString:
		dst = append(dst, stringClass)
	case object.Kind() == rdf.KindLiteral:
		dst = append(dst, literalClass)
	case object.Kind() == rdf.KindTriple:
		return append(appendDigests(dst, object, keyspace.Sorted), short...)
	case !IsReference(short):
		return append(dst, object...)
	default:
		dst = append(dst, object[0])
	}
	text := object.Value()
	if IsReference(short) {
		return append(append(append(dst, keptStart(text)...), textEnd), short...)
	}
	return append(append(append(dst, text...), textEnd), tailOf(object, text)...)
}

// appendReversed appends a string object with its text backwards.
func appendReversed(dst []byte, object, short rdf.Term) []byte {
	text := object.Value()
	dst = append(dst, stringClass)
	if IsReference(short) {
		return append(append(appendKeptEnd(dst, text), textEnd), short...)
	}
	dst = append(dst, text...)
	slices.Reverse(dst[len(dst)-len(text):])
	return append(append(dst, textEnd), tailOf(object, text)...)
}

// tailOf returns what follows a literal's text and its quotes.
func tailOf(literal rdf.Term, text string) rdf.Term { return literal[min(len(literal), len(text)+2):] }

// printable returns the text up to its first byte that keys cannot hold.
func printable(text string) string {
	for i := range len(text) {
		if text[i] <= textEnd {
			return text[:i]
		}
	}
	return text
}

func keptStart(text string) string { return printable(text[:min(len(text), keptBytes)]) }

// appendKeptEnd appends, backwards, as much of a text's end as keptStart keeps of its start.
func appendKeptEnd(dst []byte, text string) []byte {
	for i := len(text) - 1; i >= max(0, len(text)-keptBytes) && text[i] > textEnd; i-- {
		dst = append(dst, text[i])
	}
	return dst
}

// appendPosition appends a float in an order-keeping form, seven bits a byte so that none is zero.
func appendPosition(dst []byte, position float64) []byte {
	bits := math.Float64bits(position + 0)
	if position < 0 {
		bits = ^bits
	} else {
		bits |= 1 << 63
	}
	for shift := 7 * (positionBytes - 1); shift >= 0; shift -= 7 {
		dst = append(dst, byte(bits>>shift)|0x80)
	}
	return dst
}

// termOffsets says, for the classes that have the whole term or its reference at a fixed place, where that is. It is 0 for the others.
var termOffsets = [256]uint8{numberClass: 1 + positionBytes, timeClass: 1 + positionBytes, tripleClass: 1 + tripleBytes}

// isSorted reports whether unsort can take a field.
func isSorted(field []byte) bool {
	return len(field) > 0 && field[0] != textEnd && len(field) >= int(termOffsets[field[0]])
}

func (d *Decoder) unsort(field []byte, reversed bool) []byte {
	if offset := termOffsets[field[0]]; offset > 0 {
		return field[offset:]
	}
	end := bytes.IndexByte(field, textEnd)
	if end < 0 {
		return field
	}
	tail := field[end+1:]
	if IsReference(tail) {
		return tail
	}
	d.object = append(append(d.object[:0], '"'), field[1:end]...)
	if reversed {
		slices.Reverse(d.object[1:])
	}
	d.object = append(append(d.object, '"'), tail...)
	return d.object
}
