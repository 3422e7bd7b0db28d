package e2e

import (
	"fmt"
	"strings"
	"testing"
)

func TestWarningsReachTheCommandLine(t *testing.T) {
	n := Found(t)
	const where, warning = `{ ?s rdfs:label ?l FILTER REGEX(?l, "(é") }`, `warning: the regular expression "(é" is not valid`
	n.Run("query", "SELECT * "+where).Want(0, warning)
	n.Run("update", "DELETE { ?s ?p ?l } WHERE "+where).Want(0, warning)
	n.Run("subscribe", "--query", "SELECT * "+where, "--limit", "0").Want(0, warning)
	n.Run("query", "ASK { FILTER fn:nothing() }").Want(2, "xpath-functions#nothing> is not supported")
}

func TestHoldersCompareDatesAndSumDurations(t *testing.T) {
	nodes := Swarm(t, 3, "--bucket", "64")
	var data strings.Builder
	data.WriteString("PREFIX xsd: <http://www.w3.org/2001/XMLSchema#>\n")
	for year := 1900; year < 2100; year++ {
		fmt.Fprintf(&data, `<e:%d> <e:on> "%[1]d"^^xsd:gYear, "%[1]d-05"^^xsd:gYearMonth, "%[1]d-05-04"^^xsd:date, "%[1]d-05-04T10:00:00Z"^^xsd:dateTime;`, year)
		data.WriteString(` <e:took> "PT3M"^^xsd:dayTimeDuration .` + "\n")
	}
	nodes[0].Put(data.String())
	for query, want := range map[string]string{
		`SELECT (COUNT(*) AS ?n) { ?s <e:on> ?d FILTER(?d < "2022-01-01T00:00:00Z"^^xsd:dateTime) }`:                  "488",
		`SELECT (COUNT(*) AS ?n) { ?s <e:on> ?d FILTER(?d >= "2021"^^xsd:gYear && ?d <= "2022-05-04"^^xsd:date) }`:    "7",
		`SELECT (COUNT(*) AS ?n) { ?s <e:on> ?d FILTER(?d = "2021-01-01"^^xsd:date || ?d = "2021-05-01"^^xsd:date) }`: "2",
		`SELECT (CONCAT(STR(SUM(?d)), " ", STR(AVG(?d))) AS ?n) { ?s <e:took> ?d }`:                                   "PT10H PT3M",
	} {
		if got := strings.Fields(nodes[1].Run("query", query, "--format", "csv").Want(0).Stdout); strings.Join(got[1:], " ") != want {
			t.Errorf("%s gives %q, want %s", query, got, want)
		}
	}
}
