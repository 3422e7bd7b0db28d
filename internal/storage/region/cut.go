package region

import (
	"bytes"
	"slices"

	"github.com/triplemesh/triplemesh/protocol"
)

// Dimensions is the number of fields in a key that can be cut.
const Dimensions = 4

// Fields is a key without its space byte, parted at its first three zero bytes.
type Fields [Dimensions][]byte

// Split returns a key's fields. Those that it lacks are empty.
func Split(key []byte) (f Fields) {
	if len(key) == 0 {
		return f
	}
	rest := key[1:]
	for d := range Dimensions - 1 {
		end := bytes.IndexByte(rest, 0)
		if end < 0 {
			f[d] = rest
			return f
		}
		f[d], rest = rest[:end], rest[end+1:]
	}
	f[Dimensions-1] = rest
	return f
}

// Compare orders two keys field by field, starting at a dimension and wrapping.
func (f *Fields) Compare(other *Fields, dimension uint32) int {
	for i := range uint32(Dimensions) {
		d := (dimension + i) % Dimensions
		if c := bytes.Compare(f[d], other[d]); c != 0 {
			return c
		}
	}
	return 0
}

// Fence tests keys against cuts. The zero value admits every key.
type Fence []limit

type limit struct {
	bound     Fields
	dimension uint32
	upper     bool
}

// NewFence returns the fence of the keys within all the cuts. It keeps only the
// tightest cut on each side of each dimension.
func NewFence(cuts ...[]*protocol.Cut) Fence {
	var fence Fence
	for _, cut := range slices.Concat(cuts...) {
		l := limit{Split(cut.GetBound()), cut.GetDimension() % Dimensions, cut.GetUpper()}
		i := slices.IndexFunc(fence, func(o limit) bool { return o.dimension == l.dimension && o.upper == l.upper })
		if i < 0 {
			fence = append(fence, l)
		} else if (l.bound.Compare(&fence[i].bound, l.dimension) > 0) == l.upper {
			fence[i] = l
		}
	}
	return fence
}

// Admits reports whether the key lies within the fence.
func (f Fence) Admits(key []byte) bool {
	if len(f) == 0 {
		return true
	}
	fields := Split(key)
	for i := range f {
		if l := &f[i]; (fields.Compare(&l.bound, l.dimension) >= 0) != l.upper {
			return false
		}
	}
	return true
}

// Skip returns a key above the given one such that the fence admits nothing in
// between, or nil if it knows of none. It uses the first two dimensions, which
// agree with the order of keys.
func (f Fence) Skip(key []byte) []byte {
	fields := Split(key)
	graph := key[:min(len(key), 2+len(fields[0]))]
	for i := range f {
		l := &f[i]
		c := bytes.Compare(fields[l.dimension], l.bound[l.dimension])
		switch {
		case l.dimension > 1:
		case l.dimension == 0 && l.upper && fields.Compare(&l.bound, 0) < 0:
			return append(key[:1:1], bytes.Join(l.bound[:], []byte{0})...)
		case l.dimension == 0 && !l.upper && fields.Compare(&l.bound, 0) >= 0:
			return Prefix(key[:1]).Hi
		case l.dimension == 1 && l.upper && c < 0:
			return slices.Concat(graph, l.bound[1])
		case l.dimension == 1 && !l.upper && c > 0:
			return Prefix(graph).Hi
		}
	}
	return nil
}

// Shut reports whether two of the fence's cuts leave no key between them.
func (f Fence) Shut() bool {
	for i := range f {
		for j := range f {
			lo, hi := &f[i], &f[j]
			if lo.upper && !hi.upper && lo.dimension == hi.dimension && lo.bound.Compare(&hi.bound, lo.dimension) >= 0 {
				return true
			}
		}
	}
	return false
}

// SameBound reports whether two cuts are sides of one bound.
func SameBound(a, b *protocol.Cut) bool {
	return a.GetDimension() == b.GetDimension() && bytes.Equal(a.GetBound(), b.GetBound())
}

func sameCut(a, b *protocol.Cut) bool { return SameBound(a, b) && a.GetUpper() == b.GetUpper() }
