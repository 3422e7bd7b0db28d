package netlab

import (
	"bytes"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/testing/e2e"
	"github.com/triplemesh/triplemesh/internal/testing/w3c"
)

// A public libp2p relay would end a circuit after 2 minutes or 128 KiB.
func TestLargeRelayHasNoLimits(t *testing.T) {
	e2e.OnlyIfLarge(t, "test-net-large")
	t.Parallel()
	const size, span, literal = 100 << 20, 5*time.Minute + 30*time.Second, 24 << 10
	h := newLab(t).homes()
	subscriber := h.c.verb("subscribe", "_", "urn:tick", "_").Start(t)
	subscriber.Await("subscribed")
	began, logged := time.Now(), len(h.c.process.Stderr())

	var document bytes.Buffer
	noise, random := make([]byte, literal*3/4), rand.NewChaCha8([32]byte{})
	for i := 0; document.Len() < size; i++ {
		_, _ = random.Read(noise) // it cannot fail
		fmt.Fprintf(&document, "<urn:blob:%d> <urn:noise> %q .\n", i, base64.StdEncoding.EncodeToString(noise))
	}
	want := digestOfLines(document.String())
	before, put := h.public.bytesSent(), h.c.verb("put", "--format", "nt", "-")
	put.Stdin = &document
	putAt := time.Now()
	put.Run(t).Want(0)
	relayed := h.public.bytesSent() - before
	t.Logf("put %d MiB in %v; the relay carried %d MiB; load %s", size>>20, time.Since(putAt).Round(time.Second), relayed>>20, load())
	if digestOfLines(h.a.run("get", "_", "urn:noise", "_")) != want || relayed < size {
		t.Errorf("what was read differs from what was put, or only %d bytes were relayed", relayed)
	}

	ticks := 0
	for pace := time.Tick(15 * time.Second); time.Since(began) < span; ticks++ {
		<-pace
		h.a.run("put", fmt.Sprintf("urn:tick:%d", ticks), "urn:tick", "1")
		subscriber.Await(fmt.Sprintf("<urn:tick:%d>", ticks))
	}
	if heard := strings.Count(subscriber.Stdout(), "<urn:tick>"); heard != ticks {
		t.Errorf("heard %d of %d notifications", heard, ticks)
	}
	h.c.awaitLinks("relayed", h.a, h.b)
	t.Logf("held the subscription for %v, with %d notifications; links were remade %d times", time.Since(began).Round(time.Second), ticks,
		strings.Count(h.c.process.Stderr()[logged:], "linked to a member"))
}

func digestOfLines(text string) [sha256.Size]byte {
	lines := strings.Split(strings.TrimSpace(text), "\n")
	slices.Sort(lines)
	return sha256.Sum256([]byte(strings.Join(lines, "\n")))
}

func load() string {
	averages, _ := os.ReadFile("/proc/loadavg") // it is only a note on the figures
	return fmt.Sprintf("%.14s", averages)
}

// Each uplink adds 50 ms each way, so a round trip takes 200 ms, and 400 ms through the relay.
func TestLargeLatency(t *testing.T) {
	e2e.OnlyIfLarge(t, "test-net-large")
	t.Parallel()
	e2e.Need(t, "vde-switch and vde-wirefilter", exec.Command("sh", "-c", "command -v vde_switch && command -v wirefilter"))
	data := w3c.DataDir(t)
	queries, _ := filepath.Glob(filepath.Join(data, "mixed-queries", "*.rq")) // the pattern is well formed
	if len(queries) == 0 {
		t.Fatalf("there are no queries in %s", data)
	}
	const delay = 50 * time.Millisecond
	l := newLab(t)
	h := l.homes()

	// The data goes in before the delay, because wirefilter carries bulk slowly.
	loading := h.a.verb("put", filepath.Join(data, "mixed.nt.gz")).Start(t)
	for poll, began := time.Tick(time.Second), time.Now(); loading.Running() && time.Since(began) < 20*time.Minute; {
		<-poll
	}
	loading.Wait().Want(0)
	h.awaitLinks()
	answer := func(n *node, query string) [sha256.Size]byte {
		return digestOfLines(n.run("query", "--file", query, "--format", "tsv"))
	}
	answers := map[string][sha256.Size]byte{}
	for _, query := range queries {
		answers[query] = answer(h.b, query)
	}
	for _, port := range l.uplinks {
		l.slow(port, delay)
	}
	h.awaitLinks()

	measure := func(name string, run func(n *node, round int)) (punched time.Duration) {
		const rounds = 5
		var medians []time.Duration
		for _, n := range []*node{h.a, h.c} {
			var times []time.Duration
			for round := range rounds {
				began := time.Now()
				run(n, round)
				times = append(times, time.Since(began).Round(time.Millisecond))
			}
			slices.Sort(times)
			medians = append(medians, times[rounds/2])
		}
		t.Logf("%-22s punched %-8v relayed %-8v load %s", name, medians[0], medians[1], load())
		return medians[0]
	}
	measure("start of the command", func(n *node, _ int) { n.triplemesh("version").Run(t).Want(0) })
	for _, query := range queries {
		measure(filepath.Base(query), func(n *node, _ int) {
			if answer(n, query) != answers[query] {
				t.Errorf("%s has another answer under delay", query)
			}
		})
	}
	if measure("put", func(n *node, round int) { n.run("put", fmt.Sprint("urn:", n.id, round), "urn:p", "1") }) < 4*delay {
		t.Error("a put takes less than a round trip, so the delay is not in force")
	}
	measure("update", func(n *node, round int) {
		n.run("update", fmt.Sprintf("INSERT { <urn:copy%s%d> <urn:of> <urn:%[1]s%[2]d> } WHERE { <urn:%[1]s%[2]d> <urn:p> ?v }", n.id, round))
	})
	measure("join", func(n *node, round int) {
		if found := n.run("query", fmt.Sprintf("ASK { <urn:copy%s%d> <urn:of> ?s . ?s <urn:p> ?v }", n.id, round)); !strings.Contains(found, "true") {
			t.Errorf("the join answers %s", found)
		}
	})
	measure("get", func(n *node, round int) {
		n.verb("get", fmt.Sprint("urn:", n.id, round), "_", "_").Run(t).WantLines(
			fmt.Sprint("<urn:", n.id, round, `> <urn:p> "1"^^<http://www.w3.org/2001/XMLSchema#integer> .`))
	})
}
