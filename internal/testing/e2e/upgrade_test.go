//go:build unix

package e2e

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/net/status"
)

// startToUpgrade is startAtOwnAddress for another program than the binary.
func startToUpgrade(t testing.TB, program string, flags ...string) *Node {
	t.Helper()
	n, host := &Node{Dir: t.TempDir(), Program: program, t: t}, OwnLoopback()
	n.Restart(slices.Concat([]string{"--listen", "/ip4/" + host + "/tcp/0", "--api", host + ":0"}, flags)...)
	t.Cleanup(n.showLogIfFailed)
	return n
}

// using returns the node as seen through the verbs of a program.
func (n *Node) using(program string) *Node {
	borrowed := *n
	borrowed.Program = program
	return &borrowed
}

func TestUpgradeFromTheReleaseANodeAtATime(t *testing.T) {
	release := Release(t)
	a := startToUpgrade(t, release, "--bucket", "200")
	token, closedToken := a.invite(), a.invite()
	b, c := startToUpgrade(t, release, "--invite", token), startToUpgrade(t, release, "--invite", token)
	nodes := []*Node{a, b, c}
	a.Settle(3)
	a.Run("revoke", closedToken).Want(0, "closed the invite")

	const isA = "<http://www.w3.org/1999/02/22-rdf-syntax-ns#type>"
	stored := append(linesOf(numberedTriples(1000)),
		"<urn:Cat> <http://www.w3.org/2000/01/rdf-schema#subClassOf> <urn:Animal> .",
		"<urn:tom> "+isA+" <urn:Cat> .",
		`<urn:tom> <urn:note> "`+strings.Repeat("long ", 500)+`"@en <urn:graph> .`)
	a.Put(strings.Join(stored, "\n"), "--format", "nq")
	b.Run("delete", "http://example.org/subject/0", "_", "_").Want(0)
	old, more := leaveHeritage(t, a)
	stored = append(stored[1:], more...)
	b.Run("reason").Want(0, "1 inferred triple")

	// The subscriber reads one notification under the release. All later ones wait for it until the end.
	subscription := []string{"_", trafficPredicate, "_", "--name", "watcher"}
	c.Run("subscribe", append(subscription, "--limit", "0")...).Want(0)
	notified := map[string]int{}
	put := func(n *Node, name string, flags ...string) {
		triple := fmt.Sprintf(`<urn:%s> %s "x" .`, name, trafficPredicate)
		n.Put(triple, flags...)
		stored, notified["A "+triple] = append(stored, triple), 1
	}
	put(a, "read")
	c.Run("subscribe", append(subscription, "--limit", "1")...).WantLines(slices.Collect(maps.Keys(notified))...)
	clear(notified)
	put(a, "unread:1")
	put(b, "unread:2")
	a.Settle(3)

	// Only a node without a majority keeps its queue, which the new program then has to deliver.
	a.Stop()
	c.Stop()
	put(b, "queued:1", "--ack", "local")
	put(b, "queued:2", "--ack", "local")
	if queued := b.Status().Queued; queued != 2 {
		t.Fatalf("%d writes are queued, want 2", queued)
	}
	b.Kill()
	a.Restart()
	c.Restart()
	Eventually(t, func() bool { return a.Run("get", "--count").Exit == 0 }, a.Stderr)

	load := startTraffic(t, release, a, c)
	upgrade := func(n *Node, site string) {
		load.awaitRounds()
		n.Program = ""
		n.Restart(old.flagsAt(site)...)
		load.direct(nodes...)
		load.awaitRounds()
	}
	upgrade(b, "north")
	Eventually(t, func() bool { return b.Status().Queued == 0 }, b.Stderr)

	load.direct(b, c)
	a.Stop()
	upgrade(a, "east")
	// One program checks what the other holds.
	a.Run("check").Want(0)
	c.Run("check").Want(0)
	wantHeldBackBy(t, a, c)

	load.direct(a, b)
	c.Kill()
	upgrade(c, "west")
	for _, n := range nodes {
		n.awaitLevel(2)
	}
	load.awaitRounds()
	load.stop()
	stored = append(stored, load.kept...)
	maps.Copy(notified, load.attempts)

	wantEverywhere(t, nodes, stored...)
	wantSound(t, nodes...)
	wantNotified(t, a.using(release).Start("subscribe", subscription...), notified)
	for _, n := range nodes {
		n.Run("get", "--inferred", "_", "a", "urn:Animal").WantLines("<urn:tom> " + isA + " <urn:Animal> .")
	}
	Run(t, "get", "--invite", closedToken).Want(1, "revoked")
	Run(t, "get", "--invite", token, "--count").WantLines(fmt.Sprint(len(stored)))
	wantReleasedVerbsWork(t, a.using(release), stored)
	wantReleasedClientsMeetSubscriptions(t, release, a, token)
	wantReleasedClientsHeldToShapes(t, release, a, token)
	wantReleasedClientsHeldToRights(t, release, a)
	old.wantAdditionsWork(t, nodes)
	wantSound(t, nodes...)

	// The release can neither join as a storage member any more, nor come back as one.
	const refusal = "too old for the swarm: it speaks level 1, and a storage member must speak level 2; upgrade triplemesh"
	newcomer := startToUpgrade(t, release, "--invite", token)
	newcomer.Await(refusal)
	newcomer.Kill()
	c.goBackTo(release)
	c.Await(refusal)
	c.Run("get").Want(3)
	c.Stop()
	c.Program = ""
	c.Restart()
	if members := c.Settle(3).Members; len(members) != 3 {
		t.Errorf("the members are %+v", members)
	}
	c.Run("check").Want(0)
	wantSound(t, nodes...)
}

