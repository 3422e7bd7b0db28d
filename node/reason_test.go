package node_test

import (
	"errors"
	"slices"
	"testing"

	"github.com/triplemesh/triplemesh/node"
	"github.com/triplemesh/triplemesh/rdf"
)

func TestAProgramFollowsItsOwnRulesAndAsksWhy(t *testing.T) {
	ctx := t.Context()
	n, stop := found(ctx)
	defer stop()
	if _, err := n.Reason(ctx, node.ReasonOptions{OwnRules: "INSERT {"}); !errors.Is(err, node.ErrInvalid) {
		t.Errorf("malformed rules give %v", err)
	}
	_, err := n.Reason(ctx, node.ReasonOptions{Rules: "none", OwnRules: "INSERT { ?y <x:child> ?x } WHERE { ?x <x:parent> ?y }", Follow: true})
	if err := errors.Join(err, n.Update(ctx, `INSERT DATA { <x:ann> <x:parent> <x:bob> }`, node.QueryOptions{})); err != nil {
		t.Fatal(err)
	}
	result, err := n.Query(ctx, "ASK { <x:bob> <x:child> <x:ann> }", node.QueryOptions{CatchUp: true})
	if err != nil || !result.Boolean() {
		t.Fatalf("the conclusion is not seen: %v", err)
	}
	child := rdf.Quad{S: "<x:bob>", P: "<x:child>", O: "<x:ann>"}
	steps, err := n.Why(ctx, child)
	if err != nil || len(steps) != 2 || steps[1].Triple != child || !slices.Equal(steps[1].Premises, []int{0}) {
		t.Errorf("the derivation is %+v: %v", steps, err)
	}
	if err := errors.Join(n.StopFollowing(ctx), n.Update(ctx, "CLEAR ALL", node.QueryOptions{})); err != nil {
		t.Fatal(err)
	}
	if steps, err := n.Why(ctx, child); err != nil || steps != nil {
		t.Errorf("without its premise, the derivation is %+v: %v", steps, err)
	}
	if _, err := n.Query(ctx, "ASK {}", node.QueryOptions{CatchUp: true}); err == nil {
		t.Error("a query has caught up with what nobody follows")
	}
}
