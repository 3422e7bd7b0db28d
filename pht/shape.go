package pht

import (
	"bytes"
	"slices"

	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
)

// maxSplitDepth bounds the forks that one split makes, and so the size of its decision.
const maxSplitDepth = 6

func newLeaf(span region.Span, label Label, fork *protocol.TrieFork, holders []*protocol.Holder) *protocol.Shard {
	return &protocol.Shard{
		Region:  &protocol.Region{Lo: span.Lo, Hi: span.Hi},
		Place:   &protocol.TriePlace{Label: label, Fork: fork},
		Holders: holders,
	}
}

// Split returns leaves to replace one, with its holders. sample is evenly spaced
// keys of the leaf, in order and at least two, and a new leaf should get at most
// room of them. generation is the one that the new leaves will have.
func Split(leaf *protocol.Shard, generation uint64, sample [][]byte, room int) []*protocol.Shard {
	var leaves []*protocol.Shard
	var descend func(node *protocol.Shard, keys [][]byte, depth int)
	descend = func(node *protocol.Shard, keys [][]byte, depth int) {
		if len(keys) < 2 || depth > 0 && len(keys) <= room || depth == maxSplitDepth {
			leaves = append(leaves, node)
			return
		}
		span, label := region.SpanOf(node.Region), Label(node.Place.Label)
		pivot, below := choosePivot(span, keys)
		fork := &protocol.TrieFork{Label: label, Generation: generation, Lo: span.Lo, Pivot: pivot, Hi: span.Hi}
		descend(newLeaf(half(span, pivot, 0), label.child(0), node.Place.Fork, leaf.Holders), keys[:below], depth+1)
		descend(newLeaf(half(span, pivot, 1), label.child(1), fork, leaf.Holders), keys[below:], depth+1)
	}
	descend(leaf, sample, 0)
	return leaves
}

// choosePivot leaves about a third of the keys, or more, on each side.
func choosePivot(span region.Span, keys [][]byte) (pivot []byte, below int) {
	least := max(1, len(keys)/3)
	pivot = midpoint(span)
	below, _ = slices.BinarySearchFunc(keys, pivot, bytes.Compare)
	if below < least || len(keys)-below < least {
		pivot = firstDifference(keys[least-1], keys[len(keys)-least], 0)
		below, _ = slices.BinarySearchFunc(keys, pivot, bytes.Compare)
	}
	return pivot, below
}

// SiblingStart returns the first key of the sibling of a right child, and nil for any other leaf.
func SiblingStart(leaf *protocol.Shard) []byte {
	label := Label(leaf.Place.Label)
	if depth := label.Depth(); depth == 0 || label.bit(depth-1) == 0 {
		return nil
	}
	return leaf.Place.Fork.Lo
}

// Merge returns the leaf that replaces two siblings, or nil if they are not siblings.
func Merge(left, right *protocol.Shard, holders []*protocol.Holder) *protocol.Shard {
	if !bytes.Equal(SiblingStart(right), left.Region.Lo) || !bytes.Equal(left.Region.Hi, right.Region.Lo) {
		return nil
	}
	parent := Label(right.Place.Fork.Label)
	if !bytes.Equal(left.Place.Label, parent.child(0)) {
		return nil
	}
	return newLeaf(region.Span{Lo: left.Region.Lo, Hi: right.Region.Hi}, parent, left.Place.Fork, holders)
}

// Describe returns a record's label and generation. Of two records with one
// label, the higher generation is the newer. The label is nil if the record is malformed.
func Describe(r *protocol.TrieRecord) (Label, uint64) {
	label, generation := Label(r.GetLeaf().GetPlace().GetLabel()), r.GetLeaf().GetGeneration()
	span := spanOf(r)
	if fork := r.GetFork(); fork != nil {
		label, generation = fork.Label, fork.Generation
		if !span.Contains(fork.Pivot) || bytes.Equal(fork.Pivot, fork.Lo) {
			return nil, 0
		}
	}
	if !label.valid() || !region.Valid(&protocol.Region{Lo: span.Lo, Hi: span.Hi}) || span.Lo[0] != label[0] {
		return nil, 0
	}
	if leaf := r.GetLeaf(); leaf != nil && !isLeaf(leaf) {
		return nil, 0
	}
	return label, generation
}

// isLeaf reports whether a shard with a valid label has no cuts, and no fork or a sound one. A right child's is its parent.
func isLeaf(s *protocol.Shard) bool {
	label := Label(s.Place.Label)
	fork, _ := Describe(&protocol.TrieRecord{Node: &protocol.TrieRecord_Fork{Fork: s.Place.Fork}})
	isRight := label.Depth() > 0 && label.bit(label.Depth()-1) == 1
	if fork == nil {
		return len(s.Region.Cuts) == 0 && s.Place.Fork == nil && !isRight
	}
	return len(s.Region.Cuts) == 0 && (!isRight || bytes.Equal(fork.child(1), label))
}

func spanOf(r *protocol.TrieRecord) region.Span {
	if fork := r.GetFork(); fork != nil {
		return region.Span{Lo: fork.Lo, Hi: fork.Hi}
	}
	return region.SpanOf(r.GetLeaf().GetRegion())
}
