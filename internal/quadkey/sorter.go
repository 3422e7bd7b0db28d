package quadkey

import (
	"slices"
	"strings"

	"github.com/triplemesh/triplemesh/internal/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// Sorter gives the entries of many changes in key order, without ever comparing
// keys: it ranks the distinct terms once, and then sorts by ranks. The zero value is empty.
type Sorter struct {
	ids   map[rdf.Term]uint32
	terms []rdf.Term
	// columns hold each change's terms by position, and puts whether it is a put.
	columns [4][]uint32
	puts    []uint32
	size    int
}

// What a Sorter needs, at its peak, besides the text of the terms.
const (
	bytesPerChange = 36
	bytesPerTerm   = 120
)

// Add takes in a put or a delete of a valid quad.
func (s *Sorter) Add(q rdf.Quad, put bool) {
	for at, t := range [...]rdf.Term{q.S, q.P, q.O, q.G} {
		column := s.columns[at]
		if last := len(column) - 1; last >= 0 && s.terms[column[last]] == t {
			s.columns[at] = append(column, column[last])
		} else {
			s.columns[at] = append(column, s.intern(t))
		}
	}
	s.puts = append(s.puts, 0)
	if s.size += bytesPerChange; put {
		s.puts[len(s.puts)-1] = 1
	}
}

func (s *Sorter) intern(t rdf.Term) uint32 {
	id, known := s.ids[t]
	if !known {
		if s.ids == nil {
			s.ids = map[rdf.Term]uint32{}
		}
		t, id = rdf.Term(strings.Clone(string(t))), uint32(len(s.terms))
		s.ids[t], s.terms = id, append(s.terms, t)
		s.size += bytesPerTerm + len(t) + 2*min(len(t), maxInlineBytes)
	}
	return id
}

// Size estimates the bytes that the Sorter needs for what it has taken in.
func (s *Sorter) Size() int { return s.size }

// Run is the entries of one space, in key order. Of a put and a delete of one
// quad it has the put.
type Run struct {
	sorter   *Sorter
	ordering *ordering
	objects  []rdf.Term
	long     []bool
	order    []uint32
	key      []byte
}

// Len returns the number of entries.
func (r *Run) Len() int { return len(r.order) }

// At returns an entry. Its bytes last until the next call.
func (r *Run) At(i int) (key, value []byte, live bool) {
	s, change := r.sorter, r.order[i]
	object := s.columns[source.Object][change]
	var fields [4]rdf.Term
	for f, at := range r.ordering.fields {
		if fields[f] = r.objects[object]; at != source.Object {
			fields[f] = s.terms[s.columns[at][change]]
		}
	}
	r.key = r.ordering.appendKey(r.key[:0], fields[0], fields[1], fields[2], fields[3])
	if live = s.puts[change] == 1; live && r.ordering.keepsText && r.long[object] {
		value = []byte(s.terms[object])
	}
	return r.key, value, live
}

// Runs visits each space's entries, until visit fails. The Sorter takes no more changes afterwards.
func (s *Sorter) Runs(visit func(*Run) error) error {
	s.ids = nil
	var spellings [3][]rdf.Term
	for i := range spellings {
		spellings[i] = make([]rdf.Term, len(s.terms))
	}
	long := make([]bool, len(s.terms))
	var scratch []byte
	for _, id := range s.columns[source.Object] {
		if spellings[asShort][id] == "" {
			for i, spelled := range spell(s.terms[id], &scratch) {
				spellings[i][id] = spelled
			}
			long[id] = IsReference(spellings[asShort][id])
		}
	}
	names := rank(s.terms, s.columns[source.Subject], s.columns[source.Predicate], s.columns[source.Graph])
	var objects [3]ranking
	for i, spelled := range spellings {
		objects[i] = rank(spelled, s.columns[source.Object])
	}
	order, spare := make([]uint32, len(s.puts)), make([]uint32, len(s.puts))
	for i := range orderings {
		o := &orderings[i]
		order = order[:0]
		for change, id := range s.columns[source.Object] {
			if spellings[o.object][id] != "" {
				order = append(order, uint32(change))
			}
		}
		// Stable sorts from the last field to the first.
		for f, at := range slices.Backward(o.fields[:]) {
			ranks, terms := names, s.terms
			if at == source.Object {
				ranks, terms = objects[o.object], spellings[o.object]
			}
			if f == 0 && o.space != CAN {
				ranks = ranks.byHash(terms)
			}
			order, spare = ranks.sort(order, spare, s.columns[at]), order
		}
		if err := visit(&Run{sorter: s, ordering: o, objects: spellings[o.object], long: long, order: s.distinct(order)}); err != nil {
			return err
		}
	}
	return nil
}

// distinct keeps one of each quad's changes, which are next to each other.
func (s *Sorter) distinct(order []uint32) []uint32 {
	kept := order[:0]
	for _, change := range order {
		last := len(kept) - 1
		same := last >= 0
		for at := 0; same && at < len(s.columns); at++ {
			same = s.columns[at][change] == s.columns[at][kept[last]]
		}
		if !same {
			kept = append(kept, change)
		} else if s.puts[change] == 1 {
			kept[last] = change
		}
	}
	return kept
}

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

// rank orders the terms that occur in the columns.
func rank(terms []rdf.Term, columns ...[]uint32) ranking {
	used := make([]bool, len(terms))
	var ids []uint32
	for _, column := range columns {
		for _, id := range column {
			if !used[id] {
				used[id], ids = true, append(ids, id)
			}
		}
	}
	slices.SortFunc(ids, func(a, b uint32) int { return strings.Compare(string(terms[a]), string(terms[b])) })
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

// sort is a counting sort of changes, by their terms in a column, into spare.
func (r ranking) sort(changes, spare, column []uint32) []uint32 {
	starts := make([]uint32, len(r.ids)+1)
	for _, change := range changes {
		starts[r.ranks[column[change]]+1]++
	}
	for i := 1; i < len(starts); i++ {
		starts[i] += starts[i-1]
	}
	spare = spare[:len(changes)]
	for _, change := range changes {
		place := &starts[r.ranks[column[change]]]
		spare[*place] = change
		*place++
	}
	return spare
}
