package segment

import (
	"errors"
	"fmt"
	"sync"

	"github.com/klauspost/compress/zstd"
)

// A stored segment is a head and then its parts. Numbers are uvarints. The head has:
//
//   - its edition, which is 1. A later one may add parts;
//   - the space, and 1 if keys are hashed;
//   - the numbers of entries, terms and rows;
//   - the number of blocks of values, and how many values each has;
//   - for each part, its stored size and its plain size. It is compressed with Zstandard unless the two are equal.
//
// The parts are those below, then the blocks of the dictionary, and then the blocks of values. codec.go spells each kind.
const (
	// rowLengthsPart has the number of entries in each row, and hashesPart the step from each row's hash to the next.
	rowLengthsPart = iota
	hashesPart
	// columnsPart is the first of the Fields columns of IDs. It has one for each row, and the others one for each entry.
	columnsPart
	// versionsPart has the distinct versions, and picksPart a column of each entry's place among them, if there are several.
	versionsPart = iota + Fields - 1
	picksPart
	// valuedPart is a column of the entries that have a value.
	valuedPart
	// firstTermsPart has the first term of each block of the dictionary.
	firstTermsPart
	termsPart
)

const (
	edition = 1
	// maxPartBytes is above the largest value that a frame can carry, together with all that may come before it in its block.
	maxPartBytes = 128 << 20
	// leastCompressed is the size below which compressing a part gains nothing.
	leastCompressed = 48
)

// ErrMalformed is in the chain of the error for bytes that are no segment.
var ErrMalformed = errors.New("a segment is malformed")

type part struct{ start, stored, plain uint32 }

var compressor = sync.OnceValue(func() *zstd.Encoder {
	return must(zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithAllLitEntropyCompression(true),
		zstd.WithEncoderCRC(false), zstd.WithWindowSize(1<<17)))
})

var decompressor = sync.OnceValue(func() *zstd.Decoder {
	return must(zstd.NewReader(nil, zstd.WithDecoderConcurrency(0), zstd.WithDecodeAllCapLimit(true), zstd.WithDecoderMaxMemory(maxPartBytes)))
})

// must is for errors that only wrong options could cause.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// Encode returns the stored form of a segment that a Builder has made.
func (r *Reader) Encode() []byte {
	s, hashed := r.segment, byte(0)
	if s.Hashed {
		hashed = 1
	}
	head := appendNumbers([]byte{edition, s.Space, hashed}, s.entries, s.terms, s.rowCount, s.valueBlocks())
	for block := range s.valueBlocks() {
		head = appendNumbers(head, s.valueStarts[block+1]-s.valueStarts[block])
	}
	bodyBuffer, plainBuffer := buffers.Get().(*[]byte), buffers.Get().(*[]byte)
	defer buffers.Put(bodyBuffer)
	defer buffers.Put(plainBuffer)
	body := (*bodyBuffer)[:0]
	for i := range s.partCount() {
		plain, start := r.appendPart((*plainBuffer)[:0], i), len(body)
		if len(plain) >= leastCompressed {
			body = compressor().EncodeAll(plain, body)
		}
		if len(plain) < leastCompressed || len(body)-start >= len(plain) {
			body = append(body[:start], plain...)
		}
		head, *plainBuffer = appendNumbers(head, len(body)-start, len(plain)), plain
	}
	*bodyBuffer = body
	return append(head, body...)
}

func (s *Segment) partCount() int { return termsPart + s.termBlocks() + s.valueBlocks() }

func (r *Reader) appendPart(dst []byte, i int) []byte {
	s := r.segment
	switch {
	case i == rowLengthsPart:
		return appendRowLengths(dst, r.Rows().Starts)
	case i == hashesPart:
		return appendHashes(dst, r.Hashes())
	case i == columnsPart:
		return appendColumn(dst, r.Rows().IDs)
	case i < versionsPart:
		return appendColumn(dst, r.Column(i-columnsPart))
	case i == versionsPart:
		return appendVersions(dst, r.versions().distinct)
	case i == picksPart:
		return appendColumn(dst, r.versions().picks)
	case i == valuedPart:
		return appendColumn(dst, r.valued())
	case i == firstTermsPart:
		return appendTexts(dst, r.firstTerms())
	case i < termsPart+s.termBlocks():
		return appendTexts(dst, r.termBlock(i-termsPart))
	default:
		return appendTexts(dst, r.valueBlock(i-termsPart-s.termBlocks()))
	}
}

// Open reads the head of a stored segment. It keeps none of the bytes.
func Open(stored []byte) (*Segment, error) {
	if len(stored) < 3 || stored[0] != edition || stored[2] > 1 {
		return nil, fmt.Errorf("%w: it starts with %x", ErrMalformed, stored[:min(3, len(stored))])
	}
	s, head := &Segment{Shape: Shape{stored[1], stored[2] == 1}, valueStarts: []int{0}}, numbers{rest: stored[3:]}
	s.entries = head.upTo(MaxEntries)
	s.terms, s.rowCount = head.upTo(Fields*s.entries), head.upTo(s.entries)
	values := 0
	for range head.upTo(s.entries) {
		values += head.upTo(s.entries - values)
		s.valueStarts = append(s.valueStarts, values)
	}
	s.blocks.Store(s.newBlocks())
	s.parts = make([]part, s.partCount())
	size := 0
	for i := range s.parts {
		s.parts[i] = part{uint32(size), uint32(head.upTo(len(stored) - size)), uint32(head.upTo(maxPartBytes))}
		size += int(s.parts[i].stored)
	}
	if head.broken || s.terms == 0 || s.rowCount == 0 || size != len(head.rest) {
		return nil, fmt.Errorf("%w: its head does not describe its %d bytes", ErrMalformed, len(stored))
	}
	for i := range s.parts {
		s.parts[i].start += uint32(len(stored) - size)
	}
	return s, nil
}

// buffers hold parts while they are neither stored nor decoded.
var buffers = sync.Pool{New: func() any { return new([]byte) }}

// decodePart gives a part's plain bytes to a function, which reports whether they make sense.
func (r *Reader) decodePart(i int, decode func(plain []byte) bool) {
	if r.err != nil {
		return
	}
	stored, err := r.source.Stored()
	if err != nil {
		r.err = err
		return
	}
	p := r.segment.parts[i]
	if len(stored) < int(p.start)+int(p.stored) {
		r.err = fmt.Errorf("%w: it ends within part %d", ErrMalformed, i)
		return
	}
	plain := stored[p.start:][:p.stored]
	if p.plain != p.stored {
		buffer := buffers.Get().(*[]byte)
		defer buffers.Put(buffer)
		// The decompressor is quicker with a little room to spare.
		if room := int(p.plain) + 64; cap(*buffer) < room {
			*buffer = make([]byte, room)
		}
		plain, err = decompressor().DecodeAll(plain, (*buffer)[:0])
	}
	if err != nil || len(plain) != int(p.plain) || !decode(plain) {
		r.err = errors.Join(fmt.Errorf("%w: part %d cannot be decoded", ErrMalformed, i), err)
	}
}
