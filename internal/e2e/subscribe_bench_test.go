package e2e

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/client"
	"github.com/triplemesh/triplemesh/internal/source"
)

const (
	benchPublishers = 200
	benchBatch      = 100
	benchRate       = 200
	benchPhase      = 2 * time.Second
)

// pathQuery is a path of five patterns. Only number 0 matches the events.
func pathQuery(number int) string {
	var text strings.Builder
	for step := range 5 {
		fmt.Fprintf(&text, "?n%d <x:path/%d/%d> ?n%d . ", step, number, step, step+1)
	}
	return "SELECT ?n0 ?n5 { GRAPH ?g { " + text.String() + "} }"
}

type bench struct {
	t     *testing.T
	match source.Match
	// clients are spread over the nodes. Each serves one call at a time, and keeps its connection.
	clients chan *client.Client
	events  atomic.Int64

	mu        sync.Mutex
	due       map[string]time.Time
	latencies []time.Duration
}

func TestSubscriptionBenchmark(t *testing.T) {
	OnlyIfLarge(t, "bench-subscriptions")
	for _, match := range []source.Match{source.MatchEvent, source.MatchChain} {
		t.Run(string(match), func(t *testing.T) {
			nodes := Swarm(t, 5)
			b := &bench{t: t, match: match, clients: make(chan *client.Client, 1000), due: map[string]time.Time{}}
			for i := range cap(b.clients) {
				c := client.New(nodes[i%len(nodes)].URL, "")
				t.Cleanup(c.Close)
				b.clients <- c
			}
			b.listen()
			b.throughput(1, benchPhase/2)
			fmt.Printf("| match | subscriptions | events/s, 1 a write | events/s, %d a write | p50 at %d/s | p99 |\n", benchBatch, benchRate)
			made := 1
			for _, subscriptions := range []int{1, 100, 10_000} {
				b.subscribe(made, subscriptions)
				made = subscriptions
				nodes[0].Settle(len(nodes))
				p50, p99 := b.latency()
				single := b.throughput(1, benchPhase)
				fmt.Printf("| %s | %d | %.0f | %.0f | %v | %v |\n", match, subscriptions, single, b.throughput(benchBatch, benchPhase), p50, p99)
			}
		})
	}
}

func (b *bench) listen() {
	feed, err := (<-b.clients).Subscribe(b.t.Context(), "", source.Interest{Query: pathQuery(0), Match: b.match}, 0)
	if err != nil {
		b.t.Fatal(err)
	}
	ended := make(chan struct{})
	b.t.Cleanup(func() { <-ended })
	go func() {
		defer close(ended)
		defer feed.Close()
		for batch, err := feed.Next(); err == nil; batch, err = feed.Next() {
			b.mu.Lock()
			for _, n := range batch {
				since, due := b.due[*n.Graph]
				if !due {
					b.t.Errorf("repeated or false: %s", *n.Graph)
				}
				b.latencies = append(b.latencies, time.Since(since))
				delete(b.due, *n.Graph)
			}
			b.mu.Unlock()
		}
	}()
}

// subscribe makes named subscriptions, and leaves them without a client.
func (b *bench) subscribe(from, to int) {
	var making sync.WaitGroup
	for number := from; number < to; number++ {
		c := <-b.clients
		making.Go(func() {
			defer func() { b.clients <- c }()
			feed, err := c.Subscribe(b.t.Context(), fmt.Sprint("path", number), source.Interest{Query: pathQuery(number), Match: b.match}, 0)
			if err != nil {
				b.t.Error(err)
				return
			}
			feed.Close()
		})
	}
	making.Wait()
}

// publish makes one write of some events, whose latency counts from the given time.
func (b *bench) publish(c *client.Client, events int, since time.Time) {
	var text strings.Builder
	b.mu.Lock()
	for range events {
		graph := fmt.Sprint("x:event/", b.events.Add(1))
		for step := range 5 {
			fmt.Fprintf(&text, "<%[1]s#%[2]d> <x:path/0/%[2]d> <%[1]s#%[3]d> <%[1]s> .\n", graph, step, step+1)
		}
		b.due[graph] = since
	}
	b.mu.Unlock()
	if err := publishText(b.t.Context(), c, text.String()); err != nil {
		b.t.Error(err)
	}
}

// drain waits for every notification, and returns their latencies in order.
func (b *bench) drain() []time.Duration {
	Eventually(b.t, func() bool {
		b.mu.Lock()
		defer b.mu.Unlock()
		return len(b.due) == 0 || b.t.Failed()
	}, func() string { return "notifications were lost" })
	b.mu.Lock()
	defer b.mu.Unlock()
	latencies := b.latencies
	b.latencies = nil
	slices.Sort(latencies)
	return latencies
}

// throughput returns the events a second that are published and notified.
func (b *bench) throughput(batch int, phase time.Duration) float64 {
	began := time.Now()
	var publishers sync.WaitGroup
	for range max(5, benchPublishers/batch) {
		publishers.Go(func() {
			c := <-b.clients
			defer func() { b.clients <- c }()
			for time.Since(began) < phase {
				b.publish(c, batch, time.Now())
			}
		})
	}
	publishers.Wait()
	return float64(len(b.drain())) / time.Since(began).Seconds()
}

// latency publishes on a fixed schedule, however long the writes take.
func (b *bench) latency() (p50, p99 time.Duration) {
	var writes sync.WaitGroup
	began := time.Now()
	for at := time.Duration(0); at < benchPhase; at += time.Second / benchRate {
		time.Sleep(time.Until(began.Add(at)))
		c := <-b.clients
		writes.Go(func() {
			b.publish(c, 1, began.Add(at))
			b.clients <- c
		})
	}
	writes.Wait()
	all := b.drain()
	if len(all) == 0 {
		b.t.Fatal("nothing was notified")
	}
	return all[len(all)/2].Round(100 * time.Microsecond), all[len(all)*99/100].Round(100 * time.Microsecond)
}
