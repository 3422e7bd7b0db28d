package writing

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/index/rowcodec"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/rdf"
)

// randomChunk also notes each entry's value, or "deleted", in want.
func randomChunk(random *rand.Rand, want map[string]string) []byte {
	var rows rowcodec.Writer
	var encoder quadkey.Encoder
	for range 2000 {
		q := rdf.Quad{S: rdf.IRI(fmt.Sprint("x:s", random.IntN(300))), P: rdf.IRI(fmt.Sprint("x:p", random.IntN(3)))}
		q.O = rdf.Literal(strings.Repeat(fmt.Sprint(random.IntN(10)), 1+300*random.IntN(2)))
		weight := random.Uint64N(2)
		put := weight == 1
		rows.AddQuad(weight, q)
		encoder.Keys(q, func(key, value []byte) {
			_, seen := want[string(key)]
			if put {
				want[string(key)] = string(value)
			} else if !seen {
				want[string(key)] = "deleted"
			}
		})
	}
	return chunkOf(rows.Bytes)
}

func TestSorterGivesTheSameEntriesWhateverItSpills(t *testing.T) {
	var file *os.File
	working := func() (_ Scratch, err error) {
		file, err = os.CreateTemp(t.TempDir(), "")
		return file, err
	}
	for _, c := range []struct {
		name          string
		create        func() (Scratch, error)
		limit         int
		taken, spills int
	}{
		{"in memory", working, sortBytes, 20, 0},
		{"with spills", working, 200 << 10, 20, 10},
		{"up to the limit of spills", working, 1, 16, 15},
		{"with no disk", nil, 1, 1, 0},
		{"with a disk that fails", func() (Scratch, error) { return nil, os.ErrPermission }, 1, 1, 0},
	} {
		t.Run(c.name, func(t *testing.T) {
			random, want := rand.New(rand.NewPCG(1, 2)), map[string]string{}
			s, taken := &sorter{limit: c.limit, maxSpills: 15, file: spillFile{create: c.create}}, 0
			for ; taken < 20 && !s.Full(); taken++ {
				if _, err := s.Take(randomChunk(random, want)); err != nil {
					t.Fatal(err)
				}
			}
			if taken != c.taken || len(s.spills) != c.spills {
				t.Errorf("took %d chunks and spilled %d times", taken, len(s.spills))
			}
			got := map[string]string{}
			err := s.Drain(func(run shard.Run, _, _ float64) error {
				var keys, sample []string
				step, err := run.Sample(100, func(key []byte, _ bool) { sample = append(sample, string(key)) })
				if covered := step * len(sample); err != nil || !slices.IsSorted(sample) || covered < run.Len()/2 || covered > run.Len()*3/2 {
					t.Errorf("%d samples, one in %d of %d: %v", len(sample), step, run.Len(), err)
				}
				return run.Each(func(key, value []byte, live bool) error {
					if len(keys) > 0 && keys[len(keys)-1] >= string(key) {
						return fmt.Errorf("%q is out of order", key)
					}
					keys, got[string(key)] = append(keys, string(key)), string(value)
					if !live {
						got[string(key)] = "deleted"
					}
					return nil
				})
			})
			if err != nil || !maps.Equal(got, want) {
				t.Errorf("got %d entries, which differ from the %d wanted: %v", len(got), len(want), err)
			}
			s.Close()
			if c.spills > 0 && file.Close() == nil {
				t.Error("the file was left open")
			}
		})
	}
}
