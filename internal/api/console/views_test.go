package console_test

import (
	"bytes"
	"io"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/go-rod/rod/lib/input"

	"github.com/triplemesh/triplemesh/internal/testing/e2e"
	"github.com/triplemesh/triplemesh/node"
	"github.com/triplemesh/triplemesh/rdf"
)

// The properties take too long to count, as they do in a large store.
func (r rig) overview(t *testing.T) {
	b := openTab(t, r.browser, serve(t, http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		body, _ := io.ReadAll(request.Body)
		if form, _ := url.ParseQuery(string(body)); strings.Contains(form.Get("query"), "{ ?s ?term ?o } GROUP") {
			http.Error(w, `{"error": {"status": 504, "message": "timed out after 5s"}}`, http.StatusGatewayTimeout)
			return
		}
		request.Body = io.NopCloser(bytes.NewReader(body))
		r.first.Handler().ServeHTTP(w, request)
	}), "")+"/#/overview")
	b.await(".bars li", "Lighthouse6")
	b.await(".bars li", "knots200")
	b.await(".bars li", "wind601")
	b.want(1, ".inspector", "of 100,000 triples only")
	b.look("overview")
}

func (r rig) search(t *testing.T) {
	b := r.open(t, "query")
	b.submit("[name=search]", "tomas OR skerry")
	b.await(".aside", "2 hits")
	b.want(1, "tr", "tomasschema:nameTomás")
	b.wantValue("tomas OR skerry · Search · Triplemesh", `() => document.title`)
	b.look("search")
	b.submit("[name=property]", "rdfs:label")
	b.await(".empty", "No text has those words")
	b.submit("[name=search]", "onerror")
	b.await("td", markup)
	b.wantInert()
	b.submit("[name=search]", "(open")
	b.await("#search .failed", "could not be read")

	b.visit("Browse")
	b.submit("[name=resource]", "Person")
	b.activate("#search .suggestions a", "schema:Person")
	b.await(".card", "Links in4 quads")
	b.submit("[name=resource]", "<no iri>")
	b.await("#browse .view > .failed", "")
	b.want(1, "#browse .failed", "")

	b.visit("Query")
	b.activate(".starters button", "Names")
	b.await(".done", "rows")
	b.run(b.eval(`() => document.querySelector("textarea").value.replace('""', '"Gannet"')`))
	b.await(".done", "1 row")
}

func (r rig) history(t *testing.T) {
	r.last.update(t, `INSERT DATA { <urn:ada> <urn:born> 1815 ; <urn:knows> <urn:charles> }`)
	b := r.open(t, "query")
	b.run(`DELETE DATA { <urn:ada> <urn:born> 1815 } ; INSERT DATA { <urn:ada> <urn:born> 1851 }`)
	b.activate("a", "See the commit")
	b.await("tr", "removedurn:adaurn:born1815")
	b.want(1, "tr", "addedurn:adaurn:born1851")
	b.want(2, "tbody tr", "")
	b.await("#history p", ", by oslo")
	b.look("commit")

	b.activate("tr:has(.remove) a", "ada")
	b.await("#browse td", "1815")
	b.want(1, ".idle", "As it was")
	b.look("as-it-was")
	b.activate("td a", "charles")
	b.await("h1", "charles")
	b.activate("a", "See it as it is now")
	// Until the page is drawn again, its links still lead to the past.
	b.until("present state", func() bool { return b.count(".idle", "As it was") == "0" })
	b.activate("td a", "ada")
	b.await("#browse td", "1851")
	b.activate("#browse .card a", "History")
	b.await(".aside", "2 commits")

	b.activate("tr:last-child .commit", "")
	b.activate("button", "Revert…")
	b.activate("dialog .primary", "Revert")
	b.await(".failed", "Nothing was written")
	b.wantNoCommands()
	b.back()
	b.activate("tr:first-child .commit", "")
	b.activate("button", "Revert…")
	b.activate("dialog .primary", "Revert")
	b.await(".done", "Reverted. 1 quad added, 1 removed")
	r.last.wantCount(t, 0, rdf.Pattern{S: "<urn:ada>", O: rdf.TypedLiteral("1851", "<http://www.w3.org/2001/XMLSchema#integer>")})
	b.activate("a", "Changes since")
	b.await("tr", "addedurn:adaurn:born1815")

	b.visit("Upload")
	b.write("[name=message]", markup)
	b.upload(writeFile(t, "one.nt", "<urn:ada> <urn:wrote> <urn:notes> .\n"))
	b.await(".done", "1 quad added")
	b.visit("History")
	b.await("tbody tr:first-child", markup+"+1 −0")
	b.wantInert()
	b.look("history")
	b.submit("[name=from]", "yesterday")
	b.await("#history .failed", "yesterday")
}

func (r rig) validate(t *testing.T) {
	shapes, err := os.ReadFile(filepath.Join(e2e.Root(t), "docs", "demo", "shapes.ttl"))
	check(t, err)
	b := r.open(t, "validate")
	b.run(string(shapes))
	b.await(".done", "The data conforms")
	b.run("<urn:shape> a oops .")
	b.await(".complaint", "oops")

	r.last.update(t, `INSERT DATA {
		GRAPH <urn:reefs> { <urn:reef> <urn:depth> -3 }
		GRAPH <urn:shapes> { <urn:shape> sh:targetSubjectsOf <urn:depth> ;
			sh:property [ sh:path <urn:depth> ; sh:minExclusive 0 ; sh:message '`+markup+`' ] ,
				[ sh:path ( [ sh:inversePath <urn:near> ] schema:name ) ; sh:minCount 1 ; sh:severity sh:Warning ] } }`)
	b.focus("textarea", "")
	b.press(input.Backspace)
	b.submit("[name=shapes]", "urn:shapes")
	b.await(".failed", "does not conform. 2 results")
	b.want(1, "tr", "Violationurn:reefurn:depth-3"+markup)
	b.want(1, "tr", "Warningurn:reef(^urn:near / schema:name)")
	b.wantInert()

	_, err = r.first.EnforceShapes(t.Context(), "<urn:shapes>", node.EnforceOptions{Graphs: []string{"urn:reefs"}, Unverified: true})
	check(t, err)
	b.visit("Query")
	b.run(`INSERT DATA { GRAPH <urn:reefs> { <urn:bank> <urn:depth> -1 } }`)
	b.activate(".failed summary", "The validation report")
	b.await(".failed pre", "urn:bank")
	b.look("violation")
	b.visit("Validate")
	b.await("tr", "urn:shapesurn:reefsOlder data has not been checked")
	b.look("validate")
	_, err = r.first.DropShapes(t.Context(), "<urn:shapes>")
	check(t, err)
}

func (r rig) inferred(t *testing.T) {
	r.last.update(t, `INSERT DATA { GRAPH <urn:zoo> { <urn:tom> a <urn:Cat> . <urn:Cat> rdfs:subClassOf <urn:Animal> } }`)
	_, err := r.first.Reason(t.Context(), node.ReasonOptions{Rules: "rdfs", Graphs: []string{"urn:zoo"}})
	check(t, err)
	b := r.open(t, "browse?term="+url.QueryEscape("<urn:tom>"))
	b.await("td", "urn:Cat")
	b.want(0, "td", "urn:Animal")
	b.activate("input[name=inferred]", "")
	b.activate("td a", "urn:Animal")
	b.await("h1", "Animal")
	b.await("td", "urn:tom")
}
