//go:build unix

package e2e

import (
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/api"
)

const (
	vaseLabel = `<urn:vase> <urn:label> "Amphora of Córdoba"@en-GB <urn:museum> .`
	vaseRoom  = `<urn:vase> <urn:room> "attic" <urn:museum> .`
	bowlRoom  = `<urn:bowl> <urn:room> "attic" <urn:museum> .`
	cupRoom   = `<urn:cup> <urn:room> "attic" <urn:museum> .`
	// labelledRooms joins quads of different writes, so it takes a chain.
	labelledRooms = `SELECT ?s ?room { GRAPH <urn:museum> { ?s <urn:label> ?label ; <urn:room> ?room } }`
)

// heritage is what the release has made, on which the features that came after it must work.
type heritage struct {
	// apiToken is the admin's, and invite has not been used.
	apiToken, invite string
	hook             *hookServer
}

// leaveHeritage has the release store quads, which it returns, and start a chain.
func leaveHeritage(t *testing.T, admin *Node) (*heritage, []string) {
	stored := []string{vaseLabel, vaseRoom, bowlRoom, mintPlace, `<x:counter> <x:n> "0"` + xsdInteger + " ."}
	admin.Put(strings.Join(stored, "\n"), "--format", "nq")
	admin.Run("subscribe", "--query", labelledRooms, "--match", "chain", "--name", "rooms", "--limit", "0").Want(0)
	h := &heritage{apiToken: admin.Token(), invite: admin.invite(), hook: &hookServer{t: t, address: OwnLoopback() + ":0", status: http.StatusOK}}
	h.hook.start()
	return h, stored
}

func (h *heritage) hookURL() string { return "http://" + h.hook.address + "/hooks" }

// flagsAt are those with which a node is upgraded.
func (h *heritage) flagsAt(site string) []string {
	return []string{"--site", site, "--name", site + "-1", "--allow-url", h.hookURL()}
}

// wantAdditionsWork uses each feature of level 2 in a swarm of three that has risen to it. The admin comes first.
func (h *heritage) wantAdditionsWork(t *testing.T, nodes []*Node) {
	for _, step := range []func(*testing.T, []*Node){
		h.wantSettingsAndSites, wantIndexesFilled, wantHistory, wantSerialUpdates, wantRDF12,
		wantShapesEnforced, h.wantSubscriptions, h.wantTokensAndRights, wantFollowing,
	} {
		step(t, nodes)
	}
	nodes[0].Settle(len(nodes))
	wantContains(t, nodes[0].Run("check").Want(0).Stdout, "all agree")
}

func (h *heritage) wantSettingsAndSites(t *testing.T, nodes []*Node) {
	nodes[1].Run("settings", "bucket").WantLines("200")
	nodes[1].Run("settings", "history").WantLines("0")
	changes := [][2]string{{"history", "7d"}, {"bucket", "150"}, {"text-index", "on"}, {"spatial-index", "on"}}
	for _, change := range changes {
		Run(t, "settings", change[0], change[1], "--api", nodes[0].URL, "--token", h.apiToken).Want(0)
	}
	var sites []string
	for _, m := range nodes[0].Settle(len(nodes)).Members {
		sites = append(sites, m.Site+" "+m.Name)
	}
	for _, want := range []string{"east east-1", "north north-1", "west west-1"} {
		if !slices.Contains(sites, want) {
			t.Errorf("the sites and names are %q", sites)
		}
	}
	for _, change := range changes {
		nodes[2].Run("settings", change[0]).WantLines(change[1])
	}
}

func wantIndexesFilled(_ *testing.T, nodes []*Node) {
	nodes[1].Run("search", "cordoba", "--explain").Want(0, "index: text").WantLines(vaseLabel)
	nodes[2].Run("query", "--format", "csv", "--explain", "SELECT ?s { ?s spatial:nearby (37.9 -4.8 10) }").Want(0, "index spatial").WantLines("s", "e:mint")
}

// wantHistory deletes a quad whose version is of level 1, and brings it back.
func wantHistory(t *testing.T, nodes []*Node) {
	a, b, c := nodes[0], nodes[1], nodes[2]
	before := commitOf(t, a.Run("put", "urn:before", "urn:the", "urn:mistake"))
	mistake := commitOf(t, b.Run("delete", "urn:vase", "urn:label", "_", "--message", "a slip").Want(0, "1 removed"))
	c.Run("search", "cordoba").WantLines()
	c.Run("get", "urn:vase", "_", "_", "--as-of", before).WantLines(vaseLabel, vaseRoom)
	wantContains(t, c.Run("diff", before).Want(0).Stdout, "D "+vaseLabel)
	var log []api.Commit
	a.Run("log", "urn:vase", "_", "_", "--json").Decode(&log)
	if len(log) != 1 || log[0].Commit != mistake || log[0].Author != b.PeerID || log[0].Message != "a slip" {
		t.Errorf("the log is %+v", log)
	}
	c.Run("revert", mistake).Want(0, "1 added, 0 removed")
	a.Run("search", "cordoba", "--explain").Want(0, "index: text").WantLines(vaseLabel)
}

