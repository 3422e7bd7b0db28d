package segment

import (
	"encoding/binary"
	"math"
	"math/bits"
	"slices"
	"strings"
	"unsafe"
)

// Each kind of part has a function that appends it, and one that decodes it and reports whether it made sense.

func appendNumbers(dst []byte, values ...int) []byte {
	for _, v := range values {
		dst = binary.AppendUvarint(dst, uint64(v))
	}
	return dst
}

// numbers reads uvarints. Once it is broken, they are all 0.
type numbers struct {
	rest   []byte
	broken bool
}

func (n *numbers) next() uint64 {
	if len(n.rest) > 0 && n.rest[0] < 0x80 {
		v := n.rest[0]
		n.rest = n.rest[1:]
		return uint64(v)
	}
	v, size := binary.Uvarint(n.rest)
	if size <= 0 {
		*n = numbers{broken: true}
		return 0
	}
	n.rest = n.rest[size:]
	return v
}

func (n *numbers) upTo(limit int) int {
	v := n.next()
	if v > uint64(limit) {
		*n = numbers{broken: true}
		return 0
	}
	return int(v)
}

func (n *numbers) endedWell() bool { return !n.broken && len(n.rest) == 0 }

func appendRowLengths(dst []byte, starts []uint16) []byte {
	for row := 1; row < len(starts); row++ {
		dst = binary.AppendUvarint(dst, uint64(starts[row]-starts[row-1]))
	}
	return dst
}

func decodeRowLengths(plain []byte, starts []uint16, entries int) bool {
	lengths, start := numbers{rest: plain}, 0
	for row := 1; row < len(starts); row++ {
		length := lengths.upTo(entries - start)
		if length == 0 {
			return false
		}
		start += length
		starts[row] = uint16(start)
	}
	return lengths.endedWell() && start == entries
}

func appendHashes(dst []byte, hashes []uint32) []byte {
	var previous uint32
	for _, hash := range hashes {
		dst, previous = binary.AppendUvarint(dst, uint64(hash-previous)), hash
	}
	return dst
}

func decodeHashes(plain []byte, hashes []uint32) bool {
	steps, hash := numbers{rest: plain}, uint32(0)
	for row := range hashes {
		hash += uint32(steps.next())
		hashes[row] = hash
	}
	return steps.endedWell()
}

// appendVersions writes each XORed with the one before.
func appendVersions(dst []byte, distinct []uint64) []byte {
	var previous uint64
	for _, version := range distinct {
		dst, previous = binary.AppendUvarint(dst, version^previous), version
	}
	return dst
}

func decodeVersions(plain []byte, entries int) (distinct []uint64, ok bool) {
	changes, version := numbers{rest: plain}, uint64(0)
	for len(changes.rest) > 0 && len(distinct) < entries {
		version ^= changes.next()
		distinct = append(distinct, version)
	}
	return distinct, changes.endedWell() && len(distinct) > 0
}

// A column that is not empty starts with one of these. A constant one then has its value in two bytes, low first. The others have
// the low bytes of all their numbers and then the high bytes, which compress better apart. Steps are zigzag coded.
const (
	constantColumn = iota
	columnOfValues
	columnOfSteps
)

func zigzag(step uint16) uint16   { return step<<1 ^ uint16(int16(step)>>15) }
func unzigzag(code uint16) uint16 { return code>>1 ^ -(code & 1) }

func appendColumn(dst []byte, column []uint16) []byte {
	if len(column) == 0 {
		return dst
	}
	if !slices.ContainsFunc(column, func(v uint16) bool { return v != column[0] }) {
		return binary.LittleEndian.AppendUint16(append(dst, constantColumn), column[0])
	}
	kind := cheaperKind(column)
	dst = append(append(dst, kind), make([]byte, 2*len(column))...)
	low, high := dst[len(dst)-2*len(column):], dst[len(dst)-len(column):]
	var previous uint16
	for i, v := range column {
		if kind == columnOfSteps {
			v, previous = zigzag(v-previous), v
		}
		low[i], high[i] = byte(v), byte(v>>8)
	}
	return dst
}

