package e2e

import (
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/api/client"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
)

const (
	rangeCount  = 10_000
	rangeWrites = 1000
	// rangeMakers is how many clients make the subscriptions.
	rangeMakers = 200
)

// rangeSwarm is three nodes whose subscriptions part the values from 0 to 10 times rangeCount into equal ranges.
type rangeSwarm struct {
	t      *testing.T
	nodes  []*Node
	bench  *bench
	writes int
}

func (r *rangeSwarm) cpuOf(work func()) (used time.Duration) {
	for _, n := range r.nodes {
		used -= cpuTime(r.t, n)
	}
	work()
	for _, n := range r.nodes {
		used += cpuTime(r.t, n)
	}
	return used
}

func (r *rangeSwarm) subscribe(count int, match source.Match) {
	var making sync.WaitGroup
	for first := range rangeMakers {
		making.Go(func() {
			c := client.New(r.bench.url(first), "")
			defer c.Close()
			for i, width := first, 10*rangeCount/count; i < count; i += rangeMakers {
				query := fmt.Sprintf("SELECT ?s { GRAPH ?g { ?s <x:celsius> ?c FILTER(?c > %d && ?c < %d) } }", i*width, (i+1)*width)
				feed, err := c.Subscribe(r.t.Context(), fmt.Sprint("range", i), source.Interest{Query: query, Match: match})
				if err != nil {
					r.t.Error(err)
					return
				}
				feed.Close()
			}
		})
	}
	making.Wait()
}

// write returns the CPU time that each of some writes takes, one after another. With a sign of -1 their values lie in no range.
func (r *rangeSwarm) write(count, sign int) time.Duration {
	return r.cpuOf(func() {
		for range count {
			r.writes++
			// The factor scatters the values over all the ranges.
			value := sign * (10*(r.writes*7919%rangeCount) + 5)
			r.bench.post(r.bench.url(r.writes), fmt.Sprintf(`<x:s%d> <x:celsius> "%d"^^<http://www.w3.org/2001/XMLSchema#integer> <x:g%[1]d> .`, r.writes, value))
		}
	}) / time.Duration(count)
}

func TestSubscriptionBenchmarkOfRanges(t *testing.T) {
	OnlyIfLarge(t, "bench-subscriptions")
	for _, match := range []source.Match{source.MatchEvent, source.MatchChain} {
		for _, count := range []int{1, rangeCount} {
			t.Run(fmt.Sprint(match, "/", count), func(t *testing.T) {
				r := &rangeSwarm{t: t, nodes: Swarm(t, 3)}
				r.bench = newQuietBench(t, r.nodes, match)
				making := r.cpuOf(func() { r.subscribe(count, match) })
				r.nodes[0].Settle(len(r.nodes))
				r.write(rangeWrites/10, 1)
				t.Logf("CPU time of a write that matches none: %v; one: %v; of making the subscriptions: %v", r.write(rangeWrites, -1), r.write(rangeWrites, 1), making)
				list, err := client.New(r.bench.url(0), "").Subscriptions(t.Context())
				var notified uint64
				for _, s := range list {
					notified += s.Unacknowledged
				}
				if want := uint64(rangeWrites + rangeWrites/10); notified != want || err != nil {
					t.Errorf("there are %d notifications, want %d (%v)", notified, want, err)
				}
			})
		}
	}
}
