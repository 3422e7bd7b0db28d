// Package memory is a source.Store kept in memory, written to be plainly right:
// tests run on it, and compare the swarm with it.
package memory

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

const defaultBatchSize = 1024

// Options configure a Store. The zero value works.
type Options struct {
	// BatchSize is the most quads that a cursor returns at once; 1024 if zero.
	BatchSize int
}

// Store is a set of quads. A cursor sees it as it is at the first call of Next.
type Store struct {
	options Options

	mu sync.RWMutex
	// log holds quads in the order they came, with the zero Quad for one deleted.
	log []rdf.Quad
	// places gives each present quad's place in log.
	places map[rdf.Quad]int
	// byTerm lists places in log by subject, by predicate and by object.
	byTerm [3]map[rdf.Term][]int
}

// New returns an empty store.
func New(options Options) *Store {
	options.BatchSize = cmp.Or(options.BatchSize, defaultBatchSize)
	s := &Store{options: options}
	s.rebuild()
	return s
}

// Read implements source.Store.
func (s *Store) Read() source.Source { return reader{s} }

// Write implements source.Store.
func (s *Store) Write() source.Write { return &write{store: s} }

// rebuild drops the gaps that deletes left.
func (s *Store) rebuild() {
	old := s.log
	s.log, s.places = nil, map[rdf.Quad]int{}
	s.byTerm = [3]map[rdf.Term][]int{{}, {}, {}}
	for _, q := range old {
		if q.S != "" {
			s.add(q)
		}
	}
}

func (s *Store) add(q rdf.Quad) {
	if _, present := s.places[q]; present {
		return
	}
	s.places[q] = len(s.log)
	for at, index := range s.byTerm {
		term := source.Position(at).Of(q)
		index[term] = append(index[term], len(s.log))
	}
	s.log = append(s.log, q)
}

func (s *Store) apply(deletes, puts []rdf.Quad) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, q := range deletes {
		if place, present := s.places[q]; present {
			s.log[place] = rdf.Quad{}
			delete(s.places, q)
		}
	}
	if len(s.log) > 2*len(s.places) {
		s.rebuild()
	}
	for _, q := range puts {
		s.add(q)
	}
}

// match appends the quads that a pattern selects, and counts the entries read.
func (s *Store) match(dst []rdf.Quad, pattern source.Triple) (quads []rdf.Quad, read int) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	var shortest []int
	indexed := false
	for at, term := range [...]rdf.Term{pattern.S, pattern.P, pattern.O} {
		if places := s.byTerm[at][term]; term != "" && (!indexed || len(places) < len(shortest)) {
			shortest, indexed = places, true
		}
	}
	if !indexed {
		return slices.DeleteFunc(append(dst, s.log...), func(q rdf.Quad) bool { return q.S == "" }), len(s.log)
	}
	for _, place := range shortest {
		if q := s.log[place]; pattern.Matches(q) {
			dst = append(dst, q)
		}
	}
	return dst, len(shortest)
}

var errEnded = errors.New("the write has already been committed or aborted")

type write struct {
	store         *Store
	puts, deletes []rdf.Quad
	ended         bool
}

func (w *write) Put(ctx context.Context, quads []rdf.Quad) error {
	return w.gather(ctx, &w.puts, quads)
}

func (w *write) Delete(ctx context.Context, quads []rdf.Quad) error {
	return w.gather(ctx, &w.deletes, quads)
}

func (w *write) gather(ctx context.Context, into *[]rdf.Quad, quads []rdf.Quad) error {
	if w.ended {
		return errEnded
	}
	for _, q := range quads {
		if err := q.Validate(); err != nil {
			return fmt.Errorf("%w: %w", source.ErrInvalid, err)
		}
	}
	*into = append(*into, quads...)
	return ctx.Err()
}

func (w *write) Commit(ctx context.Context, progress func(done, total int64)) error {
	if w.ended {
		return errEnded
	}
	defer w.Abort()
	if err := ctx.Err(); err != nil {
		return fault.Refusal(err)
	}
	w.store.apply(w.deletes, w.puts)
	if progress != nil {
		total := int64(len(w.deletes) + len(w.puts))
		progress(total, total)
	}
	return nil
}

func (w *write) Abort() { *w = write{ended: true} }