func TestANodeGoesBackToTheReleaseWhileTheSwarmIsAtItsLevel(t *testing.T) {
	release := Release(t)
	old := startToUpgrade(t, release)
	token := old.invite()
	nodes := []*Node{old, startToUpgrade(t, "", "--invite", token), startToUpgrade(t, "", "--invite", token)}
	old.Settle(3)
	stored := linesOf(numberedTriples(300))
	nodes[1].Put(strings.Join(stored[:100], "\n"))

	nodes[1].goBackTo(release)
	old.Settle(3)
	nodes[1].Put(strings.Join(stored[100:200], "\n"))
	wantEverywhere(t, nodes, stored[:200]...)

	nodes[1].Kill()
	nodes[1].Program = ""
	nodes[1].Restart()
	nodes[1].Put(strings.Join(stored[200:], "\n"))
	wantEverywhere(t, nodes, stored...)
	wantSound(t, nodes...)
}

// goBackTo starts the release on a node's folder. That refuses the store, which is then moved away, as the manual says.
func (n *Node) goBackTo(release string) {
	n.t.Helper()
	n.Stop()
	n.Program = release
	n.Run("node").Want(1, "has format 2, and this program reads format 1")
	if err := os.Rename(filepath.Join(n.Dir, "store"), filepath.Join(n.t.TempDir(), "store")); err != nil {
		n.t.Fatal(err)
	}
	n.Restart()
}

func (n *Node) awaitLevel(want uint32) {
	n.t.Helper()
	Eventually(n.t, func() bool { return n.Status().Level == want }, func() string { return n.Run("status").Stdout })
}

// wantHeldBackBy wants the status at an upgraded node to show the one member that still runs the release.
func wantHeldBackBy(t *testing.T, at, old *Node) {
	t.Helper()
	if report := at.Status(); report.Level != 1 || !slices.Equal(report.Lagging, []string{old.PeerID}) {
		t.Errorf("the level is %d, and these lag: %v", report.Level, report.Lagging)
	}
	version := strings.Fields(Run(t, "version").Want(0).Stdout)[1]
	if m := at.memberStatus(at.PeerID); m.Version != version || m.Levels.Highest < 2 {
		t.Errorf("the upgraded member is %+v", m)
	}
	if m := at.memberStatus(old.PeerID); m.Version != "" || m.Levels != (status.Levels{Lowest: 1, Highest: 1}) {
		t.Errorf("the release is %+v", m)
	}
	wantContains(t, at.Run("status").Want(0).Stdout, " 1; it rises once these are upgraded: "+old.PeerID, "VERSION", version, "unknown")
}

// wantNotified wants each row from a subscriber, no more often than it was written, and no other.
func wantNotified(t *testing.T, subscriber *Process, writes map[string]int) {
	t.Helper()
	for row := range writes {
		subscriber.Await(row + "\n")
	}
	subscriber.Kill()
	seen := map[string]int{}
	for _, row := range linesOf(subscriber.Stdout()) {
		seen[row]++
		if seen[row] > writes[row] {
			t.Errorf("%d writes have led to %d notifications of %s", writes[row], seen[row], row)
		}
	}
}