// cheaperKind compares the entropy of a column's bytes, as values and as steps.
func cheaperKind(column []uint16) byte {
	var values, steps [2][256]uint16
	var previous uint16
	for _, v := range column {
		step := zigzag(v - previous)
		values[0][byte(v)]++
		values[1][v>>8]++
		steps[0][byte(step)]++
		steps[1][step>>8]++
		previous = v
	}
	if concentration(&steps) > concentration(&values) {
		return columnOfSteps
	}
	return columnOfValues
}

// concentration is a constant less the entropy of some counts, in bits.
func concentration(planes *[2][256]uint16) (sum float64) {
	for plane := range planes {
		for _, count := range &planes[plane] {
			if count > 1 {
				sum += float64(count) * math.Log2(float64(count))
			}
		}
	}
	return sum
}

// decodeColumn fills a column, whose values must be below a limit.
func decodeColumn(plain []byte, column []uint16, limit int) bool {
	var highest uint16
	switch n := len(column); {
	case n == 0:
		return len(plain) == 0
	case len(plain) == 3 && plain[0] == constantColumn:
		highest = binary.LittleEndian.Uint16(plain[1:])
		for i := range column {
			column[i] = highest
		}
	case len(plain) == 1+2*n && (plain[0] == columnOfValues || plain[0] == columnOfSteps):
		low, high, stepped := plain[1:][:n], plain[1+n:][:n], plain[0] == columnOfSteps
		var previous uint16
		for i := range column {
			v := uint16(low[i]) | uint16(high[i])<<8
			if stepped {
				v = previous + unzigzag(v)
			}
			column[i], previous, highest = v, v, max(highest, v)
		}
	default:
		return false
	}
	return int(highest) < limit
}

func joinTexts(list []string) *texts {
	t := &texts{all: strings.Join(list, ""), bounds: make([]uint32, len(list)+1)}
	for i, text := range list {
		t.bounds[i+1] = t.bounds[i] + uint32(len(text))
	}
	return t
}

// appendTexts writes the total length of the texts, and then for each how many bytes it shares
// with the start of the one before, the number of its other bytes, and those.
func appendTexts(dst []byte, t *texts) []byte {
	dst = appendNumbers(dst, int(t.bounds[t.len()]-t.bounds[0]))
	previous := ""
	for i := range t.len() {
		text := t.at(i)
		shared := sharedPrefix(previous, text)
		dst = binary.AppendUvarint(binary.AppendUvarint(dst, uint64(shared)), uint64(len(text)-shared))
		dst, previous = append(dst, text[shared:]...), text
	}
	return dst
}

func sharedPrefix(a, b string) (n int) {
	for ; n+8 <= min(len(a), len(b)); n += 8 {
		if diff := binary.LittleEndian.Uint64([]byte(a[n:n+8])) ^ binary.LittleEndian.Uint64([]byte(b[n:n+8])); diff != 0 {
			return n + bits.TrailingZeros64(diff)/8
		}
	}
	for n < min(len(a), len(b)) && a[n] == b[n] {
		n++
	}
	return n
}

// decodeTexts fills a list whose bounds have been made.
func decodeTexts(plain []byte, t *texts) bool {
	in := numbers{rest: plain}
	// No text is longer than the plain bytes.
	all := make([]byte, 0, in.upTo(int(min(maxPartBytes, int64(len(plain))*int64(t.len())))))
	previous := 0
	for i := range t.len() {
		shared := in.upTo(len(all) - previous)
		others := in.upTo(cap(all))
		if in.broken || others > len(in.rest) || shared+others > cap(all)-len(all) {
			return false
		}
		start := len(all)
		all = append(append(all, all[previous:previous+shared]...), in.rest[:others]...)
		in.rest, previous, t.bounds[i+1] = in.rest[others:], start, uint32(len(all))
	}
	t.all = unsafe.String(unsafe.SliceData(all), len(all)) // nothing else refers to the bytes
	return in.endedWell() && len(all) == cap(all)
}
