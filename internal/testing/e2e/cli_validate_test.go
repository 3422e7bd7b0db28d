package e2e

import (
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/api"
)

const ageShapes = `PREFIX sh: <http://www.w3.org/ns/shacl#>
<e:S> sh:targetClass <e:Person> ; sh:property [ sh:path <e:age> ; sh:minInclusive 0 ] .
`

func TestValidate(t *testing.T) {
	n, dir := Found(t), t.TempDir()
	shapes := writeFile(t, dir, "shapes.ttl", ageShapes)
	n.Put(`<e:ada> a <e:Person> ; <e:age> 36 .`)
	n.Put(`<e:bob> a <e:Person> ; <e:age> -1, -2 .`, "--graph", "urn:people")
	n.Put(ageShapes, "--graph", "urn:shapes")

	wantContains(t, n.Run("validate", "--shapes", shapes).Want(0).Stdout, "sh:ValidationReport", "sh:conforms true")
	for _, source := range []string{shapes, "urn:shapes", "<urn:shapes>"} {
		report := n.Run("validate", "--shapes", source, "--graph", "urn:people").Want(1, "does not conform").Stdout
		wantContains(t, report, "sh:conforms false", "sh:focusNode <e:bob>", "sh:value -2", "sh:MinInclusiveConstraintComponent")
	}
	for format, part := range map[string]string{"nt": `shacl#conforms> "false"`, "json": `"@type"`, "xml": "<rdf:RDF", "table": "Violation  <e:bob>     <e:age>  -1     Expected at least 0"} {
		wantContains(t, n.Run("validate", "--shapes", shapes, "--union", "--format", format).Want(1).Stdout, part)
	}
	n.Run("validate", "--shapes", shapes, "--union", "--limit", "1").Want(1, "warning: the report stops at the limit of 1 result")
	n.Run("validate", "--shapes", shapes, "--graph", "urn:nothing").Want(0, "warning: nothing was validated")

	n.Put(`<e:age> <http://www.w3.org/2000/01/rdf-schema#domain> <e:Person> . <e:eve> <e:age> -5 .`)
	n.Run("reason").Want(0)
	n.Run("validate", "--shapes", shapes).Want(0)
	wantContains(t, n.Run("validate", "--shapes", shapes, "--inferred").Want(1).Stdout, "<e:eve>")
	wantContains(t, n.Run("validate", "--shapes", shapes, "--catch-up").Want(1).Stdout, "<e:eve>")
	wantContains(t, n.Run("validate", "--shapes", shapes, "--union", "--stale").Want(1).Stdout, "<e:bob>")

	// The Graph Store chooses its state in the same way. Its entity tags are those of the asserted quads alone.
	for params, isInferred := range map[string]bool{"": false, "&stale": false, "&inferred": true, "&catch-up": true} {
		resp, err := http.Get(n.URL + api.PathStore + "?default&format=nt" + params)
		if err != nil {
			t.Fatal(err)
		}
		body, err := io.ReadAll(resp.Body)
		_ = resp.Body.Close() // it has been read
		if err != nil || !strings.Contains(string(body), "<e:ada>") || (strings.Count(string(body), "<e:eve>") == 2) != isInferred || (resp.Header.Get("ETag") == "") == (params == "") {
			t.Errorf("%q gives %s, %v, %s (%v)", params, resp.Status, resp.Header, body, err)
		}
	}

	mistake := commitOf(t, n.Run("put", "<e:ada>", "<e:age>", "-36"))
	mended := commitOf(t, n.Run("revert", mistake))
	for _, source := range []string{shapes, "urn:shapes"} {
		wantContains(t, n.Run("validate", "--shapes", source, "--as-of", mistake).Want(1, "does not conform").Stdout, "sh:value -36")
		n.Run("validate", "--shapes", source, "--as-of", mended).Want(0)
	}
	n.Run("validate", "--shapes", shapes, "--as-of", "yesterday").Want(2)

	bad := writeFile(t, dir, "bad.ttl", strings.Replace(ageShapes, "minInclusive 0", `minCount "one"`, 1))
	n.Run("validate", "--shapes", bad).Want(2, `bad shape at <e:S> > sh:property [sh:path <e:age>] > sh:minCount: expected an integer`)
	n.Run("validate", "--shapes", writeFile(t, dir, "broken.ttl", ageShapes+"<e:S> sh:in (")).Want(2, "broken.ttl:3:")
	n.Run("validate", "--shapes", "urn:nothing").Want(2, "no shapes in the graph <urn:nothing>")
	n.Run("validate", "--shapes", "missing.ttl").Want(2, "no such file")
	n.Run("validate", "--shapes", shapes, "--union", "--graph", "urn:people").Want(2, "not both")
	n.Run("validate").Want(2, "--shapes")

	for query, want := range map[string]struct {
		status         int
		conforms, body string
	}{
		"":                               {http.StatusOK, "true", "sh:conforms true"},
		"graph=urn:people&graph=default": {http.StatusOK, "false", "<e:bob>"},
		"limit=0":                        {http.StatusBadRequest, "", "limit must be"},
		"graph=people":                   {http.StatusBadRequest, "", "people"},
	} {
		resp, err := http.Post(n.URL+api.PathValidate+"?"+query, "text/turtle", strings.NewReader(ageShapes))
		if err != nil {
			t.Fatal(err)
		}
		body, err := io.ReadAll(resp.Body)
		_ = resp.Body.Close() // it has been read
		if err != nil || resp.StatusCode != want.status || resp.Header.Get(api.HeaderConforms) != want.conforms || !strings.Contains(string(body), want.body) {
			t.Errorf("%q gives %s, %v, %s (%v)", query, resp.Status, resp.Header, body, err)
		}
	}
}
