package watch

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/triplemesh/triplemesh/internal/storage/region"
)

func TestTheIndexFindsExactlyTheBoxesThatHoldAKey(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	word := func() []byte { return []byte([]string{"", "a", "aa", "ab", "b", "c"}[random.IntN(6)]) }
	var x Index
	all, hits := map[uint64][]region.Box{}, 0
	for range 5000 {
		id := random.Uint64N(200)
		if boxes, isIn := all[id]; isIn {
			x.Remove(id, boxes)
			delete(all, id)
			continue
		}
		for range 1 + random.IntN(2) {
			var box region.Box
			for d := range box {
				if random.IntN(2) == 0 {
					box[d] = region.Point(word())
				}
			}
			if random.IntN(2) == 0 {
				box[last] = region.Span{Lo: word(), Hi: append(word(), 'a')}
			}
			all[id] = append(all[id], box)
		}
		x.Add(id, BoxesOf(WireOf(all[id])))

		fields := region.Fields{word(), word(), word(), word()}
		var got, want []uint64
		x.Each(fmt.Appendf(nil, "C%s\x00%s\x00%s\x00%s", fields[0], fields[1], fields[2], fields[3]), func(id uint64) { got = append(got, id) })
		for _, id := range slices.Sorted(maps.Keys(all)) {
			for _, box := range all[id] {
				holds := true
				for d, field := range box {
					holds = holds && (field.Hi == nil || field.Contains(fields[d]))
				}
				if holds {
					want = append(want, id)
				}
			}
		}
		slices.Sort(got)
		if !slices.Equal(got, want) {
			t.Fatalf("%q is in %v, want %v", fields, got, want)
		}
		hits += len(want)
	}
	if hits == 0 {
		t.Error("no key was in any box")
	}
}

func TestRangesThatDoNotHoldAKeyAreNotTriedInTurn(t *testing.T) {
	value := func(i int) []byte { return fmt.Appendf(nil, "%05d", i) }
	for name, rangeOf := range map[string]func(i int) region.Span{
		"bands":       func(i int) region.Span { return region.Span{Lo: value(i), Hi: value(i + 1)} },
		"lower ends":  func(i int) region.Span { return region.Span{Lo: value(5000 + i), Hi: []byte("z")} },
		"higher ends": func(i int) region.Span { return region.Span{Hi: value(5001 - i%5000)} },
	} {
		var x Index
		for i := range 10_000 {
			x.Add(uint64(i), []region.Box{{2: region.Point([]byte("p")), last: rangeOf(i)}})
		}
		found := 0
		if looked := x.Each([]byte("Cg\x00s\x00p\x0005000"), func(uint64) { found++ }); found == 0 || found > 2 || looked > 60 {
			t.Errorf("of 10,000 %s, %d were tried to find %d", name, looked, found)
		}
	}
}
