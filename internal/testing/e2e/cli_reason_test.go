package e2e

import (
	"strings"
	"testing"
)

func TestReasonAndInferred(t *testing.T) {
	nodes := Swarm(t, 2)
	a, b := nodes[0], nodes[1]
	const isA = "<http://www.w3.org/1999/02/22-rdf-syntax-ns#type>"
	a.Put("<urn:Cat> <http://www.w3.org/2000/01/rdf-schema#subClassOf> <urn:Animal> .\n<urn:tom> " + isA + " <urn:Cat> .\n")
	subscriber := b.Start("subscribe", "_", "a", "urn:Animal", "--inferred", "--limit", "1")
	subscriber.Await("subscribed")

	b.Run("reason").Want(0, "the closure under rdfs is complete: 1 inferred triple")
	subscriber.Wait().Want(0).WantLines("A <urn:tom> " + isA + " <urn:Animal> .")
	const animals = "SELECT ?x { ?x a <urn:Animal> }"
	a.Run("query", "--format", "tsv", "--inferred", animals).Want(0).WantLines("?x", "<urn:tom>")
	a.Run("query", "--format", "tsv", animals).Want(0).WantLines("?x")
	if plain, all, dumped := a.Count(), a.Count("--inferred"), len(a.Run("dump").Want(0).Lines()); plain != 2 || all != 3 || dumped != 2 {
		t.Errorf("get finds %d quads, %d with --inferred, and dump %d; want 2, 3 and 2", plain, all, dumped)
	}
	a.Run("delete", "_", "a", "urn:Animal").Want(0)
	if r := a.Status().Reasoning; r == nil || !r.UpToDate || r.Inferred != 1 || r.Nodes != 2 {
		t.Errorf("status says %+v", r)
	}

	a.Run("put", "urn:felix", "a", "urn:Cat").Want(0)
	if shown := b.Run("status").Want(0).Stdout; !strings.Contains(shown, "out of date") {
		t.Errorf("after an insert status says:\n%s", shown)
	}
	a.Run("reason", "--routing", "speeddate").Want(0, "2 inferred triples (1 stored, 0 removed)")
	a.Run("reason", "--cancel").Want(0, "up to date")
	a.Run("reason", "--rules", "swrl").Want(2)
	a.Run("reason", "--clear").Want(0, "removed 2 inferred triples")
	if left := b.Count("--inferred"); left != 3 {
		t.Errorf("after clearing, get --inferred finds %d quads, want 3", left)
	}
}
