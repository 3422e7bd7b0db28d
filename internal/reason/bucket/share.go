// Package bucket computes a closure on several workers, on columns of integers and in bounded memory. It makes no calls itself.
//
// Every term has a home: the worker, and the bucket of that worker, whose range has the term's hash. A triple lives at the
// home of its subject, which is its exit door, since all its duplicates meet there. It also visits the homes of the other terms
// by which it may join. Buckets wait in a spool. In a pass each worker takes those that have had news into memory, one at a time,
// closes them, and sends on what belongs elsewhere. A pass in which no worker sends anything ends the work.
//
// Every worker has the schema, the links of transitive properties and the classes of owl:sameAs (common.go). So a bucket draws all
// of its subjects' paths at once, each by adding one link to a shorter one, and copies a triple to all equal terms in one step.
//
// Invariants:
//
//   - Each triple in a bucket is asserted or follows from those that are. Any parcel may be received twice.
//   - When the work ends the buckets hold the whole closure, unless a worker has reported that it is incomplete.
package bucket

import (
	"cmp"
	"errors"
	"slices"
	"sort"
	"sync"

	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/index/writing"
	"github.com/triplemesh/triplemesh/internal/reason/rules"
	"github.com/triplemesh/triplemesh/internal/sparql/column"
	"github.com/triplemesh/triplemesh/rdf"
)

const (
	// A bucket is split once it has defaultTriples in memory, or its terms take bytesPerTriple for each of those.
	defaultTriples = 1 << 19
	bytesPerTriple = 192
	// Asserted triples fill a bucket to one part in fillShare of that.
	fillShare = 16
	// splitWays is how many buckets replace one that is full.
	splitWays = 8
)

// ErrMalformed refuses a parcel that no Share has sent.
var ErrMalformed = errors.New("the parcel of triples is malformed")

// Config places a Share among the workers.
type Config struct {
	Self, Workers int
	// Schema must be the same at every worker, and be of rules.Ruleset.WithHierarchyAsData. The Share adds to it.
	Schema *rules.Schema
	// Send has another worker Receive a parcel.
	Send func(to int, parcel []byte) error
	// Roam, unless nil, takes each triple that may join with those of other subjects, with the hash of the term that they would share.
	// Such triples then meet only where they are given to Conquer as guests, and the closure is incomplete.
	Roam func(key uint32, t rules.Triple)
	// NewScratch, unless nil, makes the file for the buckets that do not fit in memory.
	NewScratch func() (writing.Scratch, error)
	// Triples is 0, but for tests that want buckets to be split.
	Triples int
}

// Effort counts a Share's work so far.
type Effort struct {
	// Read counts the triples that rules were tried on, and Derived the conclusions that reached their buckets.
	Read, Derived uint64
	// Sent counts the triples that have left a bucket, and Swapped those that went to another worker to join there.
	Sent, Swapped uint64
	// Peak is the most triples that were in memory.
	Peak uint64
	// Incomplete says that some conclusions may be missing.
	Incomplete bool
}

// Share is one worker's buckets. Any goroutine may call Receive and TakeOver, and one at a time the rest.
type Share struct {
	Config
	Effort Effort
	common common
	guests bucket
	// filled and filledBytes measure what Fill has put into the last bucket.
	filled, filledBytes int
	// firstClauses counts those of the program by which Fill has found some triples inert.
	firstClauses int
	// spare are the tables of the last closer, for the next.
	spare [2]table
	// progress is that of the pass under way, and joined counts the rows that joins have tried.
	progress func() error
	joined   uint64

	// mu guards the rest, and each bucket's inbox.
	mu    sync.Mutex
	spool spool
	// buckets are in order, and cover the worker's hashes.
	buckets []*bucket
	// news has the triples that other workers have sent for all to know.
	news []column.Batch
	// taken has the conclusions that other workers have handed over, and takenFrom counts each one's parcels.
	taken     []block
	takenFrom []int
}

// bucket is the triples at the homes with hashes from first to last.
type bucket struct {
	first, last uint32
	// The rules have been tried on the triples in closed, but not on those in inbox. A triple may be in several blocks.
	closed, inbox []block
	// clauses and links are those of common when the bucket was last closed.
	clauses, links int
	// overfull says that one hash has more triples than fit, so the bucket has been given up.
	overfull bool
}

// NewShare returns an empty Share, which must be closed.
func NewShare(c Config) *Share {
	c.Triples = cmp.Or(c.Triples, defaultTriples)
	bound := func(worker int) uint32 { return uint32(uint64(worker) << 32 / uint64(c.Workers)) }
	s := &Share{Config: c, common: common{schema: c.Schema, grown: true, program: &rules.Program{}}, spool: spool{create: c.NewScratch}}
	s.takenFrom = make([]int, c.Workers)
	s.buckets = []*bucket{{first: bound(c.Self), last: bound(c.Self+1) - 1}}
	return s
}

// Close frees the spool.
func (s *Share) Close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.spool.close()
}

// WorkerOf returns the one whose quadkey.SubjectShare has a hash.
func WorkerOf(hash uint32, workers int) int { return int(((uint64(hash)+1)*uint64(workers) - 1) >> 32) }

