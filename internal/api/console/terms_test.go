package console_test

import (
	"testing"

	"github.com/go-rod/rod/lib/input"

	"github.com/triplemesh/triplemesh/rdf"
)

func (r rig) tripleTerms(t *testing.T) {
	const shown = "<<( urn:vase urn:label a )>> b@he--rtl )>>"
	claim := rdf.Quad{
		S: "<urn:claim>", P: "<urn:quotes>", G: "<urn:claims>",
		O: rdf.TripleTerm("<urn:vase>", "<urn:label>", rdf.DirLangLiteral("a )>> b", "he", "rtl")),
	}
	b := r.open(t, "live")
	b.write("[name=s]", claim.S.String())
	b.press(input.Enter)
	b.await(".done", "Listening")
	check(t, r.last.Put(t.Context(), claim))
	b.await(".feed .add", shown+"urn:claims")

	b.activate(".tabs button", "Query")
	b.run(`SELECT ?o { GRAPH ?g { <urn:claim> ?p ?o } }`)
	b.await(".done", "Listening")
	check(t, r.last.Put(t.Context(), rdf.Quad{S: claim.S, P: "<urn:repeats>", O: claim.O, G: claim.G}))
	b.await(".feed .add", "?o"+shown)

	b.visit("Query")
	b.run(`VERSION "1.2" SELECT ?o { GRAPH ?g { ?s <urn:quotes> ?o } }`)
	b.await("td", shown)
	b.want(1, "td bdi[dir=rtl]", "a )>> b")
	b.activate("td a", "urn:vase")
	b.await(".heading code", "urn:vase")
	_, err := r.last.Delete(t.Context(), rdf.Pattern{S: claim.S})
	check(t, err)
}
