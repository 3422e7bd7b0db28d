package e2e

import (
	"context"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/api/client"
)

func publishText(ctx context.Context, c *client.Client, nquads string) error {
	documents := func(yield func(client.Document, error) bool) {
		yield(client.Document{Name: "events.nq", Body: strings.NewReader(nquads)}, nil)
	}
	_, err := c.Put(ctx, documents, client.PutOptions{Publish: true}, func(api.Report) {})
	return err
}

// reading is an event of five quads.
type reading struct{ number, sensor, celsius int }

func (r reading) graph() string { return fmt.Sprintf("x:event/%06d", r.number) }

func (r reading) nquads() string {
	return fmt.Sprintf(`<%[1]s#r> <x:by> <x:sensor/%[2]d> <%[1]s> .
<%[1]s#r> <x:result> <%[1]s#v> <%[1]s> .
<%[1]s#v> <x:celsius> "%[3]d"^^<http://www.w3.org/2001/XMLSchema#integer> <%[1]s> .
<%[1]s#v> <x:unit> "C" <%[1]s> .
<x:sensor/%[2]d> <x:in> <x:room/%[2]d> <%[1]s> .
`, r.graph(), r.sensor, r.celsius)
}

const hotQuery = `SELECT ?c { GRAPH ?g { ?r <x:by> ?s ; <x:result> ?v . ?v <x:celsius> ?c . ?s <x:in> ?room FILTER(?c >= 30) } }`

// campaignWatches are the subscriptions, each with the naive matcher's view:
// whether an event matches, and a text that its notification must hold.
var campaignWatches = []struct {
	args    []string
	matches func(reading) (text string, ok bool)
}{
	{[]string{"--query", hotQuery}, hotValue},
	{[]string{"--query", hotQuery, "--match", "chain", "--initial"}, hotValue},
	{[]string{"--query", `SELECT * { ?r <x:by> <x:sensor/3> }`, "--union", "--notify", "event"}, func(r reading) (string, bool) {
		return fmt.Sprintf("<x:room/3> <%s> .", r.graph()), r.sensor == 3
	}},
	{[]string{"_", "<x:unit>", "_"}, func(r reading) (string, bool) { return "<" + r.graph() + "#v> <x:unit>", true }},
}

func hotValue(r reading) (string, bool) {
	return fmt.Sprintf(`"value":"%d"`, r.celsius), r.celsius >= 30
}

type campaign struct {
	t *testing.T
	// mu guards the rest.
	mu       sync.Mutex
	random   *rand.Rand
	urls     []string
	readings []reading
	// writes gives each acknowledged event its publisher, and its place among all writes.
	writes map[int][2]int
}

