//go:build unix

package e2e

import (
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/net/status"
)

func TestADumpRestoresIntoANewSwarm(t *testing.T) {
	old, fresh := Found(t), Found(t)
	old.Put(`@prefix : <http://e/> .
		:ada :knows [ :name "Bob"@en ; :age "042"^^<http://www.w3.org/2001/XMLSchema#integer> ] ; :likes ( "a\nb" _:loop ) .
		_:loop :next _:loop .
		_:g { _:loop :note "`+strings.Repeat("long ", 100)+`" }`, "--format", "trig")
	dump := old.Run("dump").Want(0)
	if len(dump.Lines()) != 10 {
		t.Fatal(dump)
	}
	file := writeFile(t, t.TempDir(), "backup.nq", dump.Stdout)

	fresh.Run("put", file).Want(0, "stored 10 quads")
	fresh.Run("query", "--format", "csv", `PREFIX : <http://e/> SELECT ?name {
		:ada :knows [ :name ?name ] ; :likes/rdf:rest/rdf:first ?loop . ?loop :next ?loop . GRAPH ?g { ?loop :note [] } }`).WantLines("name", "Bob")
	fresh.Run("delete", "--all").Want(0)
	fresh.Run("put", "--keep-labels", file).Want(0)
	fresh.Run("dump", "--via", "can").WantLines(dump.Lines()...)
	wantContains(t, fresh.Run("check").Want(0).Stdout, "checked 10 quads", "all agree")
}

func TestANodeLeftAloneReadsQueuesAndRecovers(t *testing.T) {
	const triples = 2000 // enough for the answer to outgrow the headers
	nodes := Swarm(t, 3)
	left := nodes[2]
	left.Put(numberedTriples(triples))
	left.Settle(3)
	if whole := left.Run("get", "--stale").Want(0); whole.Stderr != "" {
		t.Errorf("a warning with every copy in reach: %s", whole.Stderr)
	}
	nodes[0].Kill()
	left.Run("check").Want(3, nodes[0].PeerID)
	nodes[1].Kill()

	left.Run("get", "--count").Want(3, "triplemesh recover")
	if got := len(left.Run("get", "--stale", "--explain").Want(0, "warning: the answer may be stale").Lines()); got != triples {
		t.Errorf("a stale get gives %d quads", got)
	}
	left.Run("get", "--stale", "--count").Want(0, "warning").WantLines("2000")
	left.Run("query", "--stale", "--format", "csv", "SELECT (COUNT(*) AS ?n) { ?s ?p ?o }").Want(0, "warning").WantLines("n", "2000")

	left.Run("put", "--ack", "local", "http://e/s", "http://e/p", "1").Want(0, "queued 1 quad")
	left.Kill()
	left.Restart()
	report := left.Status()
	if report.Settled || report.Queued != 1 {
		t.Errorf("the status is %+v", report)
	}
	wantContains(t, strings.Join(report.Unsettled, "\n"), "1 writes are queued", "triplemesh recover")

	for _, path := range []string{api.PathRecover, api.PathRepair} {
		resp, err := http.Post(left.URL+path, "", nil)
		if err != nil || resp.Body.Close() != nil || resp.StatusCode != http.StatusUnauthorized {
			t.Fatalf("%s without the token: %v (%v)", path, resp, err)
		}
	}
	left.Run("recover").Want(1, "briefly away", "--force")
	wantContains(t, left.Run("recover", "--force").Want(0).Stdout, "declared lost: "+nodes[0].PeerID, "may be lost: puts and deletes", "all agree")
	left.Settle(1)
	left.Run("delete", "_", "http://example.org/number", "_").Want(0)

	for _, n := range nodes[:2] {
		n.Restart()
		n.Run("get", "--count").WantLines("1")
		if aside, _ := filepath.Glob(filepath.Join(n.Dir, "store.lost-*")); len(aside) != 1 {
			t.Errorf("the stores set aside are %q", aside)
		}
	}
	Eventually(t, func() bool {
		return !slices.ContainsFunc(left.Settle(3).Members, func(m status.Member) bool { return m.Entries.CAN != 1 })
	}, func() string { return "the members that rejoined do not hold the one quad" })
	for _, n := range nodes {
		n.Run("get").WantLines(`<http://e/s> <http://e/p> "1"^^<http://www.w3.org/2001/XMLSchema#integer> .`)
	}
	nodes[0].Run("check", "--repair").Want(0)
}

func TestARunningNodeThatIsDeclaredLostRejoins(t *testing.T) {
	nodes := Swarm(t, 2)
	voter, second := nodes[0], nodes[1]
	voter.Put(numberedTriples(10))
	voter.Settle(2)
	voter.freeze()
	Eventually(t, func() bool { return second.Run("recover", "--force").Exit == 0 }, func() string { return "recover keeps failing" })
	second.Run("delete", "http://example.org/subject/1", "_", "_").Want(0)
	voter.Signal(syscall.SIGCONT)
	Eventually(t, func() bool { return strings.Count(voter.Stdout(), "\njoin it ") == 2 }, voter.Stderr)
	voter.Settle(2)
	voter.Run("get", "--count").WantLines("9")
}
