package pht

import (
	"bytes"
	"slices"

	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
)

// chainLength is the number of turns one way after which a path is taken for a
// chain, such as ever-growing keys leave behind.
const chainLength = 3

// Space is one key space's forest: Atlas's buckets, each the root of a trie.
type Space struct {
	// Byte starts the space's keys.
	Byte byte
	// RootBits is how many bits after that pick the bucket, up to 8.
	RootBits int
}

// Roots returns the space's first leaves, without IDs or holders.
func (s Space) Roots() []*protocol.Shard {
	roots := make([]*protocol.Shard, 1<<s.RootBits)
	for i := range roots {
		span := region.Prefix([]byte{s.Byte})
		if i > 0 {
			span.Lo = []byte{s.Byte, byte(i << (8 - s.RootBits))}
		}
		if i+1 < len(roots) {
			span.Hi = []byte{s.Byte, byte((i + 1) << (8 - s.RootBits))}
		}
		roots[i] = newLeaf(span, rootLabel(s.Byte, byte(i)), nil, nil)
	}
	return roots
}

// Lookup returns the leaf that holds a key according to the records that get
// fetches, or nil if one is missing. It searches over label lengths, doubling the
// step until it overshoots and then halving it. A record that outlived its node
// can mislead that search; with careful set, Lookup visits every fork instead.
func (s Space) Lookup(key []byte, careful bool, get func(Label) *protocol.TrieRecord) *protocol.Shard {
	var root byte
	if len(key) > 1 {
		root = key[1] >> (8 - s.RootBits)
	}
	fetch := func(label Label, notBefore uint64) *protocol.TrieRecord {
		r := get(label)
		if found, generation := Describe(r); !bytes.Equal(found, label) || generation < notBefore || !spanOf(r).Contains(key) {
			return nil
		}
		return r
	}
	at := fetch(rootLabel(s.Byte, root), 0)
	for step, overshot := 1, false; at.GetFork() != nil; {
		fork := at.GetFork()
		label := predict(fork, key, step)
		taken := label.Depth() - Label(fork.Label).Depth()
		next := fetch(label, fork.Generation)
		switch {
		case next == nil && taken == 1:
			return nil
		case next == nil:
			step, overshot = taken/2, true
		case careful:
			at = next
		case overshot:
			at, step, overshot = next, max(1, taken/2), taken > 1
		default:
			at, step = next, 2*taken
		}
	}
	return at.GetLeaf()
}

// predict returns the likeliest label of the key's node some steps below a fork,
// or of the fork's child if nothing suggests a longer one. The first step is certain.
func predict(fork *protocol.TrieFork, key []byte, steps int) Label {
	span, turn := region.Span{Lo: fork.Lo, Hi: fork.Hi}, side(key, fork.Pivot)
	label := slices.Clone(Label(fork.Label)).extend(turn)
	if bytes.Equal(fork.Pivot, midpoint(span)) {
		for span = half(span, fork.Pivot, turn); steps > 1; steps-- {
			pivot := midpoint(span)
			turn = side(key, pivot)
			label, span = label.extend(turn), half(span, pivot, turn)
		}
		return label
	}
	for i := 1; i <= chainLength; i++ {
		if label.Depth() < i || label.bit(label.Depth()-i) != turn {
			return label
		}
	}
	for ; steps > 1; steps-- {
		label = label.extend(turn)
	}
	return label
}
