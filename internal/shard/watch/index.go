package watch

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/cespare/xxhash/v2"

	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
)

// last is the one field in which the Index knows ranges. In the others it knows single values, and takes any range for all of them.
const last = region.Dimensions - 1

// Index finds the boxes that hold a key, in time that grows with their number and only with the logarithm of the others'.
//
// A box's shape says which of its first fields are single values. The shape, those values and the range of the last field make an
// interval of strings. The intervals lie in one treap, in which each node knows the highest end below it.
// A key is sought once for each shape in use. The zero value is empty.
type Index struct {
	root *node
	// shapes counts the boxes of each, and crowds those that have one interval, by its hash.
	shapes [1 << last]int
	crowds map[uint64]int
}

type node struct {
	region.Span
	id          uint64
	priority    uint64
	highest     []byte
	left, right *node
}

func shapeOf(box *region.Box) (shape byte) {
	for d, field := range box[:last] {
		if len(field.Hi) == len(field.Lo)+1 && field.Hi[len(field.Lo)] == 0 && bytes.HasPrefix(field.Hi, field.Lo) {
			shape |= 1 << d
		}
	}
	return shape
}

// appendHead appends the shape and its fields, none of which has a zero byte in a key.
func appendHead(dst []byte, shape byte, fields *region.Fields) []byte {
	dst = append(dst, shape)
	for d := range last {
		if shape>>d&1 == 1 {
			dst = append(append(dst, fields[d]...), 0)
		}
	}
	return dst
}

func intervalOf(box *region.Box) region.Span {
	head := appendHead(nil, shapeOf(box), &region.Fields{box[0].Lo, box[1].Lo, box[2].Lo})
	if box[last].Hi == nil {
		return region.Prefix(head)
	}
	return region.Span{Lo: slices.Concat(head, box[last].Lo), Hi: slices.Concat(head, box[last].Hi)}
}

func hashOf(interval region.Span, seed uint64) uint64 {
	d := xxhash.NewWithSeed(seed)
	_, _ = d.Write(interval.Lo) // a digest never fails
	_, _ = d.Write(interval.Hi)
	return d.Sum64()
}

// Add puts in the boxes of an ID that is not there.
func (x *Index) Add(id uint64, boxes []region.Box) {
	if x.crowds == nil {
		x.crowds = map[uint64]int{}
	}
	for i := range boxes {
		interval := intervalOf(&boxes[i])
		x.root = x.root.insert(&node{Span: interval, id: id, priority: hashOf(interval, id), highest: interval.Hi})
		x.shapes[interval.Lo[0]]++
		x.crowds[hashOf(interval, 0)]++
	}
}

// Remove undoes an Add.
func (x *Index) Remove(id uint64, boxes []region.Box) {
	for i := range boxes {
		interval := intervalOf(&boxes[i])
		x.root = x.root.remove(&node{Span: interval, id: id})
		x.shapes[interval.Lo[0]]--
		crowd := hashOf(interval, 0)
		x.crowds[crowd]--
		if x.crowds[crowd] == 0 {
			delete(x.crowds, crowd)
		}
	}
}

// Crowd returns how many times the Index has a box.
func (x *Index) Crowd(box *region.Box) int { return x.crowds[hashOf(intervalOf(box), 0)] }

// Each visits the ID of each box that holds a key, and returns how many boxes it has looked at.
func (x *Index) Each(key []byte, visit func(id uint64)) (looked int) {
	fields := region.Split(key)
	point := make([]byte, 0, 256)
	for shape, count := range x.shapes {
		if count > 0 {
			point = append(appendHead(point[:0], byte(shape), &fields), fields[last]...)
			looked += x.root.each(point, visit)
		}
	}
	return looked
}

func (n *node) each(point []byte, visit func(id uint64)) (looked int) {
	for ; n != nil && bytes.Compare(point, n.highest) < 0; n = n.right {
		looked += 1 + n.left.each(point, visit)
		if bytes.Compare(point, n.Lo) < 0 {
			break
		}
		if bytes.Compare(point, n.Hi) < 0 {
			visit(n.id)
		}
	}
	return looked
}

func (n *node) compare(other *node) int {
	return cmp.Or(bytes.Compare(n.Lo, other.Lo), bytes.Compare(n.Hi, other.Hi), cmp.Compare(n.id, other.id))
}

// mended returns the node, with its highest end brought up to date.
func (n *node) mended() *node {
	n.highest = n.Hi
	for _, child := range [...]*node{n.left, n.right} {
		if child != nil && bytes.Compare(child.highest, n.highest) > 0 {
			n.highest = child.highest
		}
	}
	return n
}

func (n *node) insert(fresh *node) *node {
	switch {
	case n == nil:
		return fresh
	case fresh.priority > n.priority:
		fresh.left, fresh.right = n.split(fresh)
		return fresh.mended()
	case fresh.compare(n) < 0:
		n.left = n.left.insert(fresh)
	default:
		n.right = n.right.insert(fresh)
	}
	return n.mended()
}

// split parts a tree into the nodes below one, and the others.
func (n *node) split(at *node) (below, others *node) {
	if n == nil {
		return nil, nil
	}
	if n.compare(at) < 0 {
		n.right, others = n.right.split(at)
		return n.mended(), others
	}
	below, n.left = n.left.split(at)
	return below, n.mended()
}

func (n *node) remove(like *node) *node {
	if n == nil {
		return nil
	}
	switch order := like.compare(n); {
	case order < 0:
		n.left = n.left.remove(like)
	case order > 0:
		n.right = n.right.remove(like)
	default:
		return join(n.left, n.right)
	}
	return n.mended()
}

func join(below, above *node) *node {
	switch {
	case below == nil || above == nil:
		return cmp.Or(below, above)
	case below.priority > above.priority:
		below.right = join(below.right, above)
		return below.mended()
	}
	above.left = join(below, above.left)
	return above.mended()
}

// BoxesOf returns the boxes of a message. The fields that one lacks are free.
func BoxesOf(wire []*protocol.WatchBox) []region.Box {
	boxes := make([]region.Box, len(wire))
	for i, box := range wire {
		for d, field := range box.GetFields()[:min(len(box.GetFields()), region.Dimensions)] {
			if len(field.GetHi()) > 0 {
				boxes[i][d] = region.Span{Lo: field.Lo, Hi: field.Hi}
			}
		}
	}
	return boxes
}

// WireOf returns boxes as messages.
func WireOf(boxes []region.Box) []*protocol.WatchBox {
	wire := make([]*protocol.WatchBox, len(boxes))
	for i, box := range boxes {
		wire[i] = &protocol.WatchBox{}
		for _, field := range box {
			wire[i].Fields = append(wire[i].Fields, &protocol.WatchBox_Field{Lo: field.Lo, Hi: field.Hi})
		}
	}
	return wire
}
