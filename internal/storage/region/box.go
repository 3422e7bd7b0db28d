package region

import "bytes"

// Crosses reports whether a key in the box may lie on one side of a bound in a dimension.
func (b *Box) Crosses(bound *Fields, dimension uint32, upper bool) bool {
	for i := range uint32(Dimensions) {
		d := (dimension + i) % Dimensions
		switch wanted := b[d]; {
		case wanted.Hi == nil:
			return true
		case upper && endsAbove(wanted.Hi, bound[d]), !upper && bytes.Compare(wanted.Lo, bound[d]) < 0:
			return true
		case !wanted.Contains(bound[d]):
			return false
		}
	}
	return upper
}

// endsAbove reports whether some value lies above the given one and below hi.
func endsAbove(hi, value []byte) bool {
	next := len(hi) == len(value)+1 && hi[len(value)] == 0 && bytes.HasPrefix(hi, value)
	return !next && bytes.Compare(hi, value) > 0
}

// Meets reports whether the fence may admit a key in a box.
func (f Fence) Meets(b *Box) bool {
	for i := range f {
		if l := &f[i]; !b.Crosses(&l.bound, l.dimension, l.upper) {
			return false
		}
	}
	return true
}
