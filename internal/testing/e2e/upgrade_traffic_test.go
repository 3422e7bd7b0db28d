//go:build unix

package e2e

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
)

const trafficPredicate = "<urn:traffic>"

// traffic puts, reads and deletes at the nodes of a swarm in turn, one command at a time, and keeps what the swarm must then hold.
type traffic struct {
	t       *testing.T
	program string

	mu sync.Mutex // held for a whole round
	// dirs are the folders of the nodes that take requests.
	dirs   []string
	rounds int
	// kept are the triples that were put and not deleted.
	kept []string
	// attempts counts, for each row of RDF Patch, the commands that may have caused it. The last was acknowledged.
	attempts map[string]int

	stop func()
}

// startTraffic uses the verbs of the given program.
func startTraffic(t *testing.T, program string, nodes ...*Node) *traffic {
	tr := &traffic{t: t, program: program, attempts: map[string]int{}}
	tr.direct(nodes...)
	stopped := make(chan struct{})
	var running sync.WaitGroup
	running.Go(func() {
		for !t.Failed() {
			select {
			case <-stopped:
				return
			default:
				tr.round()
			}
		}
	})
	tr.stop = sync.OnceFunc(func() { close(stopped); running.Wait() })
	t.Cleanup(tr.stop)
	return tr
}

// direct returns once only these nodes get requests.
func (tr *traffic) direct(nodes ...*Node) {
	tr.mu.Lock()
	defer tr.mu.Unlock()
	tr.dirs = nil
	for _, n := range nodes {
		tr.dirs = append(tr.dirs, n.Dir)
	}
}

// round puts a triple at one node and reads it at the next. Every third is then deleted, and must be gone.
func (tr *traffic) round() {
	tr.mu.Lock()
	defer tr.mu.Unlock()
	writer, reader := tr.dirs[tr.rounds%len(tr.dirs)], tr.dirs[(tr.rounds+1)%len(tr.dirs)]
	terms := []string{fmt.Sprintf("<urn:round:%d>", tr.rounds), trafficPredicate, `"x"`}
	triple := strings.Join(terms, " ") + " ."
	wantRead := func(want ...string) {
		result, _ := tr.run(reader, "get", terms)
		if !slices.Equal(result.Lines(), want) {
			tr.t.Errorf("after an acknowledged write, want %q; got %v", want, result)
		}
	}
	_, tr.attempts["A "+triple] = tr.run(writer, "put", terms)
	wantRead(triple)
	if tr.rounds%3 == 2 {
		_, tr.attempts["D "+triple] = tr.run(writer, "delete", terms)
		wantRead()
	} else {
		tr.kept = append(tr.kept, triple)
	}
	tr.rounds++
}

// run repeats a verb that exits with 3, as one may that was under way when a holder stopped.
func (tr *traffic) run(dir, verb string, args []string) (result Result, attempts int) {
	const maxAttempts = 5
	command := Command{Program: tr.program, Args: append([]string{verb, "--data", dir}, args...)}
	for attempts = 1; ; attempts++ {
		result = command.Run(tr.t)
		if result.Exit != 3 || attempts == maxAttempts {
			break
		}
		tr.t.Logf("trying again: %v", result)
	}
	if result.Exit != 0 {
		tr.t.Errorf("with a majority up: %v", result)
	}
	return result, attempts
}

// awaitRounds returns once each node that takes requests has written and read again.
func (tr *traffic) awaitRounds() {
	tr.t.Helper()
	done := func() int {
		tr.mu.Lock()
		defer tr.mu.Unlock()
		return tr.rounds
	}
	target := done() + 6
	Eventually(tr.t, func() bool { return tr.t.Failed() || done() >= target }, func() string { return "reads and writes have stalled" })
	if tr.t.Failed() {
		tr.t.FailNow()
	}
}
