//go:build unix

package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/net/status"
)

// awaitHealth waits until status and the metrics both have a health with so many copies, and status says all the words.
func (n *Node) awaitHealth(t *testing.T, health status.Health, least int, words ...string) {
	t.Helper()
	for deadline := time.Now().Add(Patience); ; time.Sleep(100 * time.Millisecond) {
		report := n.Status()
		_, metrics := callWithoutToken(t, http.MethodGet, n.URL+"/metrics")
		agree := report.Health == health && report.Copies == status.Copies{Wanted: 3, Least: least} &&
			strings.Contains(metrics, fmt.Sprintf("triplemesh_health{state=%q} 1\n", health)) &&
			strings.Contains(metrics, fmt.Sprintf("triplemesh_copies_least %d\n", least))
		for _, word := range words {
			agree = agree && strings.Contains(report.Summary, word)
		}
		if agree {
			return
		} else if time.Now().After(deadline) {
			t.Fatalf("want %s with %d copies and %q; status has %s with %+v: %s", health, least, words, report.Health, report.Copies, report.Summary)
		}
	}
}

func TestHealthTellsAHarmlessKillFromAnOutage(t *testing.T) {
	a := Found(t, "--name", "a")
	a.awaitHealth(t, status.Degraded, 1, "repair needs another storage member")
	b, c := a.Join("--name", "b"), a.Join("--name", "c")
	a.Put(numberedTriples(50))
	a.Settle(3)
	a.awaitHealth(t, status.OK, 3)

	c.Kill()
	a.awaitHealth(t, status.Degraded, 2, "c is down", "2 of 3 copies", "repair begins in 4m")
	wantContains(t, a.Run("status").Want(0).Stdout, "degraded: c is down")

	// Nothing tells the others that a frozen node has stopped.
	b.freeze()
	if report := a.Status(); report.Health != status.Unavailable || report.Settled || report.Copies.Least != 1 {
		t.Errorf("with one node of three, status has %+v", report)
	}
	b.Kill()
	a.awaitHealth(t, status.Unavailable, 1, "are down", "triplemesh recover")
	b.Restart()
	c.Restart()
	a.awaitHealth(t, status.OK, 3)
}

func TestHealthPastRepair(t *testing.T) {
	nodes := Swarm(t, 4, "--repair-after", "2s")
	a := nodes[0]
	a.Put(numberedTriples(50))
	nodes[3].Kill()
	a.awaitHealth(t, status.OK, 3, nodes[3].PeerID+" is down")
	a.Settle(3)
	nodes[2].Kill()
	a.awaitHealth(t, status.Degraded, 2, "; repair needs another storage member")
	if report := a.Settle(2); report.Health != status.Degraded {
		t.Errorf("two copies of three have settled as %s: %s", report.Health, report.Summary)
	}
	a.Run("settings", "replicas", "2").Want(0)
	if report := a.Settle(2); report.Health != status.OK || report.Copies != (status.Copies{Wanted: 2, Least: 2}) {
		t.Errorf("two copies of two are %s: %s", report.Health, report.Summary)
	}
}
