// Command embedder runs a private swarm of two nodes in the folder that it is
// given. It writes at the first, and reads and subscribes at the second.
package main

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"time"

	"github.com/triplemesh/triplemesh/node"
	"github.com/triplemesh/triplemesh/rdf"
)

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: embedder DIR")
	}
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	loopback := []string{"/ip4/127.0.0.1/tcp/0"}

	first, err := node.Open(ctx, node.Config{DataDir: filepath.Join(os.Args[1], "first"), Listen: loopback})
	check(err)
	defer func() { check(first.Close()) }()
	token, err := first.Invite("member", time.Hour)
	check(err)
	second, err := node.Open(ctx, node.Config{DataDir: filepath.Join(os.Args[1], "second"), Listen: loopback, Invite: token})
	check(err)
	defer func() { check(second.Close()) }()

	name := rdf.IRI("https://schema.org/name")
	names, err := second.Subscribe(ctx, "", rdf.Pattern{P: name})
	check(err)
	defer func() { check(names.Close(ctx)) }()
	check(first.Put(ctx, rdf.Quad{S: rdf.IRI("https://example.org/ada"), P: name, O: rdf.Literal("Ada")}))

	for quad, err := range second.Get(ctx, rdf.Pattern{P: name}) {
		check(err)
		fmt.Println("got", quad)
	}
	notification, err := names.Next(ctx)
	check(err)
	fmt.Println("heard", notification.Quads[0])
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