func wantSerialUpdates(t *testing.T, nodes []*Node) {
	updates, _ := addOnes(t, nodes, func(int) string { return "<x:counter>" })
	nodes[1].Run("query", "--format", "csv", `SELECT ?n { <x:counter> <x:n> ?n }`).WantLines("n", strconv.Itoa(updates))
}

func wantRDF12(_ *testing.T, nodes []*Node) {
	nodes[1].Put(claimTriple)
	nodes[2].Run("query", "--format", "tsv", claimQuery).WantLines("?label", `"אגרטל"@he--rtl`)
	nodes[2].Run("get", "_", "_", `"Amphora of Córdoba"@EN-gb`).WantLines(vaseLabel)
}

func wantShapesEnforced(t *testing.T, nodes []*Node) {
	enforce := func(graph, constraint string) Result {
		nodes[0].Put(`PREFIX sh: <http://www.w3.org/ns/shacl#> [] sh:targetSubjectsOf <urn:room> ; `+constraint+" .", "--graph", graph)
		return Run(t, "shapes", "enforce", graph, "--graph", "urn:museum", "--data", nodes[0].Dir)
	}
	wantContains(t, enforce("urn:labelled", "sh:path <urn:label> ; sh:minCount 1").Want(2).Stdout, "<urn:bowl>")
	enforce("urn:placed", "sh:path <urn:room> ; sh:maxCount 1").Want(0)
	wantContains(t, nodes[1].Run("put", "urn:vase", "urn:room", `"cellar"`, "urn:museum").Want(2).Stdout, "MaxCountConstraintComponent")
}

func (h *heritage) wantSubscriptions(t *testing.T, nodes []*Node) {
	a, b, c := nodes[0], nodes[1], nodes[2]
	// The release's chain has followed the mistake and its revert.
	b.Run("subscribe", "--query", labelledRooms, "--match", "chain", "--name", "rooms", "--limit", "2").
		WantLines(`D ?room="attic" ?s=<urn:vase>`, `A ?room="attic" ?s=<urn:vase>`)

	c.Run("subscribe", "_", "urn:room", "_", "--name", "moves", "--webhook", h.hookURL()).Want(0)
	live := b.Start("subscribe", "--query", `SELECT (COUNT(*) AS ?n) { GRAPH <urn:museum> { ?s <urn:room> "attic" } }`, "--match", "chain", "--initial", "--limit", "3")
	count := func(op string, n int) string { return fmt.Sprintf(`%s ?n="%d"%s`, op, n, xsdInteger) }
	live.Await(count("A", 2))
	a.Put(cupRoom, "--format", "nq")
	live.Wait().WantLines(count("A", 2), count("D", 2), count("A", 3))
	h.hook.await(func() bool { return slices.Equal(h.hook.quads, []string{cupRoom}) })
}

func (h *heritage) wantTokensAndRights(t *testing.T, nodes []*Node) {
	admin, n := nodes[0], nodes[1]
	museum := []string{vaseLabel, vaseRoom, bowlRoom, cupRoom}
	token := strings.TrimSpace(Run(t, "token", "create", "catalogue", "--read", "urn:museum", "--data", admin.Dir).Want(0).Stdout)
	n.Run("get", "--token", token).WantLines(museum...)
	n.Run("put", "--token", token, "urn:cup", "urn:age", "9", "urn:museum").Want(1, "right")
	Run(t, "token", "revoke", "catalogue", "--data", admin.Dir).Want(0)
	admin.Run("get", "--token", token).Want(1, "revoked")

	admin.Run("rights", h.invite, "--write", "urn:museum").Want(0)
	Run(t, "get", "--invite", h.invite).WantLines(museum...)
	Run(t, "put", "--invite", h.invite, "urn:cup", "urn:age", "9", "urn:museum").Want(0)
	Run(t, "put", "--invite", h.invite, "urn:cup", "urn:age", "9", "urn:graph").Want(1, "no right to write")
}

// wantFollowing has a conclusion that the release has drawn lose its premise.
func wantFollowing(_ *testing.T, nodes []*Node) {
	nodes[1].Run("reason", "--follow").Want(0)
	nodes[2].Run("update", "DELETE DATA { <urn:tom> a <urn:Cat> }; INSERT DATA { <urn:luna> a <urn:Cat> }").Want(0)
	nodes[0].Run("query", "--format", "tsv", "--catch-up", "SELECT ?x { ?x a <urn:Animal> }").WantLines("?x", "<urn:felix>", "<urn:luna>")
}
