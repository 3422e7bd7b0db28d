package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/api/client"
	"github.com/triplemesh/triplemesh/internal/net/status"
	"github.com/triplemesh/triplemesh/internal/reason/route"
	"github.com/triplemesh/triplemesh/internal/reason/rules"
	"github.com/triplemesh/triplemesh/internal/testing/w3c"
)

// lubmRows are the rows of LUBM's queries under each ruleset, and under none.
var lubmRows = map[string][]int{
	"":     {4, 0, 6, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 5916},
	"rdfs": {4, 0, 6, 34, 719, 5916, 59, 5916, 103, 0, 0, 0, 0, 5916},
	"owl":  {4, 0, 6, 34, 719, 7790, 67, 7790, 208, 4, 224, 15, 1, 5916},
}

func lubmFile(t *testing.T, name string) string { return filepath.Join(w3c.DataDir(t), "lubm", name) }

// swarmWithLUBM returns a settled swarm that holds LUBM(1) and its ontology.
func swarmWithLUBM(t *testing.T, size int) []*Node {
	unpacked := unpack(t, lubmFile(t, "lubm-data.tar.gz"))
	nodes := Swarm(t, size)
	nodes[0].Run("put", lubmFile(t, "univ-bench.ttl"), unpacked).Want(0)
	nodes[0].Settle(size)
	return nodes
}

// checkLUBM counts the rows of each query, and under OWL compares them with the published ones.
func checkLUBM(t *testing.T, n *Node, ruleset string) {
	t.Helper()
	for i, want := range lubmRows[ruleset] {
		query := lubmFile(t, fmt.Sprintf("queries/q%d.rq", i+1))
		answer := n.Run("query", "--file", query, "--format", "csv", fmt.Sprint("--inferred=", ruleset != "")).Want(0)
		rows := csvRows(answer.Stdout)
		if len(rows) != want {
			t.Errorf("query %d has %d rows under %q, want %d", i+1, len(rows), ruleset, want)
		}
		if ruleset != "owl" {
			continue
		}
		published, err := os.ReadFile(lubmFile(t, fmt.Sprintf("answers/answers_query%d.csv", i+1)))
		if err != nil || !slices.Equal(rows, csvRows(string(published))) {
			t.Errorf("query %d differs from the published answer (%v)", i+1, err)
		}
	}
}

// csvRows returns the lines after the header, sorted.
func csvRows(text string) []string {
	_, rows, _ := strings.Cut(text, "\n")
	return Result{Stdout: rows}.Lines()
}

func TestReasoningAnswersLUBM(t *testing.T) {
	n := swarmWithLUBM(t, 1)[0]
	closeData(t, n, "--rules", "owl")
	checkLUBM(t, n, "owl")
}

func TestLongReasoningAnswersLUBMUnderEachRouting(t *testing.T) {
	OnlyIfLarge(t, "test-reasoning")
	for _, size := range []int{1, 4} {
		t.Run(fmt.Sprint(size), func(t *testing.T) {
			nodes := swarmWithLUBM(t, size)
			for i, routing := range route.Names {
				// Each change of rules makes the run start from nothing.
				for _, ruleset := range rules.Names {
					t.Logf("%+v", closeData(t, nodes[i%size], "--rules", ruleset, "--routing", routing))
					checkLUBM(t, nodes[size-1], ruleset)
				}
			}
			checkLUBM(t, nodes[0], "")
		})
	}
}

func TestLongReasoningSurvivesKills(t *testing.T) {
	OnlyIfLarge(t, "test-reasoning")
	nodes := swarmWithLUBM(t, 4)
	for i, c := range []struct{ phase, victim, ruleset string }{
		{"swapping", "leader", "owl"}, {"sweeping", "starter", "rdfs"}, {"closing", "leader", "owl"},
		{"sweeping", "leader", "rdfs"}, {"swapping", "starter", "owl"}, {"closing", "starter", "rdfs"},
	} {
		starter := nodes[i%len(nodes)]
		routing := route.DHT
		if c.phase == "closing" {
			routing = route.SpeedDate
		}
		started := starter.Start("reason", "--rules", c.ruleset, "--routing", string(routing))
		leader, victim := awaitPhase(t, starter, c.ruleset, c.phase).Leader, starter
		if c.victim == "leader" {
			victim = nodes[slices.IndexFunc(nodes, func(n *Node) bool { return n.PeerID == leader })]
		}
		victim.Kill()
		if victim == starter {
			started.Wait().Want(3, "goes on in the swarm")
		} else {
			started.Wait().Want(0, "is complete")
		}
		// Nobody starts the run again.
		witness := nodes[(slices.Index(nodes, victim)+1)%len(nodes)]
		r := awaitPhase(t, witness, c.ruleset, "")
		t.Logf("after the %s died while %s: %+v", c.victim, c.phase, r)
		if !r.UpToDate {
			t.Fatal("the run did not end up to date")
		}
		checkLUBM(t, witness, c.ruleset)
		victim.Restart()
		witness.Settle(len(nodes))
	}
}

// awaitPhase waits for a run under the ruleset to be in a phase or, given none, to have ended.
func awaitPhase(t *testing.T, n *Node, ruleset, phase string) (r status.Reasoning) {
	t.Helper()
	c := client.New(n.URL, "")
	defer c.Close()
	var err error
	Eventually(t, func() bool {
		r, err = c.Reasoning(t.Context())
		return err == nil && r.Rules == ruleset && r.Phase == phase
	}, func() string { return fmt.Sprintf("the run is not %q, but %+v: %v", phase, r, err) })
	return r
}
