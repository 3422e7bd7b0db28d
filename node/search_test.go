package node_test

import (
	"context"
	"errors"
	"fmt"

	"github.com/triplemesh/triplemesh/node"
	"github.com/triplemesh/triplemesh/rdf"
)

func ExampleNode_Search() {
	ctx := context.Background()
	n, stop := found(ctx)
	defer stop()
	for _, text := range []string{"Ada, Countess of Lovelace", "Augusta", "ADA"} {
		check(n.Put(ctx, rdf.Quad{S: ada, P: name, O: rdf.Literal(text)}))
	}

	hits, err := n.Search(ctx, "ada", node.SearchOptions{Properties: []rdf.Term{name}, Limit: 10})
	check(err)
	for _, hit := range hits {
		fmt.Println(hit.Quad.O)
	}
	_, err = n.Search(ctx, `"ada`, node.SearchOptions{})
	fmt.Println("refused:", errors.Is(err, node.ErrInvalid))
	// Output:
	// "ADA"
	// "Ada, Countess of Lovelace"
	// refused: true
}
