package node

import (
	"errors"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/rdf"
)

func TestLogDiffAndRevertInGo(t *testing.T) {
	n, ctx := openOnLoopback(t, Config{}), t.Context()
	var first, second Committed
	_, firstErr := n.Load(ctx, strings.NewReader(`<x:s> <x:p> "a" .`), LoadOptions{Committed: &first})
	_, secondErr := n.Load(ctx, strings.NewReader(`D <x:s> <x:p> "a" . A _:b <x:p> "b" .`), LoadOptions{Format: "rdfp", Committed: &second})
	undone, err := n.Revert(ctx, second.ID, "why")
	if err := errors.Join(firstErr, secondErr, err); err != nil {
		t.Fatal(err)
	}
	var patch strings.Builder
	to, err := n.Diff(ctx, &patch, second.ID, "")
	if text := patch.String(); err != nil || to < undone.ID || !strings.Contains(text, "\nD _:b <x:p> \"b\" .\n") || !strings.Contains(text, "\nA <x:s> <x:p> \"a\" .\n") {
		t.Errorf("the diff to %s is %q: %v", to, text, err)
	}
	var newest Commit
	for newest, err = range n.Log(ctx, rdf.Pattern{S: "<x:s>"}, first.ID) {
		break
	}
	if err != nil || newest.Committed != undone || newest.Message != "why" || newest.Author != n.PeerID() {
		t.Errorf("the log starts with %+v: %v", newest, err)
	}
}
