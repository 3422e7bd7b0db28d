package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

// patienceForRounds is the time after which a query gets no further rounds.
const patienceForRounds = 2 * time.Second

// times is the milliseconds that each of a pair took.
type times [2]float64

func (t times) ratio() float64 { return t[0] / t[1] }

func milliseconds(d time.Duration) float64 { return d.Seconds() * 1000 }

// timing is the outcome for the queries of one name. Times and rows are sums over its instances.
type timing struct {
	name            string
	instances, rows int
	times
}

// race checks and times each query, and prints a table with a line for each name.
func (b *bench) race(ctx context.Context, title string, p pair, queries []query) ([]timing, error) {
	var timings []timing
	for _, q := range queries {
		if b.only != nil && !b.only.MatchString(q.name) {
			continue
		}
		at := slices.IndexFunc(timings, func(t timing) bool { return t.name == q.name })
		if at < 0 {
			at, timings = len(timings), append(timings, timing{name: q.name})
			if err := b.showPlan(ctx, p[0], q); err != nil {
				return nil, err
			}
		}
		rows, differs, err := p.check(ctx, q)
		racing := p[:]
		switch {
		case errors.Is(err, errGaveUp):
			racing = p[:1]
			b.notes = append(b.notes, fmt.Sprintf("%s, %s: %s gave up after %v, which counts as its time; the answer is unchecked.",
				title, q.name, p[1].name, p[1].timeLimit))
		case err != nil:
			return nil, err
		case differs != "":
			b.disagreements = append(b.disagreements, fmt.Sprintf("%s, %s: %s", title, q.name, differs))
		}
		medians := times{1: milliseconds(p[1].timeLimit)}
		if err := timeInTurn(ctx, racing, q, b.rounds, &medians); err != nil {
			return nil, err
		}
		t := &timings[at]
		t.instances, t.rows, t.times = t.instances+1, t.rows+rows, times{t.times[0] + medians[0], t.times[1] + medians[1]}
	}
	slices.SortStableFunc(timings, func(a, b timing) int {
		return cmp.Compare(numberIn(a.name), numberIn(b.name))
	})
	b.printTimings(title, p, timings)
	return timings, nil
}

// numberIn returns the number in a name such as q12-path, or 0.
func numberIn(name string) (n int) {
	_, _ = fmt.Sscanf(name, "q%d", &n)
	return n
}

func (b *bench) showPlan(ctx context.Context, e endpoint, q query) error {
	if !b.explain {
		return nil
	}
	fmt.Fprintf(b.out, "\n%s\n%s\n", q.name, strings.TrimSpace(q.text))
	e.url += "?explain"
	return e.ask(ctx, q, b.out)
}

// timeInTurn sets each service's median time for a query. They take turns, so that all meet the same noise.
func timeInTurn(ctx context.Context, services []endpoint, q query, rounds int, medians *times) error {
	runs := make([][]time.Duration, len(services))
	start := time.Now()
	for round := 0; round < rounds && time.Since(start) < patienceForRounds; round++ {
		for i, e := range services {
			took, err := e.time(ctx, q)
			if err != nil {
				return err
			}
			runs[i] = append(runs[i], took)
		}
	}
	for i := range runs {
		slices.Sort(runs[i])
		medians[i] = milliseconds(runs[i][len(runs[i])/2])
	}
	return nil
}

// together has clients share some tasks, and returns how long they take. The first error ends it.
func together(ctx context.Context, clients, tasks int, do func(ctx context.Context, task int) error) (time.Duration, error) {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	var next atomic.Int64
	var working sync.WaitGroup
	start := time.Now()
	for range clients {
		working.Go(func() {
			for task := int(next.Add(1)) - 1; task < tasks && ctx.Err() == nil; task = int(next.Add(1)) - 1 {
				if err := do(ctx, task); err != nil {
					fail(err)
				}
			}
		})
	}
	working.Wait()
	return time.Since(start), context.Cause(ctx)
}

func total(timings []timing) (sum times) {
	for _, t := range timings {
		sum = times{sum[0] + t.times[0], sum[1] + t.times[1]}
	}
	return sum
}

func geometricMean(timings []timing) (mean times) {
	for i := range mean {
		for _, t := range timings {
			mean[i] += math.Log(t.times[i] / float64(t.instances))
		}
		mean[i] = math.Exp(mean[i] / float64(len(timings)))
	}
	return mean
}

// worst returns the name and mean times of the query with the highest ratio.
func worst(timings []timing) (string, times) {
	t := slices.MaxFunc(timings, func(a, b timing) int { return cmp.Compare(a.ratio(), b.ratio()) })
	return t.name, t.mean()
}

func (t timing) mean() times {
	return times{t.times[0] / float64(t.instances), t.times[1] / float64(t.instances)}
}
