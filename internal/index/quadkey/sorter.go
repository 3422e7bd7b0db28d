package quadkey

import (
	"slices"
	"strings"

	"github.com/triplemesh/triplemesh/internal/base/cores"
	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// Sorter gives the entries of many changes in key order, without ever comparing
// keys: it ranks the distinct terms once, and then sorts by ranks. The zero value is empty.
type Sorter struct {
	// Fed is as in Encoder.
	Fed []Generation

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
	bytesPerChange = 56
	bytesPerTerm   = 120
	// bytesPerCuedByte is for each byte of a string, if a secondary index is fed.
	bytesPerCuedByte = 4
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
	if len(s.Fed) > 0 && source.IsString(q.O) {
		s.size += bytesPerCuedByte * len(q.O)
	}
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

// spelledGrain is how many terms one core spells at a time.
const spelledGrain = 1 << 13

// Runs returns each space's entries. It sorts on all cores. The Sorter takes no more changes afterwards.
func (s *Sorter) Runs() []*Run {
	s.ids = nil
	ranked := s.rankTerms()
	runs := make([]*Run, len(s.Fed)+len(orderings))
	s.inParallel(len(runs), func(i int) {
		// The secondary indexes take longest, so they start first.
		if i < len(s.Fed) {
			runs[i] = s.sortCued(s.Fed[i], ranked)
		} else {
			runs[i] = s.sort(&orderings[i-len(s.Fed)], ranked)
		}
	})
	return runs
}

// inParallel does some jobs that each take time in proportion to the changes.
func (s *Sorter) inParallel(jobs int, do func(job int)) {
	cores.Split(jobs, 1, min(jobs, cores.Workers(len(s.changes), spelledGrain)), func(_, from, to int) {
		for job := from; job < to; job++ {
			do(job)
		}
	})
}

// rankedTerms are a Sorter's terms in order: the names by position, and the objects in each spelling.
type rankedTerms struct {
	names     [4]ranking
	objects   [keyspace.Spellings]ranking
	spellings [keyspace.Spellings][]rdf.Term
	// long marks the objects that keys only refer to.
	long []bool
}

func (s *Sorter) rankTerms() *rankedTerms {
	var used [4][]bool
	for at := range used {
		used[at] = make([]bool, len(s.terms))
	}
	for _, c := range s.changes {
		for at, id := range c.terms {
			used[at][id] = true
		}
	}
	r := &rankedTerms{long: make([]bool, len(s.terms))}
	for i := range r.spellings {
		r.spellings[i] = make([]rdf.Term, len(s.terms))
	}
	cores.Split(len(s.terms), spelledGrain, cores.Workers(len(s.terms), spelledGrain), func(_, from, to int) {
		var scratch []byte
		for id := from; id < to; id++ {
			if used[source.Object][id] {
				for i, spelled := range spell(s.terms[id], &scratch) {
					r.spellings[i][id] = spelled
				}
				r.long[id] = IsReference(r.spellings[keyspace.Short][id])
			}
		}
	})
	named := []source.Position{source.Subject, source.Predicate, source.Graph}
	s.inParallel(len(r.objects)+len(named), func(job int) {
		if job < len(r.objects) {
			r.objects[job] = rank(r.spellings[job], func(id int) bool { return r.spellings[job][id] != "" })
		} else {
			at := named[job-len(r.objects)]
			r.names[at] = rank(s.terms, func(id int) bool { return used[at][id] })
		}
	})
	return r
}

// sort puts the changes in one ordering, by stable sorts from its last field to its first.
func (s *Sorter) sort(o *ordering, ranked *rankedTerms) *Run {
	spelled := ranked.spellings[o.Object]
	order, buffer, ranks := make([]uint32, 0, len(s.changes)), make([]uint32, len(s.changes)), make([]uint32, len(s.changes))
	for i := range s.changes {
		if o.Object != keyspace.Reversed || spelled[s.changes[i].terms[source.Object]] != "" {
			order = append(order, uint32(i))
		}
	}
	for f, at := range slices.Backward(o.Fields[:]) {
		by, terms := ranked.names[at], s.terms
		if at == source.Object {
			by, terms = ranked.objects[o.Object], spelled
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
	return &Run{sorter: s, ordering: o, objects: spelled, long: ranked.long, order: s.distinct(order)}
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
