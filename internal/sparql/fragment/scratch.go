package fragment

import (
	"sync"
	"unsafe"
)

// maxPooledScratch is the most bytes that are kept for another piece.
const maxPooledScratch = 4 << 20

// scratch is the integers of one piece. They are all given up together, so most pieces allocate nothing.
type scratch struct {
	numbers []uint32
	weights []int64
}

var scratchPool = sync.Pool{New: func() any { return new(scratch) }}

func (s *scratch) recycle() {
	s.numbers, s.weights = s.numbers[:0], s.weights[:0]
	if 4*cap(s.numbers)+8*cap(s.weights) <= maxPooledScratch {
		scratchPool.Put(s)
	}
}

// carve returns n elements with arbitrary values. It is never nil, since a nil column means an unbound variable.
func carve[T any](p *piece, slab *[]T, n int) []T {
	var element T
	p.hold(n * int(unsafe.Sizeof(element)))
	if *slab == nil || cap(*slab)-len(*slab) < n {
		*slab = make([]T, 0, max(n, min(2*cap(*slab), maxPooledScratch/16), 1<<10))
	}
	start := len(*slab)
	*slab = (*slab)[:start+n]
	return (*slab)[start : start+n : start+n]
}

func (p *piece) numbers(n int) []uint32 { return carve(p, &p.scratch.numbers, n) }

func (p *piece) weights(n int) []int64 { return carve(p, &p.scratch.weights, n) }

// ones returns n weights of 1.
func (p *piece) ones(n int) []int64 {
	weights := p.weights(n)
	for i := range weights {
		weights[i] = 1
	}
	return weights
}

// repeated returns n copies of a number.
func (p *piece) repeated(value uint32, n int) []uint32 {
	numbers := p.numbers(n)
	if value == 0 {
		clear(numbers)
		return numbers
	}
	for i := range numbers {
		numbers[i] = value
	}
	return numbers
}

// ascending returns the n numbers from first on.
func (p *piece) ascending(first, n int) []uint32 {
	numbers := p.numbers(n)
	for i := range numbers {
		numbers[i] = uint32(first + i)
	}
	return numbers
}

// picked returns the elements at some indexes.
func (p *piece) picked(from, indexes []uint32) []uint32 {
	numbers := p.numbers(len(indexes))
	for i, at := range indexes {
		numbers[i] = from[at]
	}
	return numbers
}

// push is append for a list whose length is not known ahead.
func (p *piece) push(list []uint32, value uint32) []uint32 {
	if len(list) == cap(list) {
		list = append(p.numbers(2*len(list) + 64)[:0], list...)
	}
	return append(list, value)
}
