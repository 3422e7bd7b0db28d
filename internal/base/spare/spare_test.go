package spare

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestArraysComeZeroedAndApart(t *testing.T) {
	var pool Pool[byte]
	random := rand.New(rand.NewPCG(1, 2))
	var held [8][]byte
	for range 400 {
		i := random.IntN(len(held))
		if slices.ContainsFunc(held[i], func(b byte) bool { return b != byte(i+1) }) {
			t.Fatal("an array was changed while it was held")
		}
		n := random.IntN(4 * minBytes)
		switch random.IntN(3) {
		case 0:
			pool.Give(held[i])
			held[i] = pool.Take(n)
		case 1:
			held[i] = pool.Zeros(held[i], n)
		default:
			before := slices.Clone(held[i])
			held[i] = pool.Grow(held[i], n)
			if !slices.Equal(held[i], before) || cap(held[i]) < len(before)+n {
				t.Fatalf("%d values, grown by %d, have changed or lack room", len(before), n)
			}
			continue
		}
		if !slices.Equal(held[i], make([]byte, n)) {
			t.Fatalf("asked for %d zeros, and got %d values or others", n, len(held[i]))
		}
		for at := range held[i] {
			held[i][at] = byte(i + 1)
		}
	}
}

func TestSizesAtTheLimits(t *testing.T) {
	var pool Pool[byte]
	for _, n := range []int{0, minBytes - 1, minBytes, maxBytes - 1, maxBytes, maxBytes + 1} {
		values := pool.Take(n)
		if len(values) != n || cap(values) > n+n/4 {
			t.Errorf("asked for %d, and got %d with room for %d", n, len(values), cap(values))
		}
		pool.Give(values)
	}
}
