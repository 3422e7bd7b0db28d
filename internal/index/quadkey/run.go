package quadkey

import (
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// Run is the entries of one space, in key order. Of a put and a delete of one
// quad it has the put. It belongs to one goroutine.
type Run struct {
	sorter   *Sorter
	ordering *ordering
	objects  []rdf.Term
	long     []bool
	order    []uint32
	// cues is nil except in a secondary index.
	cues *runCues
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
	if c := r.cues; c != nil {
		r.key = c.generation.appendKey(r.key[:0], c.byRank[c.ranks[i]], r.quad(r.order[i]))
		return r.key, nil, change.put
	}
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
