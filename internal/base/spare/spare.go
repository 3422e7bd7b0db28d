// Package spare lets large arrays serve one query after another, since fresh memory is slow to touch.
package spare

import (
	"math/bits"
	"sync"
	"unsafe"
)

// Arrays of minBytes to maxBytes are kept, for as long as a sync.Pool keeps anything.
const (
	minBytes = 8 << 10
	maxBits  = 23
	maxBytes = 1 << maxBits
)

// Pool holds zeroed arrays, in four sizes for each power of two. The zero value is ready, and it is safe for concurrent use.
type Pool[T any] struct{ sizes [4 * (maxBits + 1)]sync.Pool }

func (*Pool[T]) keeps(n int) bool {
	bytes := n * int(unsafe.Sizeof(*new(T)))
	return bytes >= minBytes && bytes <= maxBytes
}

// sizeWithin numbers the largest size that n values fill, and returns the size after it.
func sizeWithin(n int) (number, next int) {
	shift := max(0, bits.Len(uint(n))-3)
	return 4*shift + n>>shift, (n>>shift + 1) << shift
}

// Take returns n zero values.
func (p *Pool[T]) Take(n int) []T {
	if !p.keeps(n) {
		return make([]T, n)
	}
	tooSmall, size := sizeWithin(n - 1)
	if kept, ok := p.sizes[tooSmall+1].Get().(*[]T); ok {
		return (*kept)[:n]
	}
	return make([]T, n, size)
}

// Give ends the use of a slice, up to its capacity. It wipes even one too small to keep, so that tests on little data show a use that comes too late.
func (p *Pool[T]) Give(values []T) {
	if cap(values) <= minBytes || p.keeps(cap(values)) {
		clear(values[:cap(values)])
	}
	if p.keeps(cap(values)) {
		number, _ := sizeWithin(cap(values))
		p.sizes[number].Put(new(values))
	}
}

// Grow makes room for n more values. If they have to move, it at least doubles the room, and gives the old slice up.
func (p *Pool[T]) Grow(values []T, n int) []T {
	if cap(values)-len(values) >= n {
		return values
	}
	return p.move(values, len(values)+max(n, len(values)))
}

func (p *Pool[T]) move(values []T, room int) []T {
	moved := append(p.Take(room)[:0], values...)
	p.Give(values)
	return moved
}

// Zeros returns n zero values in place of a slice, in its memory if that is enough.
func (p *Pool[T]) Zeros(old []T, n int) []T {
	if cap(old) < n {
		p.Give(old)
		return p.Take(n)
	}
	clear(old[:n])
	return old[:n]
}
