package e2e

import (
	"os"
	"regexp"
	"strings"
	"testing"
)

func TestSubscribePrintsPatchRows(t *testing.T) {
	nodes := Swarm(t, 3)
	watch := nodes[1].Start("subscribe", "_", "http://e/p", "_", "--limit", "3")
	watch.Await("subscribed ")
	nodes[0].Run("put", "http://e/s", "http://e/other", "1").Want(0)
	nodes[0].Run("put", "http://e/s", "http://e/p", `"a"`).Want(0)
	nodes[0].Run("put", "http://e/s", "http://e/p", `"b"`, "http://e/g").Want(0)
	nodes[0].Run("delete", "_", "_", `"a"`).Want(0)

	want := `A <http://e/s> <http://e/p> "a" .
A <http://e/s> <http://e/p> "b" <http://e/g> .
D <http://e/s> <http://e/p> "a" .
`
	if got := watch.Wait().Want(0).Stdout; got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
	listed := func() string { return nodes[1].Run("subscriptions").Want(0).Stdout }
	Eventually(t, func() bool { return listed() == "" }, listed)
}

func TestNamedSubscriptionResumesAfterWhatWasPrinted(t *testing.T) {
	nodes := Swarm(t, 3)
	subscribe := func(n *Node, flags ...string) *Process {
		return n.Start("subscribe", append([]string{"_", "http://example.org/number", "_", "--name", "numbers", "--json"}, flags...)...)
	}
	subscribe(nodes[0], "--limit", "0").Wait().Want(0, "subscribed numbers\n")
	wantContains(t, nodes[2].Run("subscriptions").Want(0).Stdout, "numbers", "_ <http://example.org/number> _ _")
	nodes[0].Run("subscribe", "_", "a", "_", "--name", "numbers").Want(1)

	nodes[0].Put(numberedTriples(5))
	first := subscribe(nodes[1], "--limit", "2").Wait().Want(0).Stdout
	rest := subscribe(nodes[2], "--limit", "3").Wait().Want(0).Stdout
	wantContains(t, first, `{"seq":1,"op":"add","graph":null,"quads":["<http://example.org/subject/`, `"seq":2`)
	wantContains(t, rest, `"seq":3`, `"seq":4`, `"seq":5`)
	for line := range strings.Lines(strings.ReplaceAll(numberedTriples(5), `"`, `\"`)) {
		wantContains(t, first+rest, strings.TrimSpace(line))
	}

	nodes[1].Run("unsubscribe", "numbers").Want(0)
	nodes[1].Run("unsubscribe", "numbers").Want(1, "no such subscription")
}

func TestSubscriberWhoseNodeDies(t *testing.T) {
	n := Found(t)
	named := n.Start("subscribe", "_", "_", "_", "--name", "all")
	unnamed := n.Start("subscribe", "_", "_", "_")
	named.Await("subscribed all")
	unnamed.Await("subscribed ")
	n.Run("put", "http://e/s", "http://e/p", `"before"`).Want(0)
	named.Await("before")

	n.Kill()
	unnamed.Wait().Want(3, "--name")
	n.Restart()
	n.Run("put", "http://e/s", "http://e/p", `"after"`).Want(0)
	named.Await("after")
	named.Signal(os.Interrupt)
	named.Wait().WantLines(`A <http://e/s> <http://e/p> "before" .`, `A <http://e/s> <http://e/p> "after" .`).Want(0, "reconnecting")
}