// publish sends a few events through any node, and counts them if they are acknowledged.
func (c *campaign) publish(publisher int) int {
	c.mu.Lock()
	first, url := len(c.readings), c.urls[c.random.IntN(len(c.urls))]
	var text strings.Builder
	count := 1 + c.random.IntN(5)
	for i := range count {
		r := reading{first + i, c.random.IntN(8), c.random.IntN(60)}
		c.readings = append(c.readings, r)
		text.WriteString(r.nquads())
	}
	c.mu.Unlock()
	node := client.New(url, "")
	defer node.Close()
	if publishText(c.t.Context(), node, text.String()) != nil {
		return 0
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for i := range count {
		c.writes[first+i] = [2]int{publisher, first}
	}
	return count
}

func TestShortSubscriptionCampaign(t *testing.T) {
	runCampaign(t, 300, []string{"kill", "join", "restart"}, func(string, <-chan struct{}) {})
}

// runCampaign spreads the faults evenly over the events. meddle runs meanwhile, with a node's address.
func runCampaign(t *testing.T, events int, faults []string, meddle func(addr string, stop <-chan struct{})) {
	// A zone splits at 16 buckets, so the long campaign's 50,000 quads make a dozen or so.
	nodes := Swarm(t, 3, "--bucket", fmt.Sprint(max(150, events/25)))
	c := &campaign{t: t, random: rand.New(rand.NewPCG(1, 2)), writes: map[int][2]int{}}
	for _, n := range nodes {
		c.urls = append(c.urls, n.URL)
	}
	var watchers []*Process
	for i, watch := range campaignWatches {
		watchers = append(watchers, nodes[i%len(nodes)].Start("subscribe", append(watch.args, "--name", fmt.Sprint("w", i), "--json")...))
		watchers[i].Await("subscribed ")
	}

	// Publishers may run only a stage ahead of the faults, so that every fault meets writes.
	var acknowledged, allowed atomic.Int64
	var publishers sync.WaitGroup
	stop := make(chan struct{})
	finish := sync.OnceFunc(func() { close(stop); publishers.Wait() })
	defer finish()
	for publisher := range 4 {
		publishers.Go(func() {
			for {
				if acknowledged.Load() < allowed.Load() {
					if count := c.publish(publisher); count > 0 {
						acknowledged.Add(int64(count))
						continue
					}
				}
				select {
				case <-stop:
					return
				case <-time.After(pollPause):
				}
			}
		})
	}
	addr := nodes[2].Addr
	publishers.Go(func() { meddle(addr, stop) })
	var victim *Node
	kills, stages := 0, len(faults)+1
	for stage, fault := range append(faults, "") {
		allowed.Store(int64(events * min(stage+2, stages) / stages))
		Eventually(t, func() bool { return acknowledged.Load() >= int64(events*(stage+1)/stages) },
			func() string { return fmt.Sprintf("only %d events are acknowledged", acknowledged.Load()) })
		switch fault {
		case "kill":
			victim, kills = nodes[kills%len(nodes)], kills+1
			victim.Kill()
		case "restart":
			victim.Restart()
		case "join":
			nodes = append(nodes, nodes[kills%len(nodes)].Join())
			c.mu.Lock()
			c.urls = append(c.urls, nodes[len(nodes)-1].URL)
			c.mu.Unlock()
		}
	}
	finish()
	nodes[0].Settle(len(nodes))

	last := reading{len(c.readings), 3, 59}
	c.readings = append(c.readings, last)
	nodes[0].Put(last.nquads())
	stored := map[string]bool{}
	for _, line := range nodes[1].Run("get", "_", "<x:unit>", "_").Want(0).Lines() {
		stored[strings.Trim(strings.Fields(line)[3], "<>")] = true
	}
	for i, watcher := range watchers {
		watcher.Await(`"graph":"` + last.graph())
		watcher.Signal(os.Interrupt)
		c.check(i, slices.Collect(strings.Lines(watcher.Wait().Want(0).Stdout)), stored)
	}
	t.Logf("%d nodes, %d kills, %d events stored, of which %d were acknowledged", len(nodes), kills, len(stored), len(c.writes)+1)
}

func (c *campaign) check(watch int, lines []string, stored map[string]bool) {
	wanted := map[string]reading{}
	for _, r := range c.readings {
		if _, acknowledged := c.writes[r.number]; acknowledged && !stored[r.graph()] {
			c.t.Fatalf("%s was acknowledged, and is not stored", r.graph())
		}
		if _, ok := campaignWatches[watch].matches(r); ok && stored[r.graph()] {
			wanted[r.graph()] = r
		}
	}
	latest := map[int]int{}
	for i, line := range lines {
		var n api.Notification
		if err := json.Unmarshal([]byte(line), &n); err != nil || n.Seq != uint64(i+1) || n.Op != api.OpAdd || n.Graph == nil {
			c.t.Fatalf("subscription %d: line %d is %s (%v)", watch, i+1, line, err)
		}
		r, due := wanted[*n.Graph]
		if text, _ := campaignWatches[watch].matches(r); !due || !strings.Contains(line, text) {
			c.t.Fatalf("subscription %d: repeated or false: %s", watch, line)
		}
		delete(wanted, *n.Graph)
		if write, acknowledged := c.writes[r.number]; acknowledged {
			if write[1] < latest[write[0]] {
				c.t.Errorf("subscription %d: %s came after a later write of its publisher", watch, r.graph())
			}
			latest[write[0]] = write[1]
		}
	}
	if len(wanted) > 0 {
		c.t.Errorf("subscription %d: %d notifications were lost: %.500s", watch, len(wanted), fmt.Sprint(wanted))
	}
	c.t.Logf("subscription %d: %d notifications", watch, len(lines))
}
