package reading

import (
	"cmp"
	"context"
	"slices"

	"github.com/triplemesh/triplemesh/internal/base/readstats"
	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/index/rowcodec"
	"github.com/triplemesh/triplemesh/internal/index/selection"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

const (
	// maxEstimates bounds the estimates under way for one call.
	maxEstimates = 16
	// sampleSubjects are looked up, to learn how many values a subject has.
	sampleSubjects = 24
)

func (r *readSession) Estimate(ctx context.Context, reqs []source.Request) ([]source.Size, error) {
	if len(reqs) > 0 && reqs[0].ChoosesIndex {
		return r.chooseIndexes(ctx, reqs)
	}
	return r.estimate(ctx, reqs, "", (*readSession).measure)
}

// estimate takes the sizes that Statistics do not have. kind keeps those of different measures apart there.
func (r *readSession) estimate(ctx context.Context, reqs []source.Request, kind string,
	measure func(*readSession, context.Context, source.Request) (source.Size, error),
) ([]source.Size, error) {
	now := moment{r.Shards.Runtime.Now(), r.Shards.Activity()}
	sizes := make([]source.Size, len(reqs))
	var unknown []int
	for i := range reqs {
		var known bool
		sizes[i], known = r.Statistics.recall(kind+r.keyOf(&reqs[i]), now)
		if !known {
			unknown = append(unknown, i)
		}
	}
	// An estimate waits for no write, and a transaction does not depend on it.
	rough := &readSession{Reader: r.Reader, session: r.session.Rough(), window: r.window, chosen: r.chosen}
	errs, costs := make([]error, len(unknown)), make([]readstats.Cost, len(unknown))
	run.Each(r.Shards.Runtime, len(unknown), maxEstimates, func(at int) {
		i := unknown[at]
		req := reqs[i]
		req.SkipObjects, req.Merge, req.Stats = false, false, &costs[at]
		sizes[i], errs[at] = measure(rough, ctx, req)
		if errs[at] == nil {
			r.Statistics.keep(kind+r.keyOf(&req), keptSize{sizes[i], now})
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
func (r *readSession) measure(ctx context.Context, req source.Request) (size source.Size, err error) {
	if r.through(&req) != r {
		return r.countInCAN(ctx, req)
	}
	if r.suitsIndex(&req) {
		return r.measureInIndex(ctx, req)
	}
	wholePredicate := len(req.Triples) == 1 && req.Triples[0].P != "" && req.Triples[0] == source.Triple{P: req.Triples[0].P} &&
		len(req.Objects) == 0 && req.Clue == nil && req.SubjectPrefix == "" && r.Via != CAN
	req.Limit = selection.PatternKeys
	if wholePredicate {
		req.Limit = selection.PredicateKeys
	}
	size, subjects, err := r.open(req, &protocol.Selection{Output: protocol.Selection_OUTPUT_ESTIMATE}).estimate(ctx)
	if err != nil || !wholePredicate || len(subjects) == 0 {
		return source.Size{Quads: size.Quads, Long: size.Long}, err
	}
	share, err := r.subjectsPerQuad(ctx, req, subjects)
	size.Subjects = max(1, int64(share*float64(size.Quads)))
	return size, err
}

// estimate adds up what the holders guess, and returns the subjects that they have sampled.
func (c *rowCursor) estimate(ctx context.Context) (size source.Size, subjects []rdf.Term, err error) {
	if c.shards == nil || c.err != nil {
		return size, nil, c.err
	}
	err = eachRow(ctx, c.shards, func(weight uint64, q rdf.Quad) {
		switch {
		case q.S != "":
			subjects = append(subjects, q.S)
		case q.P == selection.ObjectsMark:
			size.Objects += int64(weight)
		case q.P == selection.LongMark:
			size.Long += int64(weight)
		default:
			size.Quads += int64(weight)
		}
	})
	return size, subjects, err
}

// subjectsPerQuad looks up some of the subjects of a predicate's sampled quads. A subject
// with n values is n times as likely to be among them, so each counts for 1/n.
func (r *readSession) subjectsPerQuad(ctx context.Context, req source.Request, sampled []rdf.Term) (float64, error) {
	predicate, n := req.Triples[0].P, min(len(sampled), sampleSubjects)
	req.Triples = make([]source.Triple, n)
	for i := range req.Triples {
		req.Triples[i] = source.Triple{S: sampled[i*len(sampled)/n], P: predicate}
	}
	// The limit spares reading all of a subject that has a great many.
	req.Limit = selection.PredicateKeys
	values := map[rdf.Term]int{}
	c := r.open(req, &protocol.Selection{})
	if c.shards == nil || c.err != nil {
		return 1, c.err
	}
	outputs, err := c.shards.Next(ctx)
	for _, output := range outputs {
		err = cmp.Or(err, rowcodec.Each(output, func(_ uint64, q rdf.Quad) { values[q.S]++ }))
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
