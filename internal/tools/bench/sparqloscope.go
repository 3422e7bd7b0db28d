package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"
)

const (
	sparqloscopeFile = "sparqloscope/queries.tsv"
	largeStar        = "join-3-star-largest-sum-of-join-sizes"
	// shortestCounted keeps the cost of a request itself from deciding which query is the worst.
	shortestCounted = 5 * time.Millisecond
	// Bounds on a node's resident memory, in MB: with a small cache, and with its defaults beyond ten copies.
	smallCacheMemory, largeDataMemory = 1000, 4000
)

// Families of Sparqloscope's queries, by name.
var (
	// largestExports mostly time the writing of rows, at which Virtuoso is slow enough to tilt a mean.
	largestExports = regexp.MustCompile(`^result-size-x?large$`)
	joinFamilies   = regexp.MustCompile(`^((optional-|minus-|exists-|multicolumn-)?join|union)-`)
)

// sparqloscopeQueries reads lines of a name, a tab and a text.
func (b *bench) sparqloscopeQueries() (queries []query, err error) {
	path := filepath.Join(b.data, sparqloscopeFile)
	table, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	for line := range strings.Lines(string(table)) {
		name, text, found := strings.Cut(strings.TrimSpace(line), "\t")
		if !found {
			return nil, fmt.Errorf("%s:%d: expected a name, a tab and a query", path, len(queries)+1)
		}
		queries = append(queries, query{name: name, text: text})
	}
	if len(queries) == 0 {
		return nil, fmt.Errorf("%s has no queries", path)
	}
	return queries, nil
}

// sparqloscope runs the queries at each number of copies, and shows how their times grow from one number to the next.
func (b *bench) sparqloscope(ctx context.Context) error {
	queries, err := b.sparqloscopeQueries()
	if err != nil || !slices.ContainsFunc(queries, b.picks) {
		return err
	}
	var smaller sizedRun
	for _, copies := range b.copies {
		run, err := b.sparqloscopeOn(ctx, copies, queries)
		if err != nil {
			return fmt.Errorf("%s: %w", nameCopies(copies), err)
		}
		if smaller.copies > 0 {
			b.growth(smaller, run)
		}
		smaller = run
	}
	return nil
}

// forCopies returns a workspace whose time limit suits a size.
func (w workspace) forCopies(copies int) workspace {
	w.timeLimit = w.timeLimit * time.Duration(max(copies, mostRivalCopies)) / mostRivalCopies
	return w
}

func (b *bench) sparqloscopeOn(ctx context.Context, copies int, queries []query) (run sizedRun, err error) {
	title, w, d := "Sparqloscope on "+nameCopies(copies), b.forCopies(copies), b.copiedData(copies)
	var p pair
	var rivalLoad time.Duration
	if !b.alone && copies <= mostRivalCopies {
		d, err = w.withFile(d)
		if err != nil {
			return run, err
		}
		var v *virtuoso
		v, rivalLoad, err = w.loadedVirtuoso(ctx, d)
		if err != nil {
			return run, err
		}
		defer v.stop()
		p[1] = v.endpoint()
	}
	var oracle answerer
	if b.python != "" && copies <= mostRivalCopies {
		oracle = countingObjects(d, w.oracle(b.python, d))
	}
	s, cost, err := w.loadedSwarm(ctx, d, 1)
	if err != nil {
		return run, err
	}
	defer s.stop()
	p[0] = s.endpoint("Triplemesh")
	b.loadTime(title+", load time", cost.took, rivalLoad)
	timings, err := b.race(ctx, title, p, oracle, queries)
	if err != nil {
		return run, err
	}
	if b.only == nil && p.hasRival() {
		b.sparqloscopeTargets(title, timings)
	}
	return sizedRun{copies, cost.took, timings}, b.defaultMemory(title, copies, s[0], cost)
}

func (r *report) sparqloscopeTargets(title string, timings []timing) {
	most := slices.DeleteFunc(slices.Clone(timings), func(t timing) bool { return largestExports.MatchString(t.name) })
	joins := slices.DeleteFunc(slices.Clone(timings), func(t timing) bool { return !joinFamilies.MatchString(t.name) })
	r.summary(title+", geometric mean without the two largest exports", most, geometricMean, 0.5)
	r.summary(title+", geometric mean of joins, OPTIONAL, MINUS, EXISTS and UNION", joins, geometricMean, 1)
	r.worstQuery(fmt.Sprintf("%s, worst query, counting at least %g ms", title, milliseconds(shortestCounted)), timings, shortestCounted)
}

// defaultMemory notes the peak of a node that has answered the queries, and of the one that loaded its store in this run, if any.
func (r *report) defaultMemory(title string, copies int, n *node, cost loadCost) error {
	what := title + ", peak memory over the queries"
	if cost.took > 0 {
		what += " and the load"
	}
	peak, err := n.megabytes(residentPeak)
	if err != nil {
		return err
	}
	peak = max(peak, cost.peakMegabytes)
	if copies > mostRivalCopies {
		r.atMost(what, peak, largeDataMemory, "MB")
	} else {
		r.plain(what, peak, "MB")
	}
	return nil
}

// memory has a node of its own, since all other figures are taken with default settings.
func (b *bench) memory(ctx context.Context) error {
	queries, err := b.sparqloscopeQueries()
	if err != nil {
		return err
	}
	queries = slices.DeleteFunc(queries, func(q query) bool { return !b.picks(q) })
	if len(queries) == 0 {
		return nil
	}
	copies := b.targetCopies()
	w, what := b.forCopies(copies), "peak memory on "+nameCopies(copies)+" with a cache of 256 MiB"
	w.nodeFlags = []string{"--cache", "256MiB"}
	s, err := w.freshSwarm(ctx, 1)
	if err != nil {
		return err
	}
	defer s.stop()
	cost, err := s.load(ctx, b.copiedData(copies))
	if err != nil {
		return err
	}
	unanswered := 0
	for _, q := range queries {
		err := s.endpoint("Triplemesh").askInTime(ctx, q, q.mediaType(), io.Discard)
		if ctx.Err() != nil {
			return ctx.Err()
		}
		if err != nil {
			unanswered++
			b.fault("%s: %v", what, err)
		}
		b.raced++
	}
	peak, err := s[0].megabytes(residentPeak)
	if err != nil {
		return err
	}
	measured := fmt.Sprintf("%s MB (%s after the load); %d of %d answered", figure(peak), figure(cost.peakMegabytes), len(queries)-unanswered, len(queries))
	b.target(what+", over the load and Sparqloscope", measured, fmt.Sprint("at most ", smallCacheMemory), peak <= smallCacheMemory && unanswered == 0)
	return nil
}
