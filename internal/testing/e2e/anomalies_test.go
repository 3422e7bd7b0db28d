package e2e

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/api/client"
)

// anomalies are those of Adya's "Weak Consistency". A request is a whole transaction, so no test can interleave
// the steps of two. Each races its requests at different nodes instead, and checks what no serial order could give.
var anomalies = []struct {
	name string
	play func(race)
}{
	{"G0", writeCycle},
	{"G1a", abortedRead},
	{"G1b", intermediateRead},
	{"G1c", circularInformationFlow},
	{"OTV", observedTransactionVanishes},
	{"PMP", predicateManyPreceders},
	{"P4", lostUpdate},
	{"G-single", readSkew},
	{"G2-item", writeSkew},
	{"G2", writeSkewOnAPredicate},
}

const raceRounds = 20

func TestNoAnomalyShowsAcrossNodes(t *testing.T) {
	t.Parallel()
	var clients []*client.Client
	for _, n := range Swarm(t, 4) {
		c := client.New(n.URL, n.Token())
		t.Cleanup(c.Close)
		clients = append(clients, c)
	}
	for _, anomaly := range anomalies {
		t.Run(anomaly.name, func(t *testing.T) { anomaly.play(race{t, clients, anomaly.name}) })
	}
}

// race makes requests at numbered nodes, in which the prefix ":" is its own.
type race struct {
	*testing.T
	clients []*client.Client
	space   string
}

func (r race) operation(text string) client.Operation {
	return client.Operation{Text: text, Prefixes: map[string]string{"": "http://example.org/" + r.space + "/"}}
}

func (r race) try(node int, update string) error {
	_, err := r.clients[node].Update(r.Context(), r.operation(update), func(api.Report) {})
	return err
}

func (r race) update(node int, format string, args ...any) {
	if err := r.try(node, fmt.Sprintf(format, args...)); err != nil {
		r.Errorf("an update has failed: %v", err)
	}
}

// selectRows returns the rows of an answer as CSV, with a space between them.
func selectRows(ctx context.Context, c *client.Client, query client.Operation) (string, error) {
	answer, err := c.Query(ctx, query, "text/csv", false)
	if err != nil {
		return "", err
	}
	defer answer.Close()
	text, err := io.ReadAll(answer)
	_, rows, _ := strings.Cut(string(text), "\n")
	return strings.Join(strings.Fields(rows), " "), err
}

func (r race) rows(node int, query string) string {
	rows, err := selectRows(r.Context(), r.clients[node], r.operation(query))
	if err != nil {
		r.Errorf("a query has failed: %v", err)
	}
	return rows
}

// expect fails unless a query gives one of some answers.
func (r race) expect(node int, query string, allowed ...string) {
	if rows := r.rows(node, query); !slices.Contains(allowed, rows) {
		r.Errorf("%s gives %q, want one of %q", query, rows, allowed)
	}
}

// together runs a step at each of the first nodes, all at once.
func together(nodes int, step func(node int)) {
	var all sync.WaitGroup
	for node := range nodes {
		all.Go(func() { step(node) })
	}
	all.Wait()
}

// inRounds plays a short race again and again, each time on quads of its own.
func (r race) inRounds(play func(race)) {
	for round := 0; round < raceRounds && !r.Failed(); round++ {
		play(race{r.T, r.clients, fmt.Sprint(r.space, "/", round)})
	}
}

// watched has nodes 0 and 1 write, round after round, while nodes 2 and 3 read.
func (r race) watched(write func(node, round int), read func(node int)) {
	writing, stop := context.WithCancel(r.Context())
	var readers sync.WaitGroup
	for node := 2; node < 4; node++ {
		readers.Go(func() {
			for read(node); writing.Err() == nil && !r.Failed(); {
				read(node)
			}
		})
	}
	together(2, func(node int) {
		for round := 0; round < raceRounds && !r.Failed(); round++ {
			write(node, round)
		}
	})
	stop()
	readers.Wait()
}

// Two writes that read nothing overwrite each other on two subjects. One must win on both.
func writeCycle(r race) {
	r.inRounds(func(r race) {
		together(2, func(node int) {
			r.update(node, `DELETE DATA { :x :v %[1]d . :y :v %[1]d }; INSERT DATA { :x :v %[2]d . :y :v %[2]d }`, 1-node, node)
		})
		r.expect(2, `SELECT ?x ?y { :x :v ?x . :y :v ?y }`, "0,0", "1,1")
	})
}

// A request inserts and then fails, since it copies a graph that does not exist.
func abortedRead(r race) {
	r.update(0, `INSERT DATA { :x :v "kept" }`)
	read := func(node int) { r.expect(node, `SELECT ?v { :x :v ?v }`, "kept") }
	r.watched(func(node, _ int) {
		if r.try(node, `DELETE WHERE { :x :v ?v }; INSERT DATA { :x :v "aborted" }; COPY :absent TO :g`) == nil {
			r.Error("a graph that does not exist was copied")
		}
	}, read)
	read(2)
}

