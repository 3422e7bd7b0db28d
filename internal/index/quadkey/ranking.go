package quadkey

import (
	"slices"

	"github.com/triplemesh/triplemesh/internal/base/textsort"
	"github.com/triplemesh/triplemesh/rdf"
)

// ranking orders some of the terms: ids lists them, and ranks gives each one's place in that list.
type ranking struct {
	ids, ranks []uint32
}

func newRanking(ids []uint32, terms int) ranking {
	r := ranking{ids, make([]uint32, terms)}
	for place, id := range ids {
		r.ranks[id] = uint32(place)
	}
	return r
}

// rank orders the chosen terms.
func rank(terms []rdf.Term, chosen func(id int) bool) ranking {
	count := 0
	for id := range terms {
		if chosen(id) {
			count++
		}
	}
	ids := make([]uint32, 0, count)
	for id := range terms {
		if chosen(id) {
			ids = append(ids, uint32(id))
		}
	}
	textsort.Sort(ids, terms)
	return newRanking(ids, len(terms))
}

// byHash returns the order of the same terms as the heads of keys.
func (r ranking) byHash(terms []rdf.Term) ranking {
	heads := make([]uint64, len(r.ids))
	for place, id := range r.ids {
		heads[place] = uint64(hash(terms[id]))<<32 | uint64(place)
	}
	slices.Sort(heads)
	ids := make([]uint32, len(heads))
	for i, head := range heads {
		ids[i] = r.ids[uint32(head)]
	}
	return newRanking(ids, len(terms))
}

// countingSort orders changes into buffer by their ranks, which are below limit. It is stable.
func countingSort(changes, buffer, ranks []uint32, limit int) []uint32 {
	starts := make([]uint32, limit+1)
	for _, change := range changes {
		starts[ranks[change]+1]++
	}
	for i := 1; i < len(starts); i++ {
		starts[i] += starts[i-1]
	}
	buffer = buffer[:len(changes)]
	for _, change := range changes {
		place := &starts[ranks[change]]
		buffer[*place] = change
		*place++
	}
	return buffer
}
