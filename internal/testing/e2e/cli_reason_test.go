package e2e

import (
	"net/http"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/api"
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

func TestFollowingOwnRulesAndDerivations(t *testing.T) {
	nodes := Swarm(t, 2)
	a, b := nodes[0], nodes[1]
	a.Put("<urn:ann> <urn:parent> <urn:bob> .\n<urn:bob> <urn:brother> <urn:carl> .\n")
	const uncles = "SELECT ?z { <urn:ann> <urn:uncle> ?z }"
	a.Run("query", "--inferred", uncles).Want(0, "no triples have been inferred")
	a.Run("query", "--catch-up", uncles).Want(1, "no triples have been inferred")
	folder := t.TempDir()
	a.Run("reason", "--rules-file", writeFile(t, folder, "bad.ru", "\nINSERT { ?x <urn:uncle> ?w } WHERE { ?x <urn:parent> ?y }")).Want(2, "bad.ru", "line 2, column 1: ?w is in a conclusion")
	a.Run("reason", "--rules", "none").Want(2, "there are no rules")
	const notation3 = "{ ?x <urn:parent> ?y } => { ?y <urn:child> ?x } ."
	if _, _, _, err := a.exchange(t, http.MethodPost, api.PathReasoning, notation3, []int{http.StatusBadRequest}, "Authorization: Bearer "+a.Token()); err != nil {
		t.Error(err)
	}

	family := writeFile(t, folder, "family.ru", "INSERT { ?x <urn:uncle> ?z } WHERE { ?x <urn:parent> ?y . ?y <urn:brother> ?z }")
	a.Run("reason", "--rules-file", family).Want(0, "under rdfs and your own rules is complete: 1 inferred triple")
	a.Run("put", "urn:bob", "urn:brother", "urn:dan").Want(0)
	b.Run("get", "--inferred", "--count").Want(0, "behind the data").WantLines("4")
	b.Run("reason", "--follow").Want(0, "2 inferred triples", "after every commit")
	b.Run("delete", "urn:bob", "urn:brother", "urn:carl").Want(0)
	a.Run("query", "--format", "tsv", "--catch-up", uncles).Want(0).WantLines("?z", "<urn:dan>")
	wantContains(t, b.Run("status").Want(0).Stdout, "following every commit, up to date")
	a.Run("query", "--inferred", "SELECT * FROM <urn:g> { ?s ?p ?o }").Want(0, "FROM leaves out a graph")
	a.Run("query", "--catch-up", "--as-of", "1s", uncles).Want(2, "present state")

	b.Run("reason", "--why", "urn:ann", "urn:uncle", "urn:dan").Want(0).WantLines(
		"<urn:ann> <urn:parent> <urn:bob> . # 1: asserted", "<urn:bob> <urn:brother> <urn:dan> . # 2: asserted", "<urn:ann> <urn:uncle> <urn:dan> . # 3: by line-1, from 1, 2")
	b.Run("reason", "--why", "urn:ann", "urn:uncle", "urn:carl").Want(1, "does not follow")
	b.Run("reason", "--why", "urn:ann", "urn:uncle", "_").Want(2, "the whole triple")

	// A subscriber hears of a conclusion without anyone asking for it.
	subscriber := b.Start("subscribe", "_", "urn:uncle", "_", "--inferred", "--limit", "1")
	subscriber.Await("subscribed")
	b.Run("put", "urn:bob", "urn:brother", "urn:eve").Want(0)
	subscriber.Wait().Want(0).WantLines("A <urn:ann> <urn:uncle> <urn:eve> .")

	a.Run("reason", "--follow=false").Want(0, "no longer followed")
	b.Run("delete", "urn:bob", "urn:brother", "_").Want(0)
	a.Run("query", "--format", "tsv", "--inferred", uncles).Want(0, "behind the data").WantLines("?z", "<urn:dan>", "<urn:eve>")
}

func TestFromSeesTheInferredTriplesIfItHasAllThePremises(t *testing.T) {
	n := Found(t)
	n.Put(`<urn:schema> { <urn:Cat> <http://www.w3.org/2000/01/rdf-schema#subClassOf> <urn:Animal> }
		<urn:pets> { <urn:tom> a <urn:Cat> . <urn:rex> a <urn:Cat>, <urn:Animal> }`, "--format", "trig")
	animals := func(dataset string) Result {
		return n.Run("query", "--format", "tsv", "--inferred", "SELECT ?x "+dataset+" { ?x a <urn:Animal> } ORDER BY ?x")
	}
	const both, leftOut = "FROM <urn:schema> FROM <urn:pets>", "FROM leaves out a graph"
	n.Run("reason").Want(0)
	animals(both).Want(0).WantLines("?x", "<urn:rex>", "<urn:tom>")
	animals("FROM <urn:pets> FROM NAMED <urn:schema>").Want(0, leftOut).WantLines("?x", "<urn:rex>")

	n.Put("<urn:stray> a <urn:Animal> . <urn:tom> a <urn:Animal>, <urn:Stray> . <urn:zoo> { <urn:leo> a <urn:Cat> }", "--format", "trig")
	n.Run("reason").Want(0)
	animals(both+" FROM <urn:zoo>").Want(0, leftOut).WantLines("?x", "<urn:rex>")

	// A caller who may not read the other premises finds FROM to be all there is, and must still see no conclusion.
	token := strings.TrimSpace(n.Run("token", "create", "pets", "--read", "urn:pets").Want(0).Stdout)
	Run(t, "query", "--api", n.URL, "--token", token, "--format", "tsv", "--inferred", "SELECT ?x FROM <urn:pets> { ?x a <urn:Animal> }").
		Want(0, "no triples have been inferred from the graphs that you may read").WantLines("?x", "<urn:rex>")

	n.Run("reason", "--graph", "urn:pets").Want(0, "nothing follows from urn:pets")

	// What the default graph asserts stays out, and hides no conclusion.
	n.Run("reason", "--graph", "urn:schema", "--graph", "urn:pets").Want(0)
	animals(both).Want(0).WantLines("?x", "<urn:rex>", "<urn:tom>")
	for query, count := range map[string]string{"?s ?p ?o": "5", "?s a ?o": "4", "<urn:tom> a* ?o": "3", "?s a <urn:Cat>, ?o": "4", "GRAPH ?g { ?s ?p ?o }": "1"} {
		n.Run("query", "--format", "tsv", "--inferred", "SELECT (COUNT(*) AS ?n) "+both+" FROM NAMED <urn:zoo> { "+query+" }").Want(0).WantLines("?n", count)
	}
	if described := n.Run("query", "--format", "nt", "--inferred", "DESCRIBE <urn:tom> "+both).Want(0).Lines(); len(described) != 2 {
		t.Errorf("tom is described as %q", described)
	}
}
