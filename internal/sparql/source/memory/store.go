// Package memory is a source.Store kept in memory, written to be plainly right:
// tests run on it, and compare the swarm with it.
package memory

import (
	"cmp"
	"context"
	"errors"
	"fmt"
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

// Store is a set of quads, which keeps every state that it has had.
type Store struct {
	options Options

	mu sync.RWMutex
	// latest counts the commits. The empty store is the first.
	latest source.CommitID
	// log holds quads in the order they came.
	log []version
	// places gives each present quad's place in log.
	places map[rdf.Quad]int
	// byTerm lists places in log by subject, by predicate and by object.
	byTerm [3]map[rdf.Term][]int
}

// version is a quad, with the commits that added and removed it. The second is 0 while it is present.
type version struct {
	rdf.Quad
	added, removed source.CommitID
}

func (v version) isIn(state source.CommitID) bool {
	return v.added <= state && (v.removed == 0 || state < v.removed)
}

// New returns an empty store.
func New(options Options) *Store {
	options.BatchSize = cmp.Or(options.BatchSize, defaultBatchSize)
	return &Store{options: options, latest: 1, places: map[rdf.Quad]int{}, byTerm: [3]map[rdf.Term][]int{{}, {}, {}}}
}

// Read implements source.Store.
func (s *Store) Read() source.Snapshot { return s.reader() }

func (s *Store) reader() *reader {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return &reader{store: s, at: s.latest}
}

// Write implements source.Store. Any commit overtakes a write that has read before it.
func (s *Store) Write() source.Write { return &write{store: s} }

func (s *Store) apply(w *write) (source.Committed, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(w.puts)+len(w.deletes) == 0 {
		return source.Committed{}, nil
	}
	if w.reads != nil && w.reads.at != s.latest {
		return source.Committed{}, fault.ErrOvertaken
	}
	s.latest++
	done := source.Committed{ID: s.latest}
	put := make(map[rdf.Quad]bool, len(w.puts))
	for _, q := range w.puts {
		put[q] = true
		if _, present := s.places[q]; present {
			continue
		}
		s.places[q] = len(s.log)
		for at, index := range s.byTerm {
			term := source.Position(at).Of(q)
			index[term] = append(index[term], len(s.log))
		}
		s.log = append(s.log, version{Quad: q, added: s.latest})
		done.Added++
	}
	for _, q := range w.deletes {
		if place, present := s.places[q]; present && !put[q] {
			s.log[place].removed = s.latest
			delete(s.places, q)
			done.Removed++
		}
	}
	return done, nil
}

// match appends the quads that a pattern selects, and counts the entries read.
func (r *reader) match(dst []rdf.Quad, pattern source.Triple) (quads []rdf.Quad, read int) {
	s := r.store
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
		for _, v := range s.log {
			if v.isIn(r.at) {
				dst = append(dst, v.Quad)
			}
		}
		return dst, len(s.log)
	}
	for _, place := range shortest {
		if v := s.log[place]; v.isIn(r.at) && pattern.Matches(v.Quad) {
			dst = append(dst, v.Quad)
		}
	}
	return dst, len(shortest)
}

var errEnded = errors.New("the write has already been committed or aborted")

type write struct {
	store         *Store
	puts, deletes []rdf.Quad
	// keptPuts and keptDeletes are how many of them outlast a Restart.
	keptPuts, keptDeletes int
	reads                 *reader
	committed             source.Committed
	ended                 bool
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
	if err := ctx.Err(); err != nil {
		w.Abort()
		return fault.Refusal(err)
	}
	committed, err := w.store.apply(w)
	if err != nil {
		return err
	}
	if progress != nil {
		total := int64(len(w.deletes) + len(w.puts))
		progress(total, total)
	}
	*w = write{ended: true, committed: committed}
	return nil
}

func (w *write) Abort() { w.puts, w.deletes, w.ended = nil, nil, true }

func (w *write) Describe(string)             {}
func (w *write) Committed() source.Committed { return w.committed }

func (w *write) Reads() source.Snapshot {
	if w.reads == nil {
		w.reads = w.store.reader()
	}
	return w.reads
}

func (w *write) Keep(context.Context) error {
	w.keptPuts, w.keptDeletes = len(w.puts), len(w.deletes)
	return nil
}

func (w *write) Restart(context.Context) error {
	w.puts, w.deletes = w.puts[:w.keptPuts], w.deletes[:w.keptDeletes]
	if w.reads != nil {
		w.reads.at = w.store.reader().at
	}
	return nil
}
