package e2e

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/api/client"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
)

const (
	benchPublishers  = 500
	benchSubscribers = 1000
	benchBatch       = 100
	benchRate        = 200
	benchPhase       = 5 * time.Second
	benchWarmUp      = time.Second
	// benchLatencyPhase is long enough for the stores to flush and for shards to split.
	benchLatencyPhase = 20 * time.Second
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
	t      *testing.T
	match  source.Match
	nodes  []*Node
	http   *http.Client
	events atomic.Int64

	mu        sync.Mutex
	due       map[string]time.Time
	latencies []time.Duration
}

// Each case has a swarm of its own, so that all start with the same store.
func TestSubscriptionBenchmark(t *testing.T) {
	OnlyIfLarge(t, "bench-subscriptions")
	for _, match := range []source.Match{source.MatchEvent, source.MatchChain} {
		for _, subscriptions := range []int{1, 100, 10_000} {
			t.Run(fmt.Sprint(match, "/", subscriptions), func(t *testing.T) {
				nodes := Swarm(t, 5)
				b := newBench(t, nodes, match)
				b.subscribe(subscriptions)
				b.throughput(1, benchWarmUp)
				nodes[0].Settle(len(nodes))
				p50, p99 := b.latency()
				t.Logf("at %d events/s: p50 %v, p99 %v", benchRate, p50, p99)
				t.Logf("one event a write: %.0f events/s", b.throughput(1, benchPhase))
				t.Logf("%d events a write: %.0f events/s", benchBatch, b.throughput(benchBatch, benchPhase))
			})
		}
	}
}

// newBench fails the test on a write that fails, and on a notification that is repeated or false.
func newBench(t *testing.T, nodes []*Node, match source.Match) *bench {
	b := newQuietBench(t, nodes, match)
	b.listen()
	return b
}

// newQuietBench has no subscriber.
func newQuietBench(t *testing.T, nodes []*Node, match source.Match) *bench {
	b := &bench{t: t, match: match, nodes: nodes, due: map[string]time.Time{}}
	b.http = &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: benchPublishers}}
	t.Cleanup(b.http.CloseIdleConnections)
	return b
}

// url takes the nodes in turn.
func (b *bench) url(turn int) string { return b.nodes[turn%len(b.nodes)].URL }

func (b *bench) listen() {
	c := client.New(b.url(0), "")
	b.t.Cleanup(c.Close)
	feed, err := c.Subscribe(b.t.Context(), "", source.Interest{Query: pathQuery(0), Match: b.match})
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

// subscribe makes the subscriptions that match nothing, and leaves them without a client.
func (b *bench) subscribe(total int) {
	var making sync.WaitGroup
	for first := 1; first <= benchSubscribers; first++ {
		making.Go(func() {
			c := client.New(b.url(first), "")
			defer c.Close()
			for number := first; number < total; number += benchSubscribers {
				feed, err := c.Subscribe(b.t.Context(), fmt.Sprint("path", number), source.Interest{Query: pathQuery(number), Match: b.match})
				if err != nil {
					b.t.Error(err)
					return
				}
				feed.Close()
			}
		})
	}
	making.Wait()
}

// publish makes one write of some events, whose latency counts from the given time.
func (b *bench) publish(url string, events int, since time.Time) {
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
	b.post(url, text.String())
}

func (b *bench) post(url, quads string) {
	resp, err := b.http.Post(url+api.PathEvents, "application/n-quads", strings.NewReader(quads))
	if err != nil {
		b.t.Error(err)
		return
	}
	answer, err := io.ReadAll(resp.Body)
	err = errors.Join(err, resp.Body.Close())
	if err != nil || resp.StatusCode != http.StatusOK {
		b.t.Errorf("%s: %s (%v)", resp.Status, answer, err)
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
	for publisher := range max(len(b.nodes), benchPublishers/batch) {
		publishers.Go(func() {
			for time.Since(began) < phase {
				b.publish(b.url(publisher), batch, time.Now())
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
	for turn := range int(benchRate * benchLatencyPhase / time.Second) {
		due := began.Add(time.Duration(turn) * time.Second / benchRate)
		time.Sleep(time.Until(due))
		writes.Go(func() { b.publish(b.url(turn), 1, due) })
	}
	writes.Wait()
	all := b.drain()
	if len(all) == 0 {
		b.t.Fatal("nothing was notified")
	}
	return all[len(all)/2].Round(100 * time.Microsecond), all[len(all)*99/100].Round(100 * time.Microsecond)
}
