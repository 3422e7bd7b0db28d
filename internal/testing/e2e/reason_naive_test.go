package e2e

import (
	"fmt"
	"slices"
	"testing"

	"github.com/triplemesh/triplemesh/internal/reason/rules/rulestest"
	"github.com/triplemesh/triplemesh/rdf"
)

func TestClosureEqualsTheNaiveOne(t *testing.T) { compareWithNaive(t, Swarm(t, 2), 1) }

func TestLongReasoningEqualsTheNaiveReasoner(t *testing.T) {
	OnlyIfLarge(t, "test-reasoning")
	for _, size := range []int{1, 3, 5} {
		t.Run(fmt.Sprint(size), func(t *testing.T) {
			nodes := Swarm(t, size, "--bucket", "200")
			// Twelve seeds have each ruleset under each routing.
			for seed := 12 * size; seed < 12*(size+1); seed++ {
				compareWithNaive(t, nodes, uint64(seed))
			}
		})
	}
}

// compareWithNaive puts a random graph in thirds and deletes a quarter of it, with a run after each step.
func compareWithNaive(t *testing.T, nodes []*Node, seed uint64) {
	ruleset, routing, quads := rulestest.Case(seed)
	turn := 0
	next := func() *Node { turn++; return nodes[turn%len(nodes)] }
	compare := func(asserted []rdf.Quad) {
		report := closeData(t, next(), "--rules", ruleset, "--routing", routing)
		t.Logf("seed %d: %d triples follow from %d under %s, routed by %s", seed, report.Inferred, len(asserted), ruleset, routing)
		wantClosure(t, next(), rulestest.Naive(rulestest.Named(t, ruleset), rulestest.TriplesOf(asserted)))
	}
	next().Run("delete", "--all").Want(0)
	stored := 0
	for part := range slices.Chunk(quads, len(quads)/3+1) {
		putQuads(next(), part)
		stored += len(part)
		compare(quads[:stored])
	}
	// DELETE DATA cannot name a blank node, but a pattern can.
	for _, q := range quads[:len(quads)/4] {
		next().Run("delete", q.S.String(), q.P.String(), q.O.String()).WantLines("deleted 1 quad")
	}
	compare(quads[len(quads)/4:])
}
