// Package pht is the overflow trie of the Atlas index: a prefix hash tree whose
// leaves are shards. It does no IO.
//
// A node covers a span of keys. A fork parts its span at a pivot: the span's
// binary midpoint where that shares the keys fairly, as in a plain trie, and
// otherwise the shortest key that does. So a run of keys with a long common
// prefix costs one fork, not a chain of empty leaves.
package pht

import (
	"bytes"
	"fmt"
	"math/bits"
	"slices"

	"github.com/triplemesh/triplemesh/internal/storage/region"
)

const rootBytes = 2

// Label names a trie node: a key space, a root within it, and the path from that
// root, a bit for each fork, followed by a 1 bit and zeros to fill the byte.
type Label []byte

func rootLabel(space, root byte) Label { return Label{space, root, 0x80} }

func (l Label) valid() bool { return len(l) > rootBytes && l[len(l)-1] != 0 }

// Depth returns the number of forks above the node.
func (l Label) Depth() int { return 8*(len(l)-rootBytes) - bits.TrailingZeros8(l[len(l)-1]) - 1 }

func (l Label) bit(i int) byte { return l[rootBytes+i/8] >> (7 - i%8) & 1 }

// extend returns the label of a child. It may reuse l's bytes.
func (l Label) extend(side byte) Label {
	last := len(l) - 1
	end := l[last] & -l[last]
	if side == 0 {
		l[last] &^= end
	}
	if end == 1 {
		return append(l, 0x80)
	}
	l[last] |= end >> 1
	return l
}

func (l Label) child(side byte) Label { return slices.Clone(l).extend(side) }

// String returns the root's number and the path, such as "5/0110".
func (l Label) String() string {
	if !l.valid() {
		return "?"
	}
	text := fmt.Appendf(nil, "%d/", l[1])
	for i := range l.Depth() {
		text = append(text, '0'+l.bit(i))
	}
	return string(text)
}

// midpoint returns the key of fewest bits that parts a span.
func midpoint(s region.Span) []byte {
	highest := bytes.Clone(bytes.TrimRight(s.Hi, "\x00"))
	highest[len(highest)-1]--
	return firstDifference(s.Lo, highest, 0xff)
}

// firstDifference returns the bits that two keys share, then a 1. It pads the
// lower key with zeros, and the higher with the given byte.
func firstDifference(lower, higher []byte, pad byte) []byte {
	var shared []byte
	for i := 0; i <= max(len(lower), len(higher)); i++ {
		a, b := byte(0), pad
		if i < len(lower) {
			a = lower[i]
		}
		if i < len(higher) {
			b = higher[i]
		}
		if a != b {
			return append(shared, b&(0xff<<(bits.Len8(a^b)-1)))
		}
		shared = append(shared, a)
	}
	return higher
}

func side(key, pivot []byte) byte {
	if bytes.Compare(key, pivot) < 0 {
		return 0
	}
	return 1
}

func half(s region.Span, pivot []byte, side byte) region.Span {
	if side == 0 {
		return region.Span{Lo: s.Lo, Hi: pivot}
	}
	return region.Span{Lo: pivot, Hi: s.Hi}
}
