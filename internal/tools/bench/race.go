package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

// patienceForRounds is the time after which a query gets no further rounds.
const patienceForRounds = 2 * time.Second

// picks holds for a query that the run is to time.
func (b *bench) picks(q query) bool { return b.only == nil || b.only.MatchString(q.name) }

// race checks and times each query, and prints a table with a line for each name. The oracle may be nil.
func (b *bench) race(ctx context.Context, title string, p pair, oracle answerer, queries []query) ([]timing, error) {
	var timings []timing
	if !p.hasRival() && oracle == nil {
		b.note("%s: the answers are unchecked.", title)
	}
	for _, q := range queries {
		if !b.picks(q) {
			continue
		}
		at := slices.IndexFunc(timings, func(t timing) bool { return t.name == q.name })
		if at < 0 {
			at, timings = len(timings), append(timings, timing{name: q.name})
			b.showPlan(ctx, p[0], q)
		}
		timings[at].add(b.raceOne(ctx, title+", "+q.name, p, oracle, q))
		b.raced++
		if ctx.Err() != nil {
			return nil, ctx.Err()
		}
	}
	slices.SortStableFunc(timings, func(a, b timing) int {
		return cmp.Compare(numberIn(a.name), numberIn(b.name))
	})
	b.printTimings(title, p, timings)
	return timings, nil
}

// raceOne checks and times one query, and reports whatever goes wrong with it.
func (b *bench) raceOne(ctx context.Context, what string, p pair, oracle answerer, q query) timing {
	found := p.check(ctx, q, oracle)
	if found.fault != "" {
		b.fault("%s: %s", what, found.fault)
	}
	if found.remark != "" {
		b.note("%s: %s.", what, found.remark)
	}
	t, failures := timeInTurn(ctx, p, q, b.rounds, found.failures)
	t.rows = found.rows
	for i, err := range failures {
		if err == nil {
			continue
		}
		t.times[i], t.lapses[i] = milliseconds(p[i].timeLimit), failed
		says := fmt.Sprintf("%s: %s failed: %s", what, p[i].name, strings.Join(strings.Fields(err.Error()), " "))
		if errors.Is(err, errGaveUp) {
			t.lapses[i], says = timedOut, fmt.Sprintf("%s: %s gave up after %v, which counts as its time.", what, p[i].name, p[i].timeLimit)
		}
		if i == 0 {
			b.fault("%s", says)
		} else {
			b.note("%s", says)
		}
	}
	return t
}

// numberIn returns the number in a name such as q12-path, or 0.
func numberIn(name string) (n int) {
	_, _ = fmt.Sscanf(name, "q%d", &n)
	return n
}

func (b *bench) showPlan(ctx context.Context, e endpoint, q query) {
	if !b.explain {
		return
	}
	fmt.Fprintf(b.out, "\n%s\n%s\n", q.name, strings.TrimSpace(q.text))
	e.url += "?explain&timeout=" + e.spelledLimit
	if err := e.ask(ctx, q, b.out); err != nil {
		fmt.Fprintln(b.out, "no plan:", err)
	}
}

// timeInTurn returns the median times of a query. The services take turns, so that both meet the same noise.
// One that has a failure, from before or from now, is not asked again.
func timeInTurn(ctx context.Context, p pair, q query, rounds int, failures [2]error) (timing, [2]error) {
	var took, cpu [2][]time.Duration
	start := time.Now()
	for round := 0; round < rounds && time.Since(start) < patienceForRounds; round++ {
		for i, e := range p.present() {
			if failures[i] != nil {
				continue
			}
			elapsed, used, err := e.measure(ctx, q)
			took[i], cpu[i], failures[i] = append(took[i], elapsed), append(cpu[i], used), err
		}
	}
	t := timing{name: q.name, instances: 1}
	for i := range p.present() {
		if failures[i] == nil {
			t.times[i], t.cpu[i] = milliseconds(median(took[i])), milliseconds(median(cpu[i]))
		}
	}
	return t, failures
}

func median(runs []time.Duration) time.Duration {
	slices.Sort(runs)
	return runs[len(runs)/2]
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
