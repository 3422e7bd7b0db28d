// Package textsort orders many strings that share long prefixes, as IRIs do.
package textsort

import (
	"cmp"
	"encoding/binary"
	"slices"
)

// Sort puts indexes of texts in the order of those texts, which must hold no zero byte.
func Sort[T ~string](indexes []uint32, texts []T) {
	items := make([]item, len(indexes))
	for i, index := range indexes {
		items[i].index = index
	}
	sortFrom(0, items, make([]item, len(items)), texts)
	for i, it := range items {
		indexes[i] = it.index
	}
}

// item is a text, with eight of its bytes at hand.
type item struct {
	bytes uint64
	index uint32
}

// sortFrom orders texts that share their first depth bytes. It takes eight bytes at a time, so it seldom has to fetch a text.
func sortFrom[T ~string](depth int, items, spare []item, texts []T) {
	for len(items) > 1 {
		var differences uint64
		for i := range items {
			items[i].bytes = eightBytes(string(texts[items[i].index]), depth)
			differences |= items[i].bytes ^ items[0].bytes
		}
		depth += 8
		if differences != 0 {
			sortItems(items, spare[:len(items)], differences)
			break
		}
		if byte(items[0].bytes) == 0 {
			return
		}
	}
	for start, end := 0, 1; start < len(items); start, end = end, end+1 {
		for end < len(items) && items[end].bytes == items[start].bytes {
			end++
		}
		if end-start > 1 && byte(items[start].bytes) != 0 {
			sortFrom(depth, items[start:end], spare, texts)
		}
	}
}

// eightBytes pads a text with zeros.
func eightBytes(text string, from int) uint64 {
	if from+8 <= len(text) {
		return binary.BigEndian.Uint64([]byte(text[from : from+8]))
	}
	var padded [8]byte
	copy(padded[:], text[min(from, len(text)):])
	return binary.BigEndian.Uint64(padded[:])
}

// Up to fewItems are sorted by insertion, and from manyItems on by counting.
const fewItems, manyItems = 24, 96

// sortItems orders items by their bytes, which agree wherever differences has no bit.
func sortItems(items, spare []item, differences uint64) {
	switch {
	case len(items) <= fewItems:
		for i := 1; i < len(items); i++ {
			it, at := items[i], i
			for ; at > 0 && items[at-1].bytes > it.bytes; at-- {
				items[at] = items[at-1]
			}
			items[at] = it
		}
	case len(items) < manyItems:
		slices.SortFunc(items, func(a, b item) int { return cmp.Compare(a.bytes, b.bytes) })
	default:
		from, to := items, spare
		for shift := 0; shift < 64; shift += 8 {
			if byte(differences>>shift) != 0 {
				countingSort(from, to, shift)
				from, to = to, from
			}
		}
		copy(items, from)
	}
}

func countingSort(from, to []item, shift int) {
	var starts [256]uint32
	for i := range from {
		starts[byte(from[i].bytes>>shift)]++
	}
	var sum uint32
	for digit, count := range &starts {
		starts[digit], sum = sum, sum+count
	}
	for _, it := range from {
		place := &starts[byte(it.bytes>>shift)]
		to[*place] = it
		*place++
	}
}
