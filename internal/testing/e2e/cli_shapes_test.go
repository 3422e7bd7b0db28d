package e2e

import (
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/api"
)

func TestEveryRouteIsHeldToEnforcedShapes(t *testing.T) {
	nodes := Swarm(t, 3)
	admin, n := nodes[0], nodes[2]
	admin.Put(`PREFIX sh: <http://www.w3.org/ns/shacl#>
		<urn:Person> sh:targetClass <urn:Person> ; sh:property [ sh:path <urn:name> ; sh:minCount 1 ; sh:maxCount 1 ] .`, "--graph", "urn:shapes")
	admin.Put("<urn:ada> a <urn:Person> .", "--graph", "urn:g")
	enforce := []string{"shapes", "enforce", "urn:shapes", "--graph", "urn:g*", "--data", admin.Dir}
	wantContains(t, Run(t, enforce...).Want(2, "does not conform", "--unverified").Stdout, "sh:MinCountConstraintComponent")
	naming := regexp.MustCompile(`commit (\w+)`).FindStringSubmatch(admin.Run("put", "<urn:ada>", "<urn:name>", `"Ada"`, "<urn:g>").Want(0).Stderr)[1]
	Run(t, enforce...).Want(0, "enforcing urn:shapes on urn:g*")

	n.Stop()
	n.Restart()
	var list []api.Enforcement
	n.Run("shapes", "list", "--json").Decode(&list)
	if len(list) != 1 || list[0] != (api.Enforcement{Shapes: "urn:shapes", Graph: "urn:g*", Verified: true}) {
		t.Errorf("these are enforced: %+v", list)
	}

	const secondName, nameless = `<urn:ada> <urn:name> "Lovelace"`, "<urn:bob> a <urn:Person> ."
	dir := t.TempDir()
	for _, args := range [][]string{
		{"put", "<urn:ada>", "<urn:name>", `"Lovelace"`, "<urn:g>"},
		{"put", "--replace", "--graph", "urn:g", writeFile(t, dir, "bob.ttl", nameless)},
		{"put", writeFile(t, dir, "change.rdfp", `D <urn:ada> <urn:name> "Ada" <urn:g> .`)},
		{"delete", "_", "<urn:name>", "_"},
		{"update", "INSERT DATA { GRAPH <urn:g> { " + secondName + " } }"},
		{"update", "DELETE WHERE { GRAPH ?g { ?s <urn:name> ?name } }"},
		{"publish", writeFile(t, dir, "event.trig", "<urn:g/event> { "+nameless+" }")},
		{"revert", naming},
	} {
		refusal := n.Run(args[0], args[1:]...).Want(2, "would break the shapes of <urn:shapes>", "nothing was written")
		wantContains(t, refusal.Stdout, "sh:ValidationReport", "sh:focusNode")
	}
	Run(t, "put", "--bootstrap", n.Addr, "<urn:ada>", "<urn:name>", `"Lovelace"`, "<urn:g>").Want(2, "would break")
	for _, method := range []string{http.MethodPut, http.MethodPost} {
		request, _ := http.NewRequestWithContext(t.Context(), method, n.URL+"/store?graph=urn:g", strings.NewReader(nameless)) // the URL is valid
		response, err := http.DefaultClient.Do(request)
		if err != nil {
			t.Fatal(err)
		}
		report, err := io.ReadAll(response.Body)
		_ = response.Body.Close()
		if err != nil || response.StatusCode != http.StatusUnprocessableEntity {
			t.Fatalf("%s /store: status %d, %v", method, response.StatusCode, err)
		}
		n.Put(string(report), "--graph", "urn:report", "--format", "ttl")
	}
	n.Run("get", "_", "sh:focusNode", "<urn:bob>", "<urn:report>", "--count", "--limit", "1").WantLines("1")

	n.Put(secondName+" .", "--graph", "urn:g", "--ack", "local")
	n.Put(`<urn:ada> <urn:age> 36 .`, "--graph", "urn:g", "--ack", "local")
	if report := n.Settle(3); report.Refused != 1 || n.Count("_", "_", "_", "<urn:g>") != 3 {
		t.Errorf("%d queued writes were refused, and the graph has %s", report.Refused, n.Run("get", "_", "_", "_", "<urn:g>").Stdout)
	}
	patch := n.matching(filepath.Join("refused", "*.rdfp"))[0]
	n.Run("put", patch).Want(2, "would break")
	Run(t, "shapes", "drop", "urn:other", "--data", admin.Dir).Want(1, "no such shapes")
	Run(t, "shapes", "drop", "--data", admin.Dir).Want(0)
	n.Run("put", patch).Want(0, "1 added")
	if err := os.Remove(patch); err != nil || n.Status().Refused != 0 {
		t.Errorf("the refused write is still counted: %v", err)
	}
}
