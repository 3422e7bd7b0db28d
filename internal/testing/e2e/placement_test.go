package e2e

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/net/status"
)

// wantCopies checks that every shard has so many holders, at so many sites.
func wantCopies(t *testing.T, at *Node, copies, sites int) {
	t.Helper()
	report, siteOf := at.Status("--shards"), map[string]string{}
	for _, m := range report.Members {
		siteOf[m.PeerID] = m.Site
	}
	for _, s := range report.Shards {
		found := map[string]bool{}
		for _, holder := range s.Holders {
			found[siteOf[holder]] = true
		}
		if len(s.Holders) != copies || len(found) != sites {
			t.Fatalf("%s %s has %d holders at %d sites, want %d at %d", s.Ordering, s.Label, len(s.Holders), len(found), copies, sites)
		}
	}
	if report.Copies.Wanted != copies || report.Copies.Least != copies || report.Settings.Replicas != copies {
		t.Errorf("status has the copies %+v and the settings %+v, want %d", report.Copies, report.Settings, copies)
	}
}

// threeSites returns a settled swarm of six, whose nodes are at the sites in turn.
func threeSites(t *testing.T) []*Node {
	t.Helper()
	sites := []string{"north", "south", "東"}
	nodes := []*Node{Found(t, "--bucket", "200", "--name", "n0", "--site", sites[0])}
	for i := 1; i < 6; i++ {
		nodes = append(nodes, nodes[0].Join("--name", fmt.Sprint("n", i), "--site", sites[i%3]))
	}
	nodes[1].Put(strings.Join(people(0, 300), "\n"))
	nodes[0].Settle(6)
	return nodes
}

func TestSwarmOutlivesAnyWholeSite(t *testing.T) {
	nodes := threeSites(t)
	for site := range 3 {
		wantCopies(t, nodes[site], 3, 3)
		nodes[site].Kill()
		nodes[site+3].Kill()
		writer, reader, have := nodes[(site+1)%3], nodes[(site+2)%3+3], 300+100*site
		writer.Put(strings.Join(people(have, have+100), "\n"))
		for _, via := range []string{"dht", "can"} {
			reader.Run("get", "--via", via).WantLines(people(0, have+100)...)
		}
		// They remember their names and sites.
		nodes[site].Restart()
		nodes[site+3].Restart()
		if warnings := writer.Settle(6).Warnings; len(warnings) > 0 {
			t.Errorf("three sites for three copies give the warnings %q", warnings)
		}
	}
	wantContains(t, nodes[0].Run("status").Stdout, "NAME", "SITE", "n5", "東")

	for _, n := range []*Node{nodes[2], nodes[5]} {
		n.Stop()
		n.Restart("--site", "north")
	}
	nodes[1].Settle(6)
	wantContains(t, nodes[1].Run("status").Stdout, "warning", "too few sites (north, south)")
}

