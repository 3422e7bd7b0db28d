package graph

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/triplemesh/triplemesh/internal/quadkey"
	"github.com/triplemesh/triplemesh/internal/run"
	"github.com/triplemesh/triplemesh/internal/source"
	"github.com/triplemesh/triplemesh/internal/store"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

const (
	// maxEstimates bounds the estimates under way for one call.
	maxEstimates = 16
	// A pattern's estimate reads at most patternKeys of a shard that it covers in part.
	// That of a whole predicate serves many queries, so it may read more.
	patternKeys   = 2048
	predicateKeys = 16 << 10
	// A shard that is covered whole has a tally, so only sampleKeys are read, while the call has read fewer than predicateKeys.
	sampleKeys = 512
	// sampleSubjects are looked up, to learn how many values a subject has.
	sampleSubjects = 24

	// An estimate is kept for restingLife while nothing is written. One of at
	// least steadyQuads changes slowly, so it outlasts writes for steadyLife.
	restingLife = 10 * time.Minute
	steadyLife  = 10 * time.Second
	steadyQuads = 512
	// Statistics hold at most maxKept estimates, of requests spelled in at most maxKeptBytes.
	maxKept      = 4096
	maxKeptBytes = 1024
)

// Statistics keeps the sizes of patterns for the planner. No answer depends on
// them. The zero value is ready, and it is safe for concurrent use.
type Statistics struct {
	mu   sync.Mutex
	kept map[string]keptSize
}

// moment is a time, and the node's shard.Node.Activity then.
type moment struct {
	time     time.Time
	activity uint64
}

type keptSize struct {
	source.Size
	moment
}

