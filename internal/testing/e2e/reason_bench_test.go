package e2e

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/reason/route"
)

func TestReasoningBenchmarkOfLUBM(t *testing.T) {
	OnlyIfLarge(t, "bench-reasoning")
	for _, size := range []int{1, 2, 4, 8} {
		t.Run(fmt.Sprint(size), func(t *testing.T) { measureClosure(t, swarmWithLUBM(t, size), route.Names[0]) })
	}
}

// The data is 100,000 links to 5,000 things whose popularity follows Zipf's law. Each link must meet its thing's type.
func TestReasoningBenchmarkOfRoutings(t *testing.T) {
	OnlyIfLarge(t, "bench-reasoning")
	const links, things = 100_000, 5000
	var data strings.Builder
	data.WriteString("@prefix owl: <http://www.w3.org/2002/07/owl#> .\n<x:Fan> owl:onProperty <x:likes> ; owl:someValuesFrom <x:Star> .\n")
	popularity := rand.NewZipf(rand.New(rand.NewPCG(1, 2)), 1.01, 1, things-1)
	for i := range links {
		fmt.Fprintf(&data, "<x:person/%d> <x:likes> <x:thing/%d> .\n", i, popularity.Uint64())
	}
	for i := range things {
		fmt.Fprintf(&data, "<x:thing/%d> a <x:Star> .\n", i)
	}
	for _, routing := range route.Names {
		t.Run(routing, func(t *testing.T) {
			nodes := Swarm(t, 8)
			nodes[0].Put(data.String(), "--format", "ttl")
			nodes[0].Settle(len(nodes))
			measureClosure(t, nodes, routing)
		})
	}
}

func measureClosure(t *testing.T, nodes []*Node, routing string) {
	before := peakResident(nodes)
	r := closeData(t, nodes[0], "--rules", "owl", "--routing", routing)
	t.Logf("%d inferred in %.1f s, %.0f a second; %.0f%% duplicates; %d items swapped, which found %.0f%%; at most %d triples held; peak memory %d MiB, %d before the run",
		r.Inferred, r.Seconds, float64(r.Inferred)/r.Seconds, 100*(1-float64(r.Stored)/float64(r.Derived)),
		r.Swapped, 100*float64(r.StoredSwapping)/float64(r.Stored), r.Peak, peakResident(nodes), before)
}

// peakResident returns the most MiB that one of the nodes has had resident.
func peakResident(nodes []*Node) (most int) {
	for _, n := range nodes {
		most = max(most, n.PeakMiB())
	}
	return most
}
