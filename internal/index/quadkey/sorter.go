package quadkey

import (
	"cmp"
	"encoding/binary"
	"slices"
	"strings"

	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// Sorter gives the entries of many changes in key order, without ever comparing
// keys: it ranks the distinct terms once, and then sorts by ranks. The zero value is empty.
type Sorter struct {
	ids     map[rdf.Term]uint32
	terms   []rdf.Term
	changes []change
	size    int
}

// change is a put or a delete, with the IDs of its terms by position.
type change struct {
	terms [4]uint32
	put   bool
}

// What a Sorter needs, at its peak, besides the text of the terms.
const (
	bytesPerChange = 36
	bytesPerTerm   = 120
)

// Add takes in a put or a delete of a valid quad.
func (s *Sorter) Add(q rdf.Quad, put bool) {
	c := change{put: put}
	for at, t := range [...]rdf.Term{q.S, q.P, q.O, q.G} {
		if last := len(s.changes) - 1; last >= 0 && s.terms[s.changes[last].terms[at]] == t {
			c.terms[at] = s.changes[last].terms[at]
		} else {
			c.terms[at] = s.intern(t)
		}
	}
	s.changes, s.size = appendDoubling(s.changes, c), s.size+bytesPerChange
}

// appendDoubling copies a large slice far less often than append.
func appendDoubling[T any](list []T, item T) []T {
	if len(list) == cap(list) {
		list = slices.Grow(list, len(list))
	}
	return append(list, item)
}

func (s *Sorter) intern(t rdf.Term) uint32 {
	id, known := s.ids[t]
	if !known {
		if s.ids == nil {
			s.ids = map[rdf.Term]uint32{}
		}
		t, id = rdf.Term(strings.Clone(string(t))), uint32(len(s.terms))
		s.ids[t], s.terms = id, appendDoubling(s.terms, t)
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
	// key is the last one made, of the terms in last. Field f starts at ends[f].
	key  []byte
	last [4]uint32
	ends [5]int
	// fetched is how many entries have been fetched ahead, and sink keeps that from being optimised away.
	fetched int
	sink    byte
}

// fetchEntries is how many entries are fetched ahead at a time.
const fetchEntries = 128

// fetch pulls the next entries' terms into the cache. Each loop's loads are independent,
// so the processor waits for many at once, where At would wait for each in turn.
func (r *Run) fetch() {
	var ids [fetchEntries][4]uint32
	var terms [fetchEntries][2]rdf.Term
	order := r.order[r.fetched:min(r.fetched+fetchEntries, len(r.order))]
	for i, at := range order {
		ids[i] = r.sorter.changes[at].terms
	}
	for i := range order {
		terms[i] = [2]rdf.Term{r.sorter.terms[ids[i][source.Subject]], r.objects[ids[i][source.Object]]}
	}
	var sum byte
	for i := range order {
		s, o := terms[i][0], terms[i][1]
		sum += s[0] + s[len(s)-1] + o[0] + o[len(o)/2] + o[len(o)-1]
	}
	r.fetched, r.sink = r.fetched+len(order), sum
}

// Len returns the number of entries.
func (r *Run) Len() int { return len(r.order) }

// At returns an entry. Its bytes last until the next call.
func (r *Run) At(i int) (key, value []byte, live bool) {
	if i == r.fetched || i == 0 {
		r.fetched = i
		r.fetch()
	}
	s, change := r.sorter, &r.sorter.changes[r.order[i]]
	same := len(r.key) > 0
	for f, at := range r.ordering.Fields {
		id := change.terms[at]
		same = same && id == r.last[f]
		if same {
			continue
		}
		terms := s.terms
		if at == source.Object {
			terms = r.objects
		}
		r.key = r.ordering.appendTerm(r.key[:r.ends[f]], f, terms[id])
		r.last[f], r.ends[f+1] = id, len(r.key)
	}
	object := change.terms[source.Object]
	live = change.put
	if live && r.ordering.KeepsText && r.long[object] {
		value = []byte(s.terms[object])
	}
	return r.key, value, live
}

// Runs visits each space's entries, until visit fails. The Sorter takes no more changes afterwards.
func (s *Sorter) Runs(visit func(*Run) error) error {
	s.ids = nil
	var used [4][]bool
	for at := range used {
		used[at] = make([]bool, len(s.terms))
	}
	for _, c := range s.changes {
		for at, id := range c.terms {
			used[at][id] = true
		}
	}
	var spellings [keyspace.Spellings][]rdf.Term
	for i := range spellings {
		spellings[i] = make([]rdf.Term, len(s.terms))
	}
	long := make([]bool, len(s.terms))
	var scratch []byte
	for id, isObject := range used[source.Object] {
		if isObject {
			for i, spelled := range spell(s.terms[id], &scratch) {
				spellings[i][id] = spelled
			}
			long[id] = IsReference(spellings[keyspace.Short][id])
		}
	}
	var names [4]ranking
	var objects [keyspace.Spellings]ranking
	for _, at := range []source.Position{source.Subject, source.Predicate, source.Graph} {
		names[at] = rank(s.terms, func(id int) bool { return used[at][id] })
	}
	order, buffer, ranks := make([]uint32, len(s.changes)), make([]uint32, len(s.changes)), make([]uint32, len(s.changes))
	for i := range orderings {
		o := &orderings[i]
		spelled := spellings[o.Object]
		if objects[o.Object].ranks == nil {
			objects[o.Object] = rank(spelled, func(id int) bool { return spelled[id] != "" })
		}
		order = order[:0]
		for i := range s.changes {
			if o.Object != keyspace.Reversed || spelled[s.changes[i].terms[source.Object]] != "" {
				order = append(order, uint32(i))
			}
		}
		// Stable sorts from the last field to the first.
		for f, at := range slices.Backward(o.Fields[:]) {
			by, terms := names[at], s.terms
			if at == source.Object {
				by, terms = objects[o.Object], spelled
			}
			if len(by.ids) < 2 {
				continue
			}
			if f == 0 && o.Hashed {
				by = by.byHash(terms)
			}
			for i := range s.changes {
				ranks[i] = by.ranks[s.changes[i].terms[at]]
			}
			order, buffer = countingSort(order, buffer, ranks, len(by.ids)), order
		}
		if err := visit(&Run{sorter: s, ordering: o, objects: spelled, long: long, order: s.distinct(order)}); err != nil {
			return err
		}
	}
	return nil
}

// distinct keeps one of each quad's changes, which are next to each other.
func (s *Sorter) distinct(order []uint32) []uint32 {
	kept := order[:0]
	var last [4]uint32
	for _, i := range order {
		if c := &s.changes[i]; len(kept) == 0 || c.terms != last {
			kept, last = append(kept, i), c.terms
		} else if c.put {
			kept[len(kept)-1] = i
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

// rank orders the chosen terms.
func rank(terms []rdf.Term, chosen func(id int) bool) ranking {
	count := 0
	for id := range terms {
		if chosen(id) {
			count++
		}
	}
	items := make([]item, 0, count)
	for id := range terms {
		if chosen(id) {
			items = append(items, item{id: uint32(id)})
		}
	}
	sortFrom(0, items, terms)
	ids := make([]uint32, len(items))
	for i, it := range items {
		ids[i] = it.id
	}
	return newRanking(ids, len(terms))
}

// item is a term, with eight of its bytes at hand.
type item struct {
	bytes uint64
	id    uint32
}

// sortFrom orders distinct terms that share their first depth bytes and hold no
// zero byte. It takes eight bytes at a time, so it seldom has to fetch a term.
func sortFrom(depth int, items []item, terms []rdf.Term) {
	for i := range items {
		var next [8]byte
		text := terms[items[i].id]
		copy(next[:], text[min(depth, len(text)):])
		items[i].bytes = binary.BigEndian.Uint64(next[:])
	}
	slices.SortFunc(items, func(a, b item) int { return cmp.Compare(a.bytes, b.bytes) })
	for start, end := 0, 1; start < len(items); start, end = end, end+1 {
		for end < len(items) && items[end].bytes == items[start].bytes {
			end++
		}
		if end-start > 1 && byte(items[start].bytes) != 0 {
			sortFrom(depth+8, items[start:end], terms)
		}
	}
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