func (s *Statistics) recall(key string, now moment) (source.Size, bool) {
	if s == nil {
		return source.Size{}, false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	k, ok := s.kept[key]
	age := now.time.Sub(k.time)
	return k.Size, ok && (k.activity == now.activity && age < restingLife || k.Quads >= steadyQuads && age < steadyLife)
}

func (s *Statistics) keep(key string, size keptSize) {
	if s == nil || len(key) > maxKeptBytes {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.kept == nil || len(s.kept) >= maxKept {
		s.kept = map[string]keptSize{}
	}
	s.kept[key] = size
}

// keyOf spells what a request's size depends on.
func (r *reader) keyOf(req *source.Request) string {
	key := append(make([]byte, 0, 256), r.Via...)
	for _, t := range req.Triples {
		key = append(append(append(append(append(append(key, 0), t.S...), 0), t.P...), 0), t.O...)
	}
	for _, g := range req.Graphs.Only {
		key = append(append(key, 1), g...)
	}
	if req.Graphs.Named || req.Inferred || req.SubjectPrefix != "" || len(req.Objects) > 0 {
		key = fmt.Append(key, "\x02", req.Graphs.Named, req.Inferred, req.SubjectPrefix, req.Objects)
	}
	return string(key)
}

func (r *reader) Estimate(ctx context.Context, reqs []source.Request) ([]source.Size, error) {
	now := moment{r.Shards.Runtime.Now(), r.Shards.Activity()}
	sizes := make([]source.Size, len(reqs))
	var unknown []int
	for i := range reqs {
		var known bool
		if sizes[i], known = r.Statistics.recall(r.keyOf(&reqs[i]), now); !known {
			unknown = append(unknown, i)
		}
	}
	errs, costs := make([]error, len(unknown)), make([]source.Stats, len(unknown))
	run.Each(r.Shards.Runtime, len(unknown), maxEstimates, func(at int) {
		i := unknown[at]
		req := reqs[i]
		req.Filter, req.SkipObjects, req.Merge, req.Stats = "", false, false, &costs[at]
		if sizes[i], errs[at] = r.measure(ctx, req); errs[at] == nil {
			r.Statistics.keep(r.keyOf(&req), keptSize{sizes[i], now})
		}
	})
	// The estimates travel together, so they wait only as long as the slowest.
	var charged int64
	for at, i := range unknown {
		if stats := reqs[i].Stats; stats != nil {
			trips := costs[at].RoundTrips.Load()
			stats.RoundTrips.Add(max(0, trips-charged))
			stats.Lookups.Add(costs[at].Lookups.Load())
			charged = max(charged, trips)
		}
	}
	return sizes, cmp.Or(errs...)
}

// measure asks the holders for a request's size.
func (r *reader) measure(ctx context.Context, req source.Request) (size source.Size, err error) {
	wholePredicate := len(req.Triples) == 1 && req.Triples[0].P != "" && req.Triples[0] == source.Triple{P: req.Triples[0].P} &&
		len(req.Objects) == 0 && req.SubjectPrefix == "" && r.Via != CAN
	if req.Limit = patternKeys; wholePredicate {
		req.Limit = predicateKeys
	}
	c := r.open(req, &protocol.Selection{Output: protocol.Selection_OUTPUT_ESTIMATE})
	if c.shards == nil || c.err != nil {
		return size, c.err
	}
	var subjects []rdf.Term
	err = eachRow(ctx, c.shards, func(weight uint64, q rdf.Quad) {
		switch {
		case q.S != "":
			subjects = append(subjects, q.S)
		case q.P == objectsMark:
			size.Objects += int64(weight)
		case q.P == longMark:
			size.Long += int64(weight)
		default:
			size.Quads += int64(weight)
		}
	})
	if err != nil || !wholePredicate || len(subjects) == 0 {
		return source.Size{Quads: size.Quads, Long: size.Long}, err
	}
	share, err := r.subjectsPerQuad(ctx, req, subjects)
	size.Subjects = max(1, int64(share*float64(size.Quads)))
	return size, err
}

// subjectsPerQuad looks up some of the subjects of a predicate's sampled quads. A subject
// with n values is n times as likely to be among them, so each counts for 1/n.
func (r *reader) subjectsPerQuad(ctx context.Context, req source.Request, sampled []rdf.Term) (float64, error) {
	predicate, n := req.Triples[0].P, min(len(sampled), sampleSubjects)
	req.Triples = make([]source.Triple, n)
	for i := range req.Triples {
		req.Triples[i] = source.Triple{S: sampled[i*len(sampled)/n], P: predicate}
	}
	// The limit spares reading all of a subject that has a great many.
	req.Limit = predicateKeys
	values := map[rdf.Term]int{}
	c := r.open(req, &protocol.Selection{})
	if c.shards == nil || c.err != nil {
		return 1, c.err
	}
	outputs, err := c.shards.Next(ctx)
	for _, output := range outputs {
		err = cmp.Or(err, readRows(output, func(_ uint64, q rdf.Quad) { values[q.S]++ }))
	}
	req.Triples = slices.DeleteFunc(req.Triples, func(t source.Triple) bool { return values[t.S] == 0 })
	if len(req.Triples) == 0 {
		return 1, err
	}
	sum := 0.0
	for _, t := range req.Triples {
		sum += 1 / float64(values[t.S])
	}
	return sum / float64(len(req.Triples)), err
}

// sample is what a holder's estimates have read in one call.
type sample struct {
	keys, matched uint64
	// changes counts the matches whose object differs from the one before, and long those where it is a reference.
	changes, long uint64
}

// The predicates that tell an estimate's rows apart.
const (
	objectsMark = "objects"
	longMark    = "long"
)

func (s *selector) estimate() {
	n, _ := s.tallied()
	if n == 0 {
		return
	}
	var here sample
	switch {
	case !s.part.Whole && !s.wholeZone():
		if here = s.peek(s.Limit); here.keys < s.Limit {
			n = here.matched
		} else {
			// The spans hold between what was seen and all of the shard.
			n = here.matched * (here.keys + s.part.Tally.Live) / (2 * here.keys)
		}
	case s.Limit >= predicateKeys && s.sample.keys < predicateKeys:
		here = s.peek(sampleKeys)
	default:
		here = s.sample
	}
	if n > 0 {
		s.out.add(n, &quadkey.Row{})
		s.out.add(1+here.changes*n/max(here.matched, 1), &quadkey.Row{source.Predicate: []byte(objectsMark)})
		s.out.add(here.long*n/max(here.matched, 1), &quadkey.Row{source.Predicate: []byte(longMark)})
	}
}

// peek reads up to so many keys of the spans, and sends a few of their subjects.
func (s *selector) peek(most uint64) (here sample) {
	// Samples are sent at growing distances, so that a few keys and many both give some.
	next := uint64(1)
	var object []byte
	for i := 0; i < len(s.part.Spans) && here.keys < most; i++ {
		s.part.Peek(s.part.Spans[i], func(e store.Entry) bool {
			here.keys++
			if row := s.match(e); row != nil {
				if here.matched++; string(object) != string(row[source.Object]) {
					object, here.changes = append(object[:0], row[source.Object]...), here.changes+min(here.matched-1, 1)
				}
				if quadkey.IsReference(object) {
					here.long++
				}
				if here.matched == next && most != patternKeys {
					s.out.add(0, &quadkey.Row{source.Subject: row[source.Subject]})
					next += 1 + next/2
				}
			}
			return here.keys < most
		})
	}
	s.sample = sample{s.sample.keys + here.keys, s.sample.matched + here.matched, s.sample.changes + here.changes, s.sample.long + here.long}
	return here
}
