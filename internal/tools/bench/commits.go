package main

import (
	"context"
	"fmt"
	"io"
	"slices"
	"time"
)

const (
	// putRounds is how often the builds take turns at the small puts.
	putRounds = 5
	// leastPutRate bounds the rate of small puts against the baseline's.
	leastPutRate = 0.9
	// churnChanges is how many commits change one subject, and churnRatio bounds what that may add to a read of it.
	churnChanges = 100_000
	churnRatio   = 2
)

// swarmsAgainst times small puts and point reads on a swarm of each build.
func (b *bench) swarmsAgainst(ctx context.Context, builds [2]workspace) error {
	var swarms [2]swarm
	for i, w := range builds {
		s, err := w.freshSwarm(ctx, swarmSize)
		if err != nil {
			return err
		}
		defer s.stop()
		swarms[i] = s
	}
	var took, cpu times
	for round := range putRounds {
		for _, side := range []int{round % 2, 1 - round%2} {
			wall, used, err := swarms[side].putMany(ctx, round*smallPutCount)
			if err != nil {
				return err
			}
			took[side], cpu[side] = took[side]+wall.Seconds(), cpu[side]+milliseconds(used)
		}
	}
	const puts = putRounds * smallPutCount
	for _, s := range swarms {
		if err := s.expectStored(ctx, puts); err != nil {
			return err
		}
		if err := s.settle(ctx); err != nil {
			return err
		}
	}
	rate := took[1] / took[0]
	measured := fmt.Sprintf("%s (%s against %s a second)", figure(rate), figure(puts/took[0]), figure(puts/took[1]))
	b.target("five nodes: puts from 32 clients against the baseline", measured, fmt.Sprint("at least ", leastPutRate), rate >= leastPutRate)
	b.note("A put from 32 clients takes %s ms of the five nodes' CPU time, and %s ms in the baseline.", figure(cpu[0]/puts), figure(cpu[1]/puts))
	mean, err := meanInTurn(func(side, i int) error { return swarms[side][i%swarmSize].expectTriple(ctx, i) })
	if err == nil {
		b.ratioAtMost("five nodes: point reads against the baseline", mean, "ms", baselineRatio)
	}
	return err
}

// putMany has many clients put the triples from a number on, each by itself.
func (s swarm) putMany(ctx context.Context, first int) (wall, cpu time.Duration, err error) {
	before, err := s.cpu()
	if err != nil {
		return 0, 0, err
	}
	wall, err = together(ctx, maxClients, smallPutCount, func(ctx context.Context, i int) error { return s[i%len(s)].put(ctx, triple(first+i)) })
	if err != nil {
		return 0, 0, err
	}
	after, err := s.cpu()
	return wall, after - before, err
}

func (s swarm) expectStored(ctx context.Context, puts int) error {
	stored, err := s[0].count(ctx)
	if err == nil && stored != puts {
		err = fmt.Errorf("%d puts were acknowledged, and %d are stored", puts, stored)
	}
	return err
}

func (n *node) expectTriple(ctx context.Context, i int) error {
	found, err := n.about(ctx, subject(i))
	if err == nil && found != triple(i) {
		err = fmt.Errorf("%s was read back as %q", subject(i), found)
	}
	return err
}

// churn compares a read of a subject whose value has been replaced many times with one of a subject that has had one value.
func (b *bench) churn(ctx context.Context) error {
	s, err := b.freshSwarm(ctx, 1)
	if err != nil {
		return err
	}
	defer s.stop()
	n := s[0]
	if err := n.put(ctx, triple(0)+triple(1)); err != nil {
		return err
	}
	reading := func(i int) string { return fmt.Sprintf("%s <https://example.org/reading> %d", subject(0), i) }
	for i := range churnChanges + 1 {
		update := fmt.Sprintf("DELETE DATA { %s }", reading(i-1))
		if i < churnChanges {
			update += fmt.Sprintf("; INSERT DATA { %s }", reading(i))
		}
		if err := exchange(ctx, n.api+"/sparql", "application/json", "application/sparql-update", update, io.Discard); err != nil {
			return err
		}
	}
	for _, when := range []string{"at once", "at rest"} {
		var samples [2][]float64
		if _, err := meanInTurn(func(side, _ int) error {
			start := time.Now()
			err := n.expectTriple(ctx, side)
			samples[side] = append(samples[side], milliseconds(time.Since(start)))
			return err
		}); err != nil {
			return err
		}
		var median times
		for side := range samples {
			median[side] = slices.Sorted(slices.Values(samples[side]))[pointOperations/2]
		}
		b.ratioAtMost("a read of a subject after 100,000 changes, against one without, "+when, median, "ms", churnRatio)
		if err := s.rest(ctx); err != nil {
			return err
		}
	}
	return nil
}
