package column

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/triplemesh/triplemesh/rdf"
)

// randomBatch has absent columns, unbound rows, terms that its dictionaries hold twice, and sometimes weights.
func randomBatch(random *rand.Rand, width, rows, terms int) Batch {
	b := Batch{Rows: rows, Columns: make([]Column, width)}
	for i := range b.Columns {
		if random.IntN(8) == 0 {
			continue
		}
		c := Column{Dictionary: NewDictionary(0)}
		for range 1 + random.IntN(2*terms) {
			c.Dictionary.Add(rdf.IRI(fmt.Sprint("x:", random.IntN(terms))))
		}
		for range rows {
			c.IDs = append(c.IDs, ID(random.IntN(c.Dictionary.Len())))
		}
		b.Columns[i] = c
	}
	for row, weighted := 0, random.IntN(3) == 0; weighted && row < rows; row++ {
		b.Weights = append(b.Weights, 1+random.Int64N(1000))
	}
	return b
}

func spellKey(b Batch, row int) (key string) {
	for _, c := range b.Columns {
		key += string(c.Term(row)) + ","
	}
	return key
}

func spell(b Batch) (rows []string) {
	for row := range b.Rows {
		rows = append(rows, fmt.Sprint(spellKey(b, row), b.Weight(row)))
	}
	return rows
}

func TestKeySetAgreesWithAMap(t *testing.T) {
	for _, keptBits := range []int{32, 2, 0} {
		restore := ForceCollisions(keptBits)
		if distinct := Fingerprint("<x:a>") != Fingerprint("<x:b>"); keptBits == 0 && distinct {
			t.Error("fingerprints do not collide")
		}
		for seed := range uint64(40) {
			random := rand.New(rand.NewPCG(seed, 0))
			width, terms, rows := int(seed%4), 1+random.IntN(60), 200
			if keptBits == 32 && seed < 4 {
				terms, rows = 8*findGrain, 8*findGrain
			}
			set, want := NewKeySet(width, seed%3 == 0), map[string]int32{}
			for range 4 {
				b := randomBatch(random, width, random.IntN(rows), terms)
				found := set.Find(b)
				for row, number := range found {
					if known, ok := want[spellKey(b, row)]; ok && number != known || !ok && number != -1 {
						t.Fatalf("seed %d: found %s as %d", seed, spellKey(b, row), number)
					}
				}
				added, keys := set.Add(b), set.Keys()
				for row, number := range added {
					key := spellKey(b, row)
					if _, ok := want[key]; !ok {
						want[key] = int32(len(want))
					}
					if number != want[key] || spellKey(keys, int(number)) != key {
						t.Fatalf("seed %d: added %s as %d, want %d", seed, key, number, want[key])
					}
				}
				if !slices.Equal(set.Find(b), added) || set.Len() != len(want) {
					t.Fatalf("seed %d: what was added is not found", seed)
				}
			}
		}
		restore()
	}
}

func TestMemoComputesOnceForEachID(t *testing.T) {
	c, computed := Of("<x:a>", "<x:b>", "", "<x:a>", "<x:b>", "<x:b>"), 0
	var memo Memo
	for range 2 {
		lengths := memo.Map(c, func(ids []ID, results []uint32) {
			for i, id := range ids {
				results[i] = uint32(len(c.Dictionary.Term(id)))
				computed++
			}
		})
		if !slices.Equal(lengths, []uint32{5, 5, 0, 5, 5, 5}) || computed != 3 {
			t.Errorf("got %v after %d computations", lengths, computed)
		}
	}
}

func TestRowsSurviveCollectingAndEncoding(t *testing.T) {
	for seed := range uint64(100) {
		random := rand.New(rand.NewPCG(seed, 1))
		collector := Collector{Shares: seed%2 == 0}
		var want []string
		for range 4 {
			b := randomBatch(random, 3, random.IntN(40), 30)
			collector.Add(b.Slice(0, b.Rows/2))
			collector.Add(b.Slice(b.Rows/2, b.Rows))
			want = append(want, spell(b)...)
		}
		decoded, err := Decode(Append(nil, collector.Batch()))
		if err != nil || !slices.Equal(spell(decoded), want) {
			t.Fatalf("seed %d: got %v, want %v (%v)", seed, spell(decoded), want, err)
		}
	}
}

func FuzzDecode(f *testing.F) {
	for seed := range uint64(4) {
		encoded := Append(nil, randomBatch(rand.New(rand.NewPCG(seed, 2)), 2, 5, 3))
		f.Add(encoded)
		f.Add(encoded[:len(encoded)/2])
	}
	f.Fuzz(func(t *testing.T, encoded []byte) {
		b, err := Decode(encoded)
		if err != nil || b.Rows > len(encoded) {
			return
		}
		if again, err := Decode(Append(nil, b)); err != nil || !slices.Equal(spell(again), spell(b)) {
			t.Errorf("%v became %v (%v)", spell(b), spell(again), err)
		}
	})
}