func TestQuerySubscriptionsHearPublishedEvents(t *testing.T) {
	n := Found(t)
	const query = `SELECT ?room ?c { GRAPH ?g { ?s <x:room> ?room ; <x:celsius> ?c FILTER(?c > 30) } }`
	subscribe := func(flags ...string) *Process {
		p := n.Start("subscribe", append(flags, "--limit", "2")...)
		p.Await("subscribed ")
		return p
	}
	dir := t.TempDir()
	rows := subscribe("--query", query)
	objects := subscribe("--file", writeFile(t, dir, "hot.rq", query), "--json")
	signals := subscribe("--query", query, "--notify", "signal", "--json")
	events := subscribe("--query", `SELECT * { ?s <x:celsius> 35 }`, "--union", "--notify", "event")

	trig := writeFile(t, dir, "two.trig", `<x:cold> { <x:a> <x:room> "cellar" ; <x:celsius> 12 } <x:hot> { <x:b> <x:room> "attic"@en ; <x:celsius> 35 }`)
	n.Run("publish", trig).Want(0, "published 4 quads").WantLines()
	fresh := strings.TrimSpace(n.Run("publish", writeFile(t, dir, "loose.ttl", `<x:c> <x:room> <x:sauna> ; <x:celsius> 35 .`)).Want(0).Stdout)
	if !strings.HasPrefix(fresh, "urn:uuid:") || n.Count("_", "_", "_", fresh) != 2 {
		t.Errorf("the loose triples are not in %q", fresh)
	}

	const integer = "http://www.w3.org/2001/XMLSchema#integer"
	degrees := `"35"^^<` + integer + `>`
	rows.Wait().Want(0).WantLines(`A ?c=`+degrees+` ?room="attic"@en`, `A ?c=`+degrees+` ?room=<x:sauna>`)
	wantContains(t, objects.Wait().Want(0).Stdout, `{"seq":1,"op":"add","graph":"x:hot","bindings":{"c":{"type":"literal","value":"35"`, `"room":{"type":"uri","value":"x:sauna"}`)
	signalled := regexp.MustCompile(`"commit":"[0-9a-f]{16}"`).ReplaceAllString(signals.Wait().Want(0).Stdout, "ID")
	if want := `{"seq":1,"op":"add","graph":"x:hot",ID}` + "\n" + `{"seq":2,"op":"add","graph":"` + fresh + `",ID}` + "\n"; signalled != want {
		t.Errorf("the signals are %q, want %q", signalled, want)
	}
	events.Wait().Want(0).WantLines(`A <x:b> <x:room> "attic"@en <x:hot> .`, `A <x:b> <x:celsius> `+degrees+` <x:hot> .`,
		`A <x:c> <x:room> <x:sauna> <`+fresh+`> .`, `A <x:c> <x:celsius> `+degrees+` <`+fresh+`> .`)

	chain := n.Start("subscribe", "--query", query, "--match", "chain", "--initial", "--limit", "4")
	chain.Await("subscribed ")
	n.Run("update", `DELETE WHERE { GRAPH ?g { <x:b> ?p ?o } } ; INSERT DATA { GRAPH <x:cold> { <x:a> <x:celsius> 35 } }`).Want(0)
	chain.Wait().Want(0).WantLines(`A ?c=`+degrees+` ?room="attic"@en`, `A ?c=`+degrees+` ?room=<x:sauna>`,
		`D ?c=`+degrees+` ?room="attic"@en`, `A ?c=`+degrees+` ?room="cellar"`)

	n.Run("subscribe", "--query", `DESCRIBE <x:a>`).Want(2, "DESCRIBE")
	n.Run("subscribe", "--file", writeFile(t, dir, "bad.rq", "SELECT * {\n?s }")).Want(2, "bad.rq", "2")
	n.Run("subscribe", "--query", query, "--initial").Want(2, "--match chain")
	n.Run("subscribe", "--query", `SELECT * { ?s ?p ?o }`, "--limit", "0").Want(0, "--union")
	n.Run("subscribe").Want(2, "--query")
	n.Run("publish", writeFile(t, dir, "bad.ttl", "<x:d> <x:room> 1 .\n<x:d>")).Want(2, "bad.ttl", "nothing was written")
}

func TestSubscriberIsToldOfWhatItMissed(t *testing.T) {
	n := Found(t)
	subscribe := func(limit string) Result {
		return n.Run("subscribe", "_", "<x:p>", "_", "--notify", "event", "--name", "whole", "--json", "--limit", limit)
	}
	subscribe("0").Want(0)
	long := strings.Repeat("x", 9<<20)
	n.Put(`<x:a> <x:p> "`+long+`" . <x:b> <x:q> "`+long+`" .`, "--format", "ttl")
	n.Run("put", "<x:c>", "<x:p>", "1").Want(0)
	subscribe("1").Want(3, "missed", "17 MiB", "same command")
	wantContains(t, subscribe("1").Want(0).Stdout, `"seq":2`, "<x:c>")
}
