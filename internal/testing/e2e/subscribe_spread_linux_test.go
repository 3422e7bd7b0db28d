package e2e

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/api/client"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
)

const (
	spreadNodes   = 8
	spreadRounds  = 3
	spreadWriters = 32
	// Each site has a tenth of the rules. A reading is compared with all those of its site, and breaks one.
	spreadSensors, spreadSites, spreadRules = 2000, 10, 200
)

// busyChain is a subscription, and the events that keep it busy. Each event makes one solution.
type busyChain struct {
	name, query string
	stored      func(*strings.Builder)
	event       func(text *strings.Builder, number int64)
	// writes of so many events make up one round.
	writes, events int
}

func pathEvent(text *strings.Builder, number int64) {
	for step := range 5 {
		fmt.Fprintf(text, "<x:event/%[1]d#%[2]d> <x:path/0/%[2]d> <x:event/%[1]d#%[3]d> <x:event/%[1]d> .\n", number, step, step+1)
	}
}

func sensorsAndRules(text *strings.Builder) {
	for i := range spreadSensors {
		fmt.Fprintf(text, "<x:sensor%d> <x:at> <x:site%d> <x:plant> .\n<x:sensor%[1]d> <x:name> \"n%[1]d\" <x:plant> .\n", i, i%spreadSites)
	}
	for i := range spreadRules {
		fmt.Fprintf(text, "<x:rule%d> <x:covers> <x:site%d> <x:plant> .\n<x:rule%[1]d> <x:code> \"c%[3]d\" <x:plant> .\n", i, i%spreadSites, i/spreadSites)
	}
}

func statusReading(text *strings.Builder, number int64) {
	fmt.Fprintf(text, "<x:reading%d> <x:by> <x:sensor%d> <x:plant> .\n<x:reading%[1]d> <x:status> \"c%[3]d!\" <x:plant> .\n", number, number%spreadSensors, number%(spreadRules/spreadSites))
}

const (
	rulesQuery = `SELECT ?r ?rule { GRAPH <x:plant> { ?r <x:by> ?s ; <x:status> ?status . ?s <x:at> ?site . ?rule <x:covers> ?site ; <x:code> ?code FILTER(?status = CONCAT(?code, "!")) } }`
	namesQuery = `SELECT * { GRAPH <x:plant> { ?r <x:by> ?s ; <x:status> ?status OPTIONAL { ?s <x:name> ?name } } }`
)

// The work of a chain at a node is the CPU time by which rounds with the subscription exceed rounds without it.
func TestSubscriptionBenchmarkOfSpread(t *testing.T) {
	OnlyIfLarge(t, "bench-subscriptions")
	for _, c := range []busyChain{
		{"paths-single", pathQuery(0), nil, pathEvent, 1500, 1},
		{"paths-batched", pathQuery(0), nil, pathEvent, 60, 100},
		{"rules-single", rulesQuery, sensorsAndRules, statusReading, 1500, 1},
		{"rules-batched", rulesQuery, sensorsAndRules, statusReading, 60, 100},
		{"optional-single", namesQuery, sensorsAndRules, statusReading, 1000, 1},
		{"optional-batched", namesQuery, sensorsAndRules, statusReading, 60, 100},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := &spreadSwarm{busyChain: c, bench: newQuietBench(t, Swarm(t, spreadNodes), source.MatchChain)}
			if c.stored != nil {
				var text strings.Builder
				c.stored(&text)
				s.nodes[0].Put(text.String(), "--format", "nq")
			}
			s.write()
			s.nodes[0].Settle(spreadNodes)
			with, without := make([]time.Duration, spreadNodes), make([]time.Duration, spreadNodes)
			for range spreadRounds {
				s.addCPU(without, s.write)
				s.whileSubscribed(func(heard func()) { s.addCPU(with, func() { s.write(); heard() }) })
			}
			var total, writing time.Duration
			for i := range with {
				with[i] -= without[i]
				total, writing = total+with[i], writing+without[i]
			}
			events := time.Duration(spreadRounds * c.writes * c.events)
			t.Logf("an event takes %v to write and %v more for the chain, of which the busiest node does %.2f: %v",
				writing/events, total/events, float64(slices.Max(with))/float64(total), with)
		})
	}
}

type spreadSwarm struct {
	busyChain
	*bench
}

func (s *spreadSwarm) addCPU(to []time.Duration, work func()) {
	for i, n := range s.nodes {
		to[i] -= cpuTime(s.t, n)
	}
	work()
	for i, n := range s.nodes {
		to[i] += cpuTime(s.t, n)
	}
}

// write makes one round of writes, at all the nodes in turn.
func (s *spreadSwarm) write() {
	var writers sync.WaitGroup
	var turns atomic.Int64
	for range spreadWriters {
		writers.Go(func() {
			for turn := int(turns.Add(1)); turn <= s.writes; turn = int(turns.Add(1)) {
				var text strings.Builder
				for range s.busyChain.events {
					s.event(&text, s.bench.events.Add(1))
				}
				s.post(s.url(turn), text.String())
			}
		})
	}
	writers.Wait()
}

// whileSubscribed hands work a function that waits for the notifications of one round. The name keeps the mailbox in one place.
func (s *spreadSwarm) whileSubscribed(work func(heard func())) {
	c := client.New(s.url(0), "")
	defer c.Close()
	feed, err := c.Subscribe(s.t.Context(), "busy", source.Interest{Query: s.query, Match: source.MatchChain})
	if err != nil {
		s.t.Fatal(err)
	}
	ended := make(chan error, 1)
	go func() {
		var err error
		for due := s.writes * s.busyChain.events; due != 0 && err == nil; {
			batch, failure := feed.Next()
			due, err = due-len(batch), failure
			if due < 0 {
				err = fmt.Errorf("%d notifications too many", -due)
			}
		}
		ended <- err
	}()
	work(func() {
		if err := <-ended; err != nil {
			s.t.Fatal(err)
		}
	})
	feed.Close()
	s.nodes[0].Run("unsubscribe", "busy").Want(0)
}
