package e2e

import (
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
)

// cpuTime returns what a node has used so far.
func cpuTime(t *testing.T, n *Node) (used time.Duration) {
	const tick = 10 * time.Millisecond
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", n.PID()))
	if err != nil {
		t.Fatal(err)
	}
	afterName := strings.Fields(string(stat[strings.LastIndexByte(string(stat), ')')+1:]))
	for _, userOrSystem := range afterName[11:13] {
		ticks, err := strconv.Atoi(userOrSystem)
		if err != nil {
			t.Fatal(err)
		}
		used += time.Duration(ticks) * tick
	}
	return used
}

// It reports idle CPU, whose target is under 1% of a core for each node, and does not judge it.
func TestLargeSwarmFormsLoadsAndIdles(t *testing.T) {
	largeData(t)
	const size, triples, idle = 32, 200_000, 30 * time.Second
	var nodes []*Node
	timed(t, "forming", func() { nodes = Swarm(t, size) })
	timed(t, "put", func() { nodes[1].Put(numberedTriples(triples)) })
	timed(t, "settling", func() {
		for _, m := range nodes[2].Settle(size).Members {
			if m.Entries.DHT == 0 || m.Entries.CAN == 0 {
				t.Errorf("%s holds %+v", m.PeerID, m.Entries)
			}
		}
	})
	for i, via := range []string{"dht", "can"} {
		if got := nodes[size-1-i].Count("--via", via); got != triples {
			t.Errorf("counted %d via %s", got, via)
		}
	}
	timed(t, "check", func() { nodes[3].Run("check").Want(0) })

	time.Sleep(idle) // for compactions to end
	shares, peak := make([]float64, size), 0
	for i, n := range nodes {
		shares[i] = -cpuTime(t, n).Seconds()
	}
	time.Sleep(idle)
	for i, n := range nodes {
		shares[i], peak = 100*(shares[i]+cpuTime(t, n).Seconds())/idle.Seconds(), max(peak, n.PeakMiB())
	}
	slices.Sort(shares)
	t.Logf("idle CPU, in percent of a core: median %.2f, highest %.2f; highest peak memory: %d MB", shares[size/2], shares[size-1], peak)
}

func TestLargeRecoveryOfThreeInFive(t *testing.T) {
	largeData(t)
	const triples = 200_000
	nodes := Swarm(t, 5)
	nodes[0].Put(numberedTriples(triples))
	nodes[0].Settle(5)
	timed(t, "check", func() { nodes[4].Run("check").Want(0) })
	for _, n := range nodes[:3] {
		n.Kill()
	}
	nodes[4].Run("get").Want(3, "triplemesh recover")
	var report string
	timed(t, "recover", func() { report = nodes[4].Run("recover", "--force").Want(0).Stdout })
	nodes[3].Settle(2)
	left := nodes[3].Count()
	t.Logf("%s%d quads are left; peak memory: %d MB", report, left, nodes[4].PeakMiB())
	if left != nodes[4].Count("--via", "can") || left < triples*9/10 || left != triples && !strings.Contains(report, "may be lost: quads that lay") {
		t.Error("that is fewer than the report allows, or the indexes differ")
	}
}
