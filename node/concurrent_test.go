package node_test

import (
	"context"
	"crypto/rand"
	"fmt"
	"strings"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/triplemesh/triplemesh/node"
	"github.com/triplemesh/triplemesh/rdf"
)

// Everything happens at once, while shards split and move to a node that joins. `make test-race` runs it too.
func TestConcurrentUse(t *testing.T) {
	const writers, rounds, long = 6, 8, 24
	small, large := rdf.IRI("x:small"), rdf.IRI("x:large")
	open := func(members []string) *node.Node {
		n, err := node.Open(t.Context(), node.Config{
			DataDir: t.TempDir(), Open: true, Bucket: 8, Listen: []string{"/ip4/127.0.0.1/tcp/0"}, Bootstrap: members,
		})
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { check(n.Close()) })
		return n
	}
	first := open(nil)
	nodes := []*node.Node{first, open(first.Addrs()), open(first.Addrs())}
	subscription, err := nodes[1].Subscribe(t.Context(), "", rdf.Pattern{P: small, O: rdf.Literal("0")})
	check(err)

	tasks, ctx := errgroup.WithContext(t.Context())
	for w := range writers {
		tasks.Go(func() error {
			subject := rdf.IRI(fmt.Sprint("x:writer", w))
			for round := range rounds {
				if err := nodes[w%2].Put(ctx, rdf.Quad{S: subject, P: small, O: rdf.Literal(fmt.Sprint(round))}); err != nil {
					return err
				}
				if err := expectRows(ctx, nodes[2], fmt.Sprintf("SELECT * { %s ?p ?o . ?s ?p ?o FILTER(?s = %[1]s) }", subject), round+1); err != nil {
					return err
				}
			}
			_, err := nodes[2].Delete(ctx, rdf.Pattern{S: subject, O: rdf.Literal("1")})
			return err
		})
	}
	tasks.Go(func() error {
		var document strings.Builder // of several chunks
		for i := range long {
			fmt.Fprintf(&document, "<x:long%d> %s \"%s\" .\n", i, large, strings.Repeat(rand.Text(), 10_000))
		}
		_, err := first.Load(ctx, strings.NewReader(document.String()), node.LoadOptions{})
		return err
	})
	tasks.Go(func() error {
		for range writers {
			if _, err := subscription.Next(ctx); err != nil {
				return err
			}
		}
		return subscription.Close(ctx)
	})
	tasks.Go(func() error {
		_, err := nodes[2].Reason(ctx, node.ReasonOptions{})
		return err
	})
	tasks.Go(func() (err error) {
		for i := 0; i < rounds && err == nil; i++ {
			_, err = nodes[i%3].Status(ctx)
		}
		return err
	})
	late := open(first.Addrs())
	if err := tasks.Wait(); err != nil {
		t.Fatal(err)
	}
	if err := expectRows(t.Context(), late, "SELECT * { ?s ?p ?o }", writers*(rounds-1)+long); err != nil {
		t.Error(err)
	}
}

func expectRows(ctx context.Context, n *node.Node, query string, want int) error {
	result, err := n.Query(ctx, query, node.QueryOptions{})
	if err != nil {
		return err
	}
	defer result.Close()
	got := 0
	for _, err := range result.Rows() {
		got++
		if err != nil {
			return err
		}
	}
	if got != want {
		return fmt.Errorf("%s gave %d rows, want %d", query, got, want)
	}
	return nil
}
