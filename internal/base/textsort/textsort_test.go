package textsort

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

func TestSortAgreesWithComparingStrings(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, n := range []int{0, 1, 2, fewItems, manyItems - 1, manyItems, 5000} {
		texts, indexes := make([]string, n), make([]uint32, n)
		for i := range texts {
			texts[i], indexes[i] = strings.Repeat("http://x", random.IntN(3)), uint32(i)
			for range random.IntN(12) {
				texts[i] += []string{"\x01", "a", "b", "\xff"}[random.IntN(4)]
			}
		}
		Sort(indexes, texts)
		var got []string
		for _, i := range indexes {
			got = append(got, texts[i])
		}
		if want := slices.Sorted(slices.Values(texts)); !slices.Equal(got, want) {
			t.Errorf("%d texts came out as %q", n, got)
		}
	}
}
