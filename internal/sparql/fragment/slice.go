package fragment

// sliceBits is the precision of a slice's bounds.
const sliceBits = 30

// slice is a part of the matches of a fragment's leading patterns, from one fraction of them to another.
//
// Every operation treats each solution of its left side by itself, and a union those of both sides. So a subject
// with too many solutions for one piece can be evaluated slice by slice, with all the matches of the other patterns each time.
type slice struct{ from, width uint64 }

var wholeSlice = slice{width: 1 << sliceBits}

// of returns the slice's part of so many matches.
func (s slice) of(matches int) Range {
	return Range{int(s.from * uint64(matches) >> sliceBits), int((s.from + s.width) * uint64(matches) >> sliceBits)}
}

// next returns the slice that follows, which has no width at the end.
func (s slice) next() slice {
	from := s.from + s.width
	return slice{from, min(s.width, wholeSlice.width-from)}
}

// isDivisible reports whether it may have more than one of so many matches.
func (s slice) isDivisible(matches int) bool { return s.width*uint64(matches) > wholeSlice.width }
