package node_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"strings"

	"github.com/triplemesh/triplemesh/node"
	"github.com/triplemesh/triplemesh/rdf"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// found starts a swarm of one on loopback, in a temporary folder.
func found(ctx context.Context) (n *node.Node, stop func()) {
	dir, err := os.MkdirTemp("", "triplemesh-example-")
	check(err)
	n, err = node.Open(ctx, node.Config{DataDir: dir, Listen: []string{"/ip4/127.0.0.1/tcp/0"}, Open: true})
	check(err)
	return n, func() { check(errors.Join(n.Close(), os.RemoveAll(dir))) }
}

var (
	ada  = rdf.IRI("https://example.org/ada")
	name = rdf.IRI("https://schema.org/name")
)

// What one node writes, another reads.
func Example() {
	ctx := context.Background()
	first, stop := found(ctx)
	defer stop()
	check(first.Put(ctx, rdf.Quad{S: ada, P: name, O: rdf.LangLiteral("Ada", "en")}))

	// Without a data folder, a node joins as a client and keeps nothing.
	second, err := node.Open(ctx, node.Config{Bootstrap: first.Addrs()})
	check(err)
	defer func() { check(second.Close()) }()
	for quad, err := range second.Get(ctx, rdf.Pattern{S: ada}) {
		check(err)
		fmt.Println(quad)
	}
	// Output: <https://example.org/ada> <https://schema.org/name> "Ada"@en .
}

func ExampleNode_Load() {
	ctx := context.Background()
	n, stop := found(ctx)
	defer stop()

	const document = `<ada> <https://schema.org/name> "Ada", "Augusta" .
		<bob> <https://schema.org/name> .`
	options := node.LoadOptions{Name: "people.ttl", Base: "https://example.org/"}
	_, err := n.Load(ctx, strings.NewReader(document), options)
	fmt.Println("refused:", errors.Is(err, node.ErrInvalid))

	malformed := 0
	options.OnMalformed = func(error) { malformed++ }
	stored, err := n.Load(ctx, strings.NewReader(document), options)
	check(err)
	fmt.Println("stored:", stored, "left out:", malformed)
	// Output:
	// refused: true
	// stored: 2 left out: 1
}

func ExampleNode_Delete() {
	ctx := context.Background()
	n, stop := found(ctx)
	defer stop()
	drafts := rdf.IRI("https://example.org/drafts")
	check(n.Put(ctx, rdf.Quad{S: ada, P: name, O: rdf.Literal("Ada")}, rdf.Quad{S: ada, P: name, O: rdf.Literal("Adda"), G: drafts}))

	deleted, err := n.Delete(ctx, rdf.Pattern{G: drafts})
	check(err)
	left, err := n.Count(ctx, rdf.Pattern{})
	check(err)
	fmt.Println("deleted:", deleted, "left:", left)
	// Output: deleted: 1 left: 1
}

func ExampleNode_Query() {
	ctx := context.Background()
	n, stop := found(ctx)
	defer stop()
	options := node.QueryOptions{Base: "https://example.org/"}
	check(n.Update(ctx, `INSERT DATA { <ada> <age> 36 . <bob> <age> 7 . <cy> <age> 101 }`, options))

	result, err := n.Query(ctx, `SELECT ?who ?age { ?who <age> ?age FILTER(?age >= 18) } ORDER BY ?age`, options)
	check(err)
	defer result.Close()
	fmt.Println(result.Vars())
	for row, err := range result.Rows() {
		check(err)
		fmt.Println(row[0], row[1].Value())
	}
	// Output:
	// [who age]
	// <https://example.org/ada> 36
	// <https://example.org/cy> 101
}

func ExampleResult_Quads() {
	ctx := context.Background()
	n, stop := found(ctx)
	defer stop()
	check(n.Put(ctx, rdf.Quad{S: ada, P: name, O: rdf.Literal("Ada")}))

	result, err := n.Query(ctx, "DESCRIBE "+ada.String(), node.QueryOptions{})
	check(err)
	defer result.Close()
	for quad, err := range result.Quads() {
		check(err)
		fmt.Println(quad)
	}
	// Output: <https://example.org/ada> <https://schema.org/name> "Ada" .
}

func ExampleNode_Subscribe() {
	ctx := context.Background()
	n, stop := found(ctx)
	defer stop()
	names, err := n.Subscribe(ctx, "names", rdf.Pattern{P: name})
	check(err)
	defer func() { check(names.Close(ctx)) }()

	check(n.Put(ctx, rdf.Quad{S: ada, P: name, O: rdf.Literal("Ada")}))
	_, err = n.Delete(ctx, rdf.Pattern{S: ada})
	check(err)

	for range 2 {
		notification, err := names.Next(ctx)
		check(err)
		fmt.Println(notification.Seq, notification.Quads[0].O, "removed:", notification.Removed)
		check(names.Acknowledge(ctx, notification.Seq))
	}
	// Output:
	// 1 "Ada" removed: false
	// 2 "Ada" removed: true
}

func ExampleNode_SubscribeQuery() {
	ctx := context.Background()
	n, stop := found(ctx)
	defer stop()
	hot, err := n.SubscribeQuery(ctx, "", `SELECT ?room {
		GRAPH ?event { ?sensor <urn:room> ?room ; <urn:celsius> ?degrees FILTER(?degrees > 30) } }`, node.SubscribeOptions{})
	check(err)
	defer func() { check(hot.Close(ctx)) }()

	for _, reading := range [][2]string{{"cellar", "12"}, {"attic", "35"}} {
		_, err := n.Publish(ctx,
			rdf.Quad{S: rdf.Blank("sensor"), P: rdf.IRI("urn:room"), O: rdf.Literal(reading[0])},
			rdf.Quad{S: rdf.Blank("sensor"), P: rdf.IRI("urn:celsius"), O: rdf.TypedLiteral(reading[1], rdf.IRI("http://www.w3.org/2001/XMLSchema#integer"))})
		check(err)
	}
	notification, err := hot.Next(ctx)
	check(err)
	fmt.Println(notification.Seq, notification.Bindings["room"])
	// Output:
	// 1 "attic"
}

func ExampleNode_Status() {
	ctx := context.Background()
	n, stop := found(ctx)
	defer stop()

	status, err := n.Status(ctx)
	check(err)
	for _, member := range status.Members {
		fmt.Println(member.Role, "alive:", member.Alive, "self:", member.PeerID == n.PeerID())
	}
	// Output: storage alive: true self: true
}

func ExampleNode_Handler() {
	n, stop := found(context.Background())
	defer stop()
	server := httptest.NewServer(n.Handler())
	defer server.Close()

	response, err := http.PostForm(server.URL+"/sparql", url.Values{"query": {"SELECT (6 * 7 AS ?n) {}"}, "format": {"tsv"}})
	check(err)
	defer func() { check(response.Body.Close()) }()
	_, err = io.Copy(os.Stdout, response.Body)
	check(err)
	// Output:
	// ?n
	// 42
}