// wantReleasedVerbsWork runs the verbs that traffic does not, at the admin of a swarm of three.
func wantReleasedVerbsWork(t *testing.T, n *Node, stored []string) {
	t.Helper()
	n.Run("dump").WantLines(stored...)
	wantContains(t, n.Run("status", "--wait", "--nodes", "3", "--shards").Want(0).Stdout, n.PeerID, "spo")
	wantContains(t, n.Run("check").Want(0).Stdout, "all agree")
	n.Run("netcheck").Want(0)
	n.Run("update", "INSERT DATA { <urn:felix> a <urn:Cat> }").Want(0)
	n.Run("reason").Want(0, "2 inferred triples")
	n.Run("query", "--format", "tsv", "--inferred", "SELECT ?x { ?x a <urn:Animal> }").WantLines("?x", "<urn:tom>", "<urn:felix>")
	n.Run("publish", writeFile(t, t.TempDir(), "event.trig", `<urn:event> { <urn:s> <urn:p> 1 }`)).Want(0, "published 1 quad")
	wantContains(t, n.Run("subscriptions").Want(0).Stdout, "watcher")
	n.Run("unsubscribe", "watcher").Want(0)

	// With an invite, a verb joins as a client of its own.
	token := n.invite()
	asClient := func(args ...string) Result {
		return Command{Program: n.Program, Args: append(args, "--invite", token)}.Run(t)
	}
	asClient("put", "urn:client", "urn:p", `"x"`).Want(0)
	asClient("get", "urn:client", "_", "_").WantLines(`<urn:client> <urn:p> "x" .`)
	n.Run("revoke", token).Want(0, "closed the invite")
	asClient("get").Want(1, "revoked")
}

// wantReleasedClientsMeetSubscriptions has clients of the release subscribe and write in a swarm at level 2, beside a node of this one.
func wantReleasedClientsMeetSubscriptions(t *testing.T, release string, n *Node, invite string) {
	t.Helper()
	asClient := func(args ...string) Command { return Command{Program: release, Args: append(args, "--invite", invite)} }
	var subscribers []*Process
	for _, by := range []string{"event", "chain"} {
		args := []string{"_", "urn:mixed", "_", "--limit", "3", "--match", by}
		subscribers = append(subscribers, n.Start("subscribe", args...), asClient(append([]string{"subscribe"}, args...)...).Start(t))
	}
	for _, subscriber := range subscribers {
		subscriber.Await("subscribed")
	}
	asClient("put", "urn:old", "urn:mixed", "urn:o").Run(t).Want(0)
	n.Run("put", "urn:new", "urn:mixed", "urn:o").Want(0)
	asClient("delete", "urn:old", "urn:mixed", "urn:o").Run(t).Want(0)
	for _, subscriber := range subscribers {
		subscriber.Wait().WantLines("A <urn:old> <urn:mixed> <urn:o> .", "A <urn:new> <urn:mixed> <urn:o> .", "D <urn:old> <urn:mixed> <urn:o> .")
	}
}

func wantReleasedClientsHeldToShapes(t *testing.T, release string, n *Node, invite string) {
	t.Helper()
	n.Put(`PREFIX sh: <http://www.w3.org/ns/shacl#> <urn:Named> sh:targetSubjectsOf <urn:name> ; sh:property [ sh:path <urn:name> ; sh:maxCount 1 ] .`, "--graph", "urn:shapes")
	Run(t, "shapes", "enforce", "urn:shapes", "--graph", "urn:named", "--data", n.Dir).Want(0)
	name := func(name string) Result {
		return Command{Program: release, Args: []string{"put", "urn:ada", "urn:name", name, "urn:named", "--invite", invite}}.Run(t)
	}
	name(`"Ada"`).Want(0)
	if second := name(`"Lovelace"`); second.Exit == 0 {
		t.Errorf("a second name was stored: %s", second.Stderr)
	}
	n.Run("get", "urn:ada", "_", "_", "urn:named").WantLines(`<urn:ada> <urn:name> "Ada" <urn:named> .`)
}