func intermediateRead(r race) {
	r.update(0, `INSERT DATA { :x :v "final" ; :round 0 }`)
	r.watched(func(node, round int) {
		r.update(node, `DELETE { :x :v ?v ; :round ?r } INSERT { :x :v "draft" } WHERE { :x :v ?v ; :round ?r };
			DELETE { :x :v "draft" } INSERT { :x :v "final" ; :round %d } WHERE { :x :v "draft" }`, 2*round+node)
	}, func(node int) { r.expect(node, `SELECT ?v { :x :v ?v ; :round ?r }`, "final") })
}

// Each of two updates raises its flag, and notes whether the other's is up. Just one comes second.
func circularInformationFlow(r race) {
	r.inRounds(func(r race) {
		together(2, func(node int) {
			r.update(node, `INSERT DATA { :n%[1]d :flag true }; INSERT { :n%[1]d :saw :n%[2]d } WHERE { :n%[2]d :flag true }`, node, 1-node)
		})
		r.expect(2, `SELECT (COUNT(*) AS ?n) { ?a :saw ?b }`, "1")
	})
}

// Each update moves two subjects on together. A reader that has seen one on either must see it on both, then and later.
func observedTransactionVanishes(r race) {
	r.update(0, `INSERT DATA { :x :v 0 . :y :v 0 }`)
	var seen [4]int
	r.watched(func(node, _ int) {
		r.update(node, `DELETE { :x :v ?x . :y :v ?y } INSERT { :x :v ?next . :y :v ?next } WHERE { :x :v ?x . :y :v ?y BIND(?x + 1 AS ?next) }`)
	}, func(node int) {
		rows := r.rows(node, `SELECT ?x ?y { :x :v ?x . :y :v ?y }`)
		x, y, _ := strings.Cut(rows, ",")
		value, err := strconv.Atoi(x)
		if err != nil || x != y || value < seen[node] {
			r.Errorf("after %d, a reader sees %q", seen[node], rows)
		}
		seen[node] = value
	})
}

// A query looks for the same items by two predicates, while more arrive.
func predicateManyPreceders(r race) {
	r.watched(func(node, round int) {
		r.update(node, `INSERT DATA { :item%[1]d :size %[1]d . :list :has :item%[1]d }`, 2*round+node)
	}, func(node int) {
		r.expect(node, `SELECT (?sized - ?listed AS ?more) {
			{ SELECT (COUNT(*) AS ?sized) { ?item :size ?size FILTER(?size >= 0) } }
			{ SELECT (COUNT(*) AS ?listed) { :list :has ?item } } }`, "0")
	})
	r.expect(2, `SELECT (COUNT(*) AS ?n) { :list :has ?item }`, strconv.Itoa(2*raceRounds))
}

func lostUpdate(r race) {
	r.update(0, `INSERT DATA { :counter :v 0 }`)
	together(4, func(node int) {
		for range raceRounds {
			r.update(node, `DELETE { :counter :v ?v } INSERT { :counter :v ?next } WHERE { :counter :v ?v BIND(?v + 1 AS ?next) }`)
		}
	})
	r.expect(2, `SELECT ?v { :counter :v ?v }`, strconv.Itoa(4*raceRounds))
}

// A query reads two accounts one after the other, while money moves between them.
func readSkew(r race) {
	r.update(0, `INSERT DATA { :n0 :has 500 ; :partner :n1 . :n1 :has 500 }`)
	r.watched(func(node, round int) {
		r.update(node, `DELETE { :n%[1]d :has ?a . :n%[2]d :has ?b } INSERT { :n%[1]d :has ?less . :n%[2]d :has ?more }
			WHERE { :n%[1]d :has ?a . :n%[2]d :has ?b BIND(?a - %[3]d AS ?less) BIND(?b + %[3]d AS ?more) }`, node, 1-node, 1+2*round+node)
	}, func(node int) {
		r.expect(node, `SELECT (?a + ?b AS ?sum) { :n0 :has ?a ; :partner ?other . ?other :has ?b }`, "1000")
	})
}

// Each of two doctors goes home if the other is on call.
func writeSkew(r race) {
	r.inRounds(func(r race) {
		r.update(2, `INSERT DATA { :n0 :is :onCall . :n1 :is :onCall }`)
		together(2, func(node int) {
			r.update(node, `DELETE { :n%d :is :onCall } WHERE { :n%d :is :onCall }`, node, 1-node)
		})
		r.expect(3, `SELECT (COUNT(*) AS ?n) { ?doctor :is :onCall }`, "1")
	})
}

// Each node claims a prize if nobody has.
func writeSkewOnAPredicate(r race) {
	r.inRounds(func(r race) {
		together(4, func(node int) {
			r.update(node, `INSERT { :n%d :claims :prize } WHERE { FILTER NOT EXISTS { ?anyone :claims :prize } }`, node)
		})
		r.expect(2, `SELECT (COUNT(*) AS ?n) { ?winner :claims :prize }`, "1")
	})
}
