package main

import (
	"context"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"
)

const (
	swarmSize = 5
	// smallPutCount and pointCount are how many operations are measured.
	smallPutCount = 5000
	pointCount    = 200
	// A call is a request and its reply.
	messagesPerCall = 2
	// Bounds on calls with three copies. A read asks each voter of one shard. A write of one triple
	// asks the voters of five shards for their clocks and sends them its entries, and visits those of its log twice.
	readCallBound  = 3
	writeCallBound = 3 * (5 + 5 + 2)
)

var messageSwarmSizes = []int{5, 16, 32}

func (b *bench) swarmLoad(ctx context.Context) error {
	var seconds times
	for i, size := range []int{swarmSize, 1} {
		used, err := b.loadCPU(ctx, size)
		if err != nil {
			return err
		}
		seconds[i] = used.Seconds()
	}
	b.ratioAtMost("five nodes against one: CPU time of a load, until settled", seconds, "s", 4)
	return nil
}

// loadCPU returns the CPU time that all the nodes of a swarm use for a load.
func (b *bench) loadCPU(ctx context.Context, size int) (time.Duration, error) {
	s, err := b.freshSwarm(ctx, size)
	if err != nil {
		return 0, err
	}
	defer s.stop()
	before, err := s.cpu()
	if err != nil {
		return 0, err
	}
	if _, err := s.load(ctx, b.mixedData()); err != nil {
		return 0, err
	}
	after, err := s.cpu()
	return after - before, err
}

func (b *bench) swarmMixed(ctx context.Context) error {
	queries, err := readQueries(os.DirFS(b.data), "mixed-queries")
	if err != nil {
		return err
	}
	timings, err := b.manyAgainstOne(ctx, "mixed", b.mixedData(), queries)
	if err == nil && b.only == nil {
		b.summary("five nodes against one: mixed, geometric mean", timings, geometricMean, 3)
	}
	return err
}

// swarmStar shows how far five nodes share the work of one query.
func (b *bench) swarmStar(ctx context.Context) error {
	queries, err := b.sparqloscopeQueries()
	if err != nil {
		return err
	}
	at := slices.IndexFunc(queries, func(q query) bool { return q.name == largeStar })
	if at < 0 {
		return fmt.Errorf("%s has no query %s", sparqloscopeFile, largeStar)
	}
	if !b.picks(queries[at]) {
		return nil
	}
	copies := b.targetCopies()
	timings, err := b.manyAgainstOne(ctx, "a large star on "+nameCopies(copies), b.copiedData(copies), queries[at:at+1])
	if err == nil {
		what := "five nodes against one: the busiest one's CPU time for a large star on " + nameCopies(copies)
		b.summary(what, timings, func(timings []timing) times { return timings[0].cpu }, 0.4)
	}
	return err
}

// manyAgainstOne races queries on five nodes against one node.
func (b *bench) manyAgainstOne(ctx context.Context, title string, d dataset, queries []query) ([]timing, error) {
	many, _, err := b.loadedSwarm(ctx, d, swarmSize)
	if err != nil {
		return nil, err
	}
	defer many.stop()
	one, _, err := b.loadedSwarm(ctx, d, 1)
	if err != nil {
		return nil, err
	}
	defer one.stop()
	return b.race(ctx, title, pair{many.endpoint("five nodes"), one.endpoint("one node")}, nil, queries)
}

func subject(i int) string { return fmt.Sprintf("<https://example.org/thing/%d>", i) }

func triple(i int) string {
	return fmt.Sprintf("%s <https://example.org/name> \"thing %d\" .\n", subject(i), i)
}

func (b *bench) smallPuts(ctx context.Context) error {
	s, err := b.freshSwarm(ctx, swarmSize)
	if err != nil {
		return err
	}
	defer s.stop()
	took, _, err := s.putMany(ctx, 0)
	if err != nil {
		return err
	}
	if err := s.expectStored(ctx, smallPutCount); err != nil {
		return err
	}
	rate := smallPutCount / took.Seconds()
	b.target("five nodes: puts of one triple from 32 clients", figure(rate)+" a second", "at least 1000", rate >= 1000)
	return nil
}

func (b *bench) messages(ctx context.Context) error {
	var reads, writes []float64
	for _, size := range messageSwarmSizes {
		read, write, err := b.pointCalls(ctx, size)
		if err != nil {
			return fmt.Errorf("%d nodes: %w", size, err)
		}
		reads, writes = append(reads, read), append(writes, write)
	}
	note := func(what string, calls []float64, bound float64) {
		var figures []string
		for _, n := range calls {
			figures = append(figures, figure(n*messagesPerCall))
		}
		what = fmt.Sprintf("messages for a point %s at %s nodes", what, strings.ReplaceAll(strings.Trim(fmt.Sprint(messageSwarmSizes), "[]"), " ", ", "))
		b.target(what, strings.Join(figures, ", "), fmt.Sprintf("at most %g", bound*messagesPerCall), slices.Max(calls) <= bound)
	}
	note("read", reads, readCallBound)
	note("write", writes, writeCallBound)
	return nil
}

// pointCalls returns the calls that a read and a write of one triple cause, once the node knows where the shards are.
func (b *bench) pointCalls(ctx context.Context, size int) (read, write float64, err error) {
	s, err := b.freshSwarm(ctx, size)
	if err != nil {
		return 0, 0, err
	}
	defer s.stop()
	n := s[size-1]
	put := func(ctx context.Context, i int) error { return n.put(ctx, triple(i)) }
	// The triples are written twice, and the second time counts. New ones would double so small a store, and set the balancer moving shards.
	if _, err := together(ctx, 1, pointCount, put); err != nil {
		return 0, 0, err
	}
	if err := s.settle(ctx); err != nil {
		return 0, 0, err
	}
	write, err = s.callsOfEach(ctx, put)
	if err != nil {
		return 0, 0, err
	}
	read, err = s.callsOfEach(ctx, n.expectTriple)
	return read, write, err
}

// callsOfEach returns the mean calls of an operation, less those that the swarm makes in as long a time at rest.
func (s swarm) callsOfEach(ctx context.Context, operation func(context.Context, int) error) (float64, error) {
	start := time.Now()
	before, err := s.calls(ctx)
	if err != nil {
		return 0, err
	}
	if _, err := together(ctx, 1, pointCount, operation); err != nil {
		return 0, err
	}
	after, err := s.calls(ctx)
	if err != nil {
		return 0, err
	}
	busy := time.Since(start)
	pause(ctx, restTime)
	rested, err := s.calls(ctx)
	atRest := (rested - after) * busy.Seconds() / (time.Since(start) - busy).Seconds()
	return (after - before - atRest) / pointCount, err
}