// Fill takes the next asserted quads of the worker's share, in the order of their subjects' hashes. No worker may Conquer before all are filled.
func (s *Share) Fill(quads []rdf.Quad) error {
	if err := s.common.compile(); err != nil {
		return err
	}
	var active, inert parcel
	s.firstClauses = s.common.program.Clauses()
	for _, q := range quads {
		p, m := &active, mark(0)
		if q.G == "" {
			m = shown
		}
		if s.common.program.IsInert(q.P) && !s.Schema.Wants(q.P, "") {
			p = &inert
		}
		p.add(rules.Triple{q.S, q.P, q.O}, m)
	}
	s.filled, s.filledBytes = s.filled+len(quads), s.filledBytes+active.bytes+inert.bytes
	err := cmp.Or(s.deal(active.batch(), false), s.deal(inert.batch(), true))
	if err != nil || max(s.filled, s.filledBytes/bytesPerTriple) < s.Triples/fillShare {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	b, hash := s.buckets[len(s.buckets)-1], quadkey.SubjectHash(quads[len(quads)-1].S)
	if b.first <= hash && hash < b.last {
		s.buckets = append(s.buckets, &bucket{first: hash + 1, last: b.last})
		b.last, s.filled, s.filledBytes = hash, 0, 0
	}
	return nil
}

// Receive takes what another worker has sent.
func (s *Share) Receive(encoded []byte) error {
	batch, err := column.Decode(encoded)
	if err != nil || !isParcel(batch) {
		return ErrMalformed
	}
	if markAt(batch, 0)&(asLink|asSchema) == 0 {
		return s.deal(batch, false)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.news = append(s.news, batch)
	return nil
}

// deal adds triples to the inboxes of this worker's buckets that they are meant for.
func (s *Share) deal(batch column.Batch, inert bool) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	rows := make([][]int32, len(s.buckets))
	for row := range batch.Rows {
		for at, c := range batch.Columns {
			if !markAt(batch, row).livesBy(at) {
				continue
			}
			hash := quadkey.SubjectHash(c.Term(row))
			i := sort.Search(len(s.buckets), func(i int) bool { return s.buckets[i].last >= hash })
			if i < len(s.buckets) && s.buckets[i].first <= hash {
				rows[i] = append(rows[i], int32(row))
			}
		}
	}
	for i, b := range s.buckets {
		if len(rows[i]) > 0 {
			stored, err := s.spool.put(batch.Take(rows[i]))
			if err != nil {
				return err
			}
			stored.inert = inert
			b.inbox = append(b.inbox, stored)
		}
	}
	return nil
}

// Conquer makes one pass. The guests are triples that have roamed here. progress is called after each bucket and during long joins, and its error ends the pass.
func (s *Share) Conquer(guests []rules.Triple, progress func() error) error {
	s.progress = progress
	if err := s.catchUp(); err != nil {
		return err
	}
	if err := s.entertain(guests); err != nil {
		return err
	}
	for i := 0; i < len(s.buckets); {
		b := s.buckets[i]
		full, err := s.conquer(b)
		switch {
		case err != nil:
		case !full:
			i++
		case b.first < b.last:
			err = s.split(i)
		default:
			b.overfull, s.Effort.Incomplete = true, true
		}
		if err := cmp.Or(err, progress()); err != nil {
			return err
		}
	}
	s.Effort.Incomplete = s.Effort.Incomplete || s.Roam != nil || s.common.overfull || s.common.program.Scattered()
	return nil
}

// catchUp takes in the news, and what follows from the schema alone.
func (s *Share) catchUp() error {
	s.mu.Lock()
	news := s.news
	s.news = nil
	s.mu.Unlock()
	// What a link is depends on the program.
	if err := s.common.compile(); err != nil {
		return err
	}
	for _, batch := range news {
		for row := range batch.Rows {
			if _, err := s.common.learn(tripleAt(batch, row), markAt(batch, row)); err != nil {
				return err
			}
		}
	}
	if err := s.common.compile(); err != nil {
		return err
	}
	facts := s.common.facts
	s.common.facts = nil
	for some := range slices.Chunk(facts, parcelTriples) {
		var p parcel
		for _, t := range some {
			p.add(t, concluded)
		}
		if err := s.deal(p.batch(), false); err != nil {
			return err
		}
	}
	return nil
}

// entertain joins some guests with those that have come before. It forgets them all once they are too many.
func (s *Share) entertain(guests []rules.Triple) error {
	if len(guests) == 0 {
		return nil
	}
	var p parcel
	for _, t := range guests {
		p.add(t, byObject)
	}
	stored, err := s.put(p.batch())
	if err != nil {
		return err
	}
	s.guests.inbox = []block{stored}
	full, err := s.conquer(&s.guests)
	if full {
		s.guests = bucket{}
	}
	return err
}

// split replaces a bucket by smaller ones, which try the rules on all its triples again. Those that met in it may now have to be sent.
func (s *Share) split(i int) error {
	b := s.buckets[i]
	var parts []*bucket
	for first, width := uint64(b.first), uint64(b.last-b.first)/splitWays+1; first <= uint64(b.last); first += width {
		parts = append(parts, &bucket{first: uint32(first), last: uint32(min(first+width-1, uint64(b.last)))})
	}
	s.mu.Lock()
	s.buckets = slices.Replace(s.buckets, i, i+1, parts...)
	s.mu.Unlock()
	for _, stored := range slices.Concat(b.closed, b.inbox) {
		batch, err := s.get(stored)
		if err == nil {
			err = s.deal(batch, stored.inert)
		}
		if err != nil {
			return err
		}
	}
	// Some may have gone to buckets that this pass has been through.
	s.Effort.Sent++
	return nil
}

// unlessInert leaves out the blocks that can no longer matter once the rules have been tried on them.
func (s *Share) unlessInert(blocks []block) []block {
	if s.common.program.Clauses() != s.firstClauses || len(s.common.classes) > 0 {
		return blocks
	}
	return slices.DeleteFunc(slices.Clone(blocks), func(stored block) bool { return stored.inert })
}

func (s *Share) inboxOf(b *bucket) []block {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clip(b.inbox)
}

func (s *Share) put(batch column.Batch) (block, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.spool.put(batch)
}

func (s *Share) get(stored block) (column.Batch, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.spool.get(stored)
}