func TestReplicasChangeUnderWrites(t *testing.T) {
	nodes := threeSites(t)
	for _, bad := range [][]string{{"replicas", "0"}, {"replicas", "many"}, {"bucket", "1"}, {"balance", "best"}, {"repair-after", "0"}, {"colour", "red"}} {
		nodes[0].Run("settings", bad...).Want(2, bad[0])
	}
	written := 300
	for _, replicas := range []int{5, 3} {
		stop := make(chan struct{})
		var writing sync.WaitGroup
		writing.Go(func() {
			for ; ; written++ {
				select {
				case <-stop:
					return
				default:
				}
				put := nodes[written%6].Command("put", "-")
				put.Stdin = strings.NewReader(strings.Join(people(written, written+1), "\n"))
				if result := put.Run(t); result.Exit != 0 {
					t.Errorf("a write failed while the replicas went to %d: %s", replicas, result.Stderr)
					return
				}
			}
		})
		nodes[replicas].Run("settings", "replicas", fmt.Sprint(replicas)).Want(0)
		hasOtherCopies := func(s status.Shard) bool { return len(s.Holders) != replicas }
		for deadline := time.Now().Add(Patience); time.Now().Before(deadline) && slices.ContainsFunc(nodes[0].Status("--shards").Shards, hasOtherCopies); {
			time.Sleep(100 * time.Millisecond)
		}
		close(stop)
		writing.Wait()
		nodes[0].Settle(6)
		wantCopies(t, nodes[1], replicas, 3)
		nodes[2].Run("get").WantLines(people(0, written)...)
	}
	t.Logf("%d writes were made during the changes", written-300)
	nodes[4].Run("check").Want(0)

	// A member that was away, and one that is new, both get the changes.
	nodes[5].Stop()
	nodes[0].Run("settings", "bucket", "100").Want(0)
	nodes[0].Run("settings", "repair-after", "90s").Want(0, "1m30s")
	nodes[5].Restart()
	for _, n := range []*Node{nodes[5], nodes[0].Join("--role", "client")} {
		n.Settle(6)
		n.Run("settings", "bucket").WantLines("100")
	}
	wantBalanced(t, nodes[0], 6)
}

func TestBoundsMoveUnderSkewedBursts(t *testing.T) {
	nodes := Swarm(t, 5)
	for _, burst := range [][]string{people(0, 2000), people(70_000, 70_500), people(80_000, 80_500)} {
		nodes[0].Put(strings.Join(burst, "\n"))
		wantBalanced(t, nodes[1], 5)
	}
	moves := make([]uint64, len(nodes))
	for i, n := range nodes {
		moves[i] = n.Status().BoundMoves
		_, metrics := callWithoutToken(t, http.MethodGet, n.URL+"/metrics")
		wantContains(t, metrics, fmt.Sprintf("triplemesh_bound_moves_total %d\n", moves[i]))
	}
	t.Logf("the nodes have seen %v bound moves", moves)
	if got := nodes[4].Count("--via", "can"); slices.Max(moves) == 0 || got != 6000 {
		t.Errorf("the nodes have seen %v bound moves, and the CAN has %d triples", moves, got)
	}
}

func TestStrictClientFindsEveryShard(t *testing.T) { findEveryShard(t, 5, 1000, "50") }

func TestStrictClientAmong32Nodes(t *testing.T) {
	OnlyIfLarge(t, "test-balance")
	findEveryShard(t, 32, 10_000, "200")
}

// findEveryShard has a new client list all shards, with Kademlia and the CAN alone to find them by.
func findEveryShard(t *testing.T, members, persons int, bucket string) {
	t.Helper()
	nodes := Swarm(t, members, "--bucket", bucket)
	nodes[1].Put(strings.Join(people(0, persons), "\n"))
	nodes[0].Settle(members)
	want := nodes[0].Status("--shards").Shards

	client := nodes[members-1].Join("--role", "client", "--strict-routing")
	// A leaf's record is published a few seconds after the leaf is made.
	for deadline := time.Now().Add(Patience); client.Run("status", "--shards").Exit != 0 && time.Now().Before(deadline); {
		t.Log("the client has yet to find some shard")
	}
	got, counts := client.Status("--shards").Shards, map[string]int{}
	if !slices.EqualFunc(got, want, func(a, b status.Shard) bool {
		return a.Ordering == b.Ordering && a.Label == b.Label && a.Generation == b.Generation
	}) {
		t.Errorf("the client finds %d shards, which are not the %d that there are", len(got), len(want))
	}
	for _, s := range got {
		counts[s.Ordering]++
	}
	t.Logf("among %d members it finds %v", members, counts)
	for _, via := range []string{"dht", "can"} {
		if count := client.Count("--via", via); count != 2*persons {
			t.Errorf("the client counts %d triples via %s", count, via)
		}
	}
	_, metrics := callWithoutToken(t, http.MethodGet, client.URL+"/metrics")
	wantContains(t, metrics, "triplemesh_route_fallbacks_total 0\n")
}
