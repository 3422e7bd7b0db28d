package node

import (
	"errors"
	"strings"
	"testing"
)

func TestSPARQLHasCommonPrefixesAndWarnings(t *testing.T) {
	n, ctx := openOnLoopback(t, Config{}), t.Context()
	const where = `{ ?s rdfs:label ?l FILTER(fn:starts-with(?l, "p") || REGEX(?l, "(")) }`
	var updated, asked, subscribed Warnings
	err := n.Update(ctx, `INSERT DATA { <x:s> rdfs:label "pond" }; INSERT { ?s a owl:Thing } WHERE `+where, QueryOptions{Warnings: &updated})
	if err != nil {
		t.Fatal(err)
	}
	result, err := n.Query(ctx, "ASK { ?s a owl:Thing "+where+" }", QueryOptions{Warnings: &asked})
	if err != nil || !result.Boolean() {
		t.Fatalf("nothing is found; error: %v", err)
	}
	result.Close()
	subscription, err := n.SubscribeQuery(ctx, "", "SELECT * "+where, SubscribeOptions{QueryOptions: QueryOptions{Warnings: &subscribed}})
	if err != nil {
		t.Fatal(err)
	}
	for _, list := range [][]string{updated.List(), asked.List(), subscribed.List()} {
		if len(list) != 1 || !strings.Contains(list[0], "a ( is not closed") {
			t.Errorf("the warnings are %q", list)
		}
	}
	if err := subscription.Close(ctx); err != nil {
		t.Error(err)
	}
	if _, err := n.Query(ctx, "ASK { FILTER <x:f>() }", QueryOptions{}); !errors.Is(err, ErrInvalid) {
		t.Errorf("an unknown function gives %v", err)
	}
}
