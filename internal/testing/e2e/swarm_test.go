package e2e

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
)

// people returns skewed N-Triples: each of the numbered subjects has the same type, and a name.
func people(from, to int) (lines []string) {
	for i := from; i < to; i++ {
		lines = append(lines,
			fmt.Sprintf("<http://e/%d> <http://www.w3.org/1999/02/22-rdf-syntax-ns#type> <http://e/Person> .", i),
			fmt.Sprintf(`<http://e/%d> <http://e/name> "名前 %d"@ja .`, i, i))
	}
	return lines
}

// deviations returns the relative standard deviation of the living members' entries in each index.
func deviations(report Report) (dht, can float64) {
	var members float64
	var sums, squares [2]float64
	for _, m := range report.Members {
		if !m.Alive || m.Role != "storage" {
			continue
		}
		members++
		for i, n := range []uint64{m.Entries.DHT, m.Entries.CAN} {
			sums[i], squares[i] = sums[i]+float64(n), squares[i]+float64(n)*float64(n)
		}
	}
	relative := func(i int) float64 { return math.Sqrt(max(0, members*squares[i]-sums[i]*sums[i])) / sums[i] }
	return relative(0), relative(1)
}

// wantBalanced settles the swarm, and checks its leaves and its members' shares.
func wantBalanced(t *testing.T, at *Node, members int) {
	t.Helper()
	at.Settle(members)
	report := at.Status("--shards")
	var largest uint64
	for _, s := range report.Shards {
		if slices.Contains([]string{"spo", "pos", "osp", "suffix"}, s.Ordering) {
			largest = max(largest, s.Entries)
		}
	}
	dht, can := deviations(report)
	t.Logf("%d members, %d shards: the largest leaf has %d entries; relative standard deviation %.1f%% (dht), %.1f%% (can)",
		members, len(report.Shards), largest, 100*dht, 100*can)
	if largest > uint64(report.Settings.Bucket) || !(dht <= 0.1 && can <= 0.1) {
		t.Error("the settled swarm is not balanced")
	}
}

func TestSwarmOutlivesKillsAndGrows(t *testing.T) {
	nodes := Swarm(t, 5, "--bucket", "200")
	nodes[0].Put(strings.Join(people(0, 1500), "\n"))
	wantBalanced(t, nodes[1], 5)

	nodes[0].Kill()
	nodes[1].Put(strings.Join(people(1500, 1600), "\n"))
	nodes[2].Run("delete", "http://e/0", "_", "_").Want(0)
	want := people(1, 1600)
	for _, via := range []string{"dht", "can"} {
		nodes[3].Run("get", "--via", via).WantLines(want...)
	}
	nodes[0].Restart()
	nodes[0].Run("get").WantLines(want...)

	for _, n := range nodes {
		n.Kill()
	}
	nodes[4].Restart()
	nodes[4].Run("get").Want(3, "out of reach")
	for _, n := range nodes[:4] {
		n.Restart()
	}
	sixth := nodes[2].Join()
	sixth.Run("get").WantLines(want...)
	wantBalanced(t, sixth, 6)
}

func TestGoneHoldersAreReplaced(t *testing.T) {
	nodes := Swarm(t, 4, "--repair-after", "2s")
	want := people(0, 100)
	nodes[0].Put(strings.Join(want, "\n"))
	for i := range 2 {
		nodes[i].Kill()
		nodes[3].Settle(3 - i)
	}
	nodes[3].Run("get").WantLines(want...)
}
