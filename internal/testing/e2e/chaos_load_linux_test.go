package e2e

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/api/client"
	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/internal/sim/history"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

const (
	meanPause = 200 * time.Millisecond
	// requestPatience is above the time for which a node waits for shards that are moving.
	requestPatience = 90 * time.Second
	// yieldPatience is how much longer a put may wait for the history to give way on a full disk.
	yieldPatience = 3 * time.Minute
)

// request is one read or write, as its client timed it.
type request struct {
	at         *machine
	write      bool
	start, end time.Duration
	failed     bool
}

// load is one client at each machine, and the judge of what they see.
type load struct {
	t     *testing.T
	began time.Time
	quads []rdf.Quad
	// running is held by each request, so that the load can be paused.
	running sync.RWMutex
	// limited is set once any disk has a limit, and refusals counts the writes that have found no room.
	limited  atomic.Bool
	refusals atomic.Int64
	// transfers counts those that were acknowledged, and audits the sums that were checked.
	transfers, audits atomic.Int64

	mu       sync.Mutex
	history  history.History
	requests []request
}

func newLoad(t *testing.T) *load {
	l := &load{t: t, began: time.Now()}
	objects := []rdf.Term{rdf.IRI("x:s0"), rdf.Literal("a"), rdf.LangLiteral("b", "en"), rdf.Literal(strings.Repeat("long ", 80))}
	for i := range 48 {
		l.quads = append(l.quads, rdf.Quad{
			S: rdf.IRI(fmt.Sprint("x:s", i/4)), P: rdf.IRI(fmt.Sprint("x:p", i%3)), O: objects[i%4], G: []rdf.Term{"", rdf.IRI("x:g")}[i%5%2],
		})
	}
	return l
}

func (l *load) now() time.Duration { return time.Since(l.began) }

func oneOf[T any](random *rand.Rand, from ...T) T { return from[random.IntN(len(from))] }

// run makes requests at a machine until the context ends.
func (l *load) run(ctx context.Context, at *machine, random *rand.Rand) {
	for ctx.Err() == nil {
		l.running.RLock()
		switch via := oneOf(random, "dht", "dht", "can"); random.IntN(4) {
		case 0:
			l.write(at, random, oneOf(random, 0, 0, 0, 0, 0, 8))
		case 1:
			l.read(at, via, l.pattern(random))
		case 2:
			l.transfer(at, random)
		default:
			l.audit(at, via)
		}
		l.running.RUnlock()
		select {
		case <-ctx.Done():
		case <-time.After(time.Duration(random.Int64N(int64(2 * meanPause)))):
		}
	}
}

// attempt times a request, and fails the test if it ends in a way that the promises do not allow.
func (l *load) attempt(at *machine, write bool, send func(context.Context) error) error {
	patience := requestPatience
	if write && l.limited.Load() {
		patience += yieldPatience
	}
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	start := l.now()
	err := send(ctx)
	failure, _ := errors.AsType[*api.Error](err)
	noRoom := write && failure != nil && failure.Status == http.StatusInsufficientStorage && failure.Outcome == fault.Refused
	switch {
	case ctx.Err() != nil:
		l.t.Errorf("a request to %s begun at %v never ended", at.name, start)
	case noRoom:
		if !l.limited.Load() {
			l.t.Errorf("a write to %s begun at %v found no room, though no disk has had a limit: %v", at.name, start, err)
		}
		l.refusals.Add(1)
	case err == nil, errors.Is(err, client.ErrNoNode), failure != nil && failure.Status == http.StatusServiceUnavailable:
	case !strings.Contains(err.Error(), "no space left"):
		l.t.Errorf("a request to %s begun at %v failed, and not as out of reach: %v", at.name, start, err)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.requests = append(l.requests, request{at, write, start, l.now(), err != nil})
	return err
}

// write changes a few quads and, unless markerBytes is 0, adds two that show whether it was applied whole.
func (l *load) write(at *machine, random *rand.Rand, markerBytes int) {
	var puts, deletes, markers []rdf.Quad
	for range 1 + random.IntN(3) {
		puts, deletes = append(puts, oneOf(random, l.quads...)), append(deletes, oneOf(random, l.quads...))
	}
	for range min(2, markerBytes) {
		text := make([]byte, markerBytes)
		for i := range text {
			text[i] = 'a' + byte(random.IntN(26))
		}
		markers = append(markers, rdf.Quad{S: rdf.IRI(fmt.Sprint("x:m", random.Uint64())), P: rdf.IRI("x:mark"), O: rdf.Literal(string(text))})
	}
	l.mu.Lock()
	w := l.history.Begin(l.now(), puts, deletes, markers)
	l.mu.Unlock()
	text := "DELETE DATA {" + quadData(deletes) + "}; INSERT DATA {" + quadData(slices.Concat(puts, markers)) + "}"
	err := l.attempt(at, true, func(ctx context.Context) error {
		_, err := at.client.Update(ctx, client.Operation{Text: text}, func(api.Report) {})
		return err
	})
	l.mu.Lock()
	defer l.mu.Unlock()
	w.End(l.now(), err)
}

func quadData(quads []rdf.Quad) (text string) {
	for _, q := range quads {
		triple := rdf.Quad{S: q.S, P: q.P, O: q.O}.String()
		if q.G != "" {
			triple = "GRAPH " + q.G.String() + " {" + triple + "}"
		}
		text += triple + "\n"
	}
	return text
}

func (l *load) pattern(random *rand.Rand) (pattern rdf.Pattern) {
	q, bound := oneOf(random, l.quads...), random.IntN(16)
	for i, at := range []*rdf.Term{&pattern.S, &pattern.P, &pattern.O, &pattern.G} {
		if bound>>i&1 == 1 {
			*at = source.Position(i).Of(q)
		}
	}
	return pattern
}

// read returns nil unless the answer was complete.
func (l *load) read(at *machine, via string, pattern rdf.Pattern) map[rdf.Quad]bool {
	var quads []rdf.Quad
	start := l.now()
	err := l.attempt(at, false, func(ctx context.Context) error {
		answer, err := at.client.Get(ctx, client.Selection{Pattern: pattern, Via: via}, false)
		if err != nil {
			return err
		}
		defer answer.Close()
		return rdfio.Parse(ctx, answer, rdfio.Options{Format: rdfio.NQuads}, func(batch []rdf.Quad) error {
			quads = append(quads, batch...)
			return nil
		})
	})
	if err != nil {
		return nil
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if err := l.history.Check(pattern, l.withoutBank(at, pattern, quads), start); err != nil {
		l.t.Errorf("at %s via %s: %v", at.name, via, err)
	}
	present := map[rdf.Quad]bool{}
	for _, q := range quads {
		present[q] = true
	}
	return present
}

// summarise describes how some requests went.
func summarise(requests []request) string {
	var parts []string
	for _, write := range []bool{false, true} {
		var times []time.Duration
		var failed, slow int
		for _, r := range requests {
			if r.write != write {
				continue
			}
			times = append(times, (r.end - r.start).Round(time.Millisecond))
			if r.failed {
				failed++
			} else if r.end-r.start > 2*time.Second {
				slow++
			}
		}
		slices.Sort(times)
		if len(times) > 0 {
			parts = append(parts, fmt.Sprintf("%d %s, %d failed, %d more over 2 s, median %v, 99th percentile %v, longest %v",
				len(times), map[bool]string{false: "reads", true: "writes"}[write], failed, slow,
				times[len(times)/2], times[len(times)*99/100], times[len(times)-1]))
		}
	}
	return strings.Join(parts, "; ")
}
