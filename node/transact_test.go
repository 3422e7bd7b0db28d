package node

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

func TestTransactionsOnSeveralNodesAddUp(t *testing.T) {
	const clients, rounds = 6, 5
	nodes := loopbackSwarm(t, 3, 0, 0)
	counter := rdf.Pattern{S: "<x:counter>", P: "<x:n>"}
	addOne := func(tx *Tx) error {
		count := 0
		for q, err := range tx.Get(counter) {
			if err != nil {
				return err
			}
			count, err = strconv.Atoi(q.O.Value())
			if err := errors.Join(err, tx.Delete(q)); err != nil {
				return err
			}
		}
		return tx.Put(rdf.Quad{S: counter.S, P: counter.P, O: rdf.Literal(strconv.Itoa(count + 1))})
	}
	first, err := nodes[0].Transact(t.Context(), "start", addOne)
	if err != nil || first.ID == "" || first.Added != 1 || first.Removed != 0 {
		t.Fatalf("the first gives %+v, %v", first, err)
	}
	var group errgroup.Group
	for client := range clients {
		group.Go(func() error {
			for range rounds {
				if done, err := nodes[client%len(nodes)].Transact(t.Context(), "", addOne); err != nil || done.Added != 1 || done.Removed != 1 {
					return errors.Join(err, fmt.Errorf("a transaction gives %+v", done))
				}
			}
			return nil
		})
	}
	if err := group.Wait(); err != nil {
		t.Fatal(err)
	}
	for when, want := range map[string]string{"": fmt.Sprint(1 + clients*rounds), first.ID: "1"} {
		var got []string
		for q, err := range nodes[2].GetAsOf(t.Context(), counter, when) {
			if err != nil {
				t.Fatal(err)
			}
			got = append(got, q.O.Value())
		}
		if strings.Join(got, " ") != want {
			t.Errorf("as of %q the counter is %q, want %s", when, got, want)
		}
	}
}

func TestAFailedTransactionWritesNothing(t *testing.T) {
	n := loopbackSwarm(t, 1, 0, 0)[0]
	good, own := rdf.Quad{S: "<x:s>", P: "<x:p>", O: "<x:o>"}, errors.New("the caller's own")
	for want, change := range map[error]func(*Tx) error{
		own: func(tx *Tx) error { return errors.Join(tx.Put(good), own) },
		ErrInvalid: func(tx *Tx) error {
			_ = tx.Put(good, rdf.Quad{S: `"literal"`, P: "<x:p>", O: "<x:o>"})
			return nil
		},
	} {
		if _, err := n.Transact(t.Context(), "", change); !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
	if count, err := n.Count(t.Context(), rdf.Pattern{}); count != 0 || err != nil {
		t.Errorf("they left %d quads, %v", count, err)
	}
}

func TestAQueryInATransactionIsAskedAgainOnceOvertaken(t *testing.T) {
	n := loopbackSwarm(t, 1, 0, 0)[0]
	var answers []bool
	done, err := n.Transact(t.Context(), "", func(tx *Tx) error {
		taken, err := tx.Query(`ASK { <x:job> <x:owner> [] }`, QueryOptions{})
		if err != nil {
			return err
		}
		answers = append(answers, taken.Boolean())
		if taken.Boolean() {
			return nil
		}
		// On its first run a transaction keeps nobody waiting.
		return errors.Join(n.Put(t.Context(), rdf.Quad{S: "<x:job>", P: "<x:owner>", O: "<x:rival>"}), tx.Put(rdf.Quad{S: "<x:job>", P: "<x:owner>", O: "<x:me>"}))
	})
	if err != nil || done != (Committed{}) || fmt.Sprint(answers) != "[false true]" {
		t.Errorf("got %+v, %v, after the answers %v", done, err, answers)
	}
}

// A graph's digest is the same whether holders take it from their tallies or from a scan, and whatever else has been written.
func TestADigestDependsOnlyOnItsGraph(t *testing.T) {
	var documents [2]strings.Builder
	for i := range 120 {
		fmt.Fprintf(&documents[0], "<x:s%d> <x:p> \"%s\" <x:g> .\n<x:s%[1]d> <x:p> <x:o> .\n", i, strings.Repeat("long", i))
		fmt.Fprintf(&documents[1], "<x:s%d> <x:p> <x:o> <x:g2> .\n", i)
	}
	digests := func(n *Node, document string) (all [3]uint64) {
		var done Committed
		count, err := n.Load(t.Context(), strings.NewReader(document), LoadOptions{Committed: &done})
		if err != nil || done.Added != count {
			t.Fatalf("loading %d quads gives %+v, %v", count, done, err)
		}
		for i, graph := range []rdf.Term{"<x:g>", rdf.DefaultGraph, ""} {
			all[i], err = n.store("").Read().Digest(t.Context(), source.ForPattern(rdf.Pattern{G: graph}).Graphs)
			if err != nil || all[i] == 0 {
				t.Fatalf("the digest of %q is %x, %v", graph, all[i], err)
			}
		}
		return all
	}
	split := loopbackSwarm(t, 3, 8, 3)[2]
	want, got := digests(loopbackSwarm(t, 1, 0, 0)[0], documents[0].String()), digests(split, documents[0].String())
	later := digests(split, documents[1].String())
	if got != want || later[0] != want[0] || later[1] != want[1] || later[2] == want[2] {
		t.Errorf("one node gives %x, and three give %x, and after a write to another graph %x", want, got, later)
	}
}
