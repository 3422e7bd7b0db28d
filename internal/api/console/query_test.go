package console_test

import (
	"context"
	"net/url"
	"strings"
	"testing"

	"github.com/go-rod/rod/lib/input"
	"github.com/go-rod/rod/lib/proto"

	"github.com/triplemesh/triplemesh/rdf"
)

func (r rig) trueCounts(t *testing.T) {
	r.last.update(t, `INSERT DATA { GRAPH <urn:counts> { <urn:counted> <urn:is> 1, 2 } }`)
	b := r.open(t, "query")
	b.run(`DELETE WHERE { <urn:counted> ?p ?o }`)
	b.await(".idle", "Nothing changed. 0 quads added, 0 removed")
	b.want(1, ".incomplete", "GRAPH ?g")
	b.want(0, ".done", "")
	b.look("nothing-changed")
	b.run(`INSERT DATA { GRAPH <urn:counts> { <urn:counted> <urn:is> 2, 3 } }`)
	b.await(".done", "1 quad added, 0 removed")
	b.run(`DELETE WHERE { GRAPH ?g { <urn:counted> ?p ?o } }`)
	b.await(".done", "0 quads added, 3 removed")
	b.want(0, "#output .incomplete", "")

	// The first click's write has ended before the second click comes.
	b.write("textarea", `INSERT DATA { <urn:counted> <urn:once> [] }`)
	run := b.find("button", "Run")
	check(t, run.Click(proto.InputMouseButtonLeft, 1))
	b.await(".done", "1 quad added")
	b.eval(`() => { document.querySelector("#output .done").id = "first" }`)
	check(t, run.Click(proto.InputMouseButtonLeft, 2))
	b.want(1, "#first", "")
	r.last.wantCount(t, 1, rdf.Pattern{S: "<urn:counted>"})
}

func (r rig) address(t *testing.T) {
	const query = "SELECT ?s { GRAPH ?g { ?s <" + coast + "knots> ?k } } ORDER BY ?s"
	wantQuestion := func(b tab) {
		t.Helper()
		b.await(".copy", "ORDER BY ?s")
		b.wantValue(query+",false,true", `() => ["textarea", "[name=union]", "[name=inferred]"].map((s) => document.querySelector(s)).map((e, i) => i ? e.checked : e.value).join()`)
	}
	b := r.open(t, "query")
	b.activate("input[name=union]", "")
	b.activate("input[name=inferred]", "")
	b.run(query)
	b.await(".done", "200 rows")
	b.activate(".pager button", "Next")
	if title := b.eval(`() => document.title`); !strings.HasPrefix(title, "SELECT ?s { GRAPH") {
		t.Errorf("the title is %q", title)
	}

	copied := openTab(t, r.browser, b.eval(`() => location.href`))
	wantQuestion(copied)
	copied.want(0, "#output .notice", "")
	copied.activate("button", "Run")
	copied.await(".pager", "101–200 of 200")

	b.activate("td a", "reading")
	b.activate("td a", "knots")
	b.await(".card", "Used as a property200 quads")
	b.wantValue("knots · Browse · Triplemesh", `() => document.title`)
	b.activate(".pager button", "Next")
	b.activate("a", "Open as a query")
	b.activate("button", "Run")
	b.await(".copy", "SELECT * WHERE")
	b.back()
	b.await("#browse .pager", "101–200 of 200")
	b.back()
	b.await("h1", "reading")
	b.back()
	b.await("#query .pager", "101–200 of 200")
	wantQuestion(b)
}

func (r rig) longQuery(t *testing.T) {
	b := r.open(t, "query")
	b.eval(`() => {
		window.draws = 0;
		new MutationObserver((changes) => (draws += changes.length)).observe(document.querySelector(".copy"), { childList: true });
	}`)
	lines := func(n int) string { return strings.Repeat("  ?subject <urn:predicate> ?object .\n", n) }
	b.follow("query?text=" + url.QueryEscape("ASK {\n"+lines(198)+"}"))
	b.await(".copy > :nth-child(200)", "}")
	b.wantValue("1", `() => draws`)

	b.follow("query?text=" + url.QueryEscape("ASK {\n"+lines(700)+"  ?s nowhere:name ?o .\n"+lines(200)+"}"))
	b.await(".copy", "nowhere")
	b.activate("button", "Run")
	b.await(".complaint", "Line 702")
	b.want(1, "mark", "nowhere:name")
	b.wantValue("true", `() => {
		const [mark, frame] = ["mark", ".window"].map((s) => document.querySelector(s).getBoundingClientRect());
		return frame.top <= mark.top && mark.bottom <= frame.bottom;
	}`)
	b.look("long-error")
}

func (r rig) downloads(t *testing.T) {
	address, interrupt := interruptible(t, r.first)
	b := openTab(t, r.browser, address)
	b.run(`SELECT * { VALUES (?day ?name) { ("--05-15"^^xsd:gMonthDay "é") } }`)
	if csv := r.download(b, "CSV", "answer.csv"); csv != "day,name\r\n--05-15,é\r\n" {
		t.Errorf("the plain download is %q", csv)
	}
	if csv := r.download(b, "CSV for Excel", "answer.csv"); csv != "\ufeffday,name\r\n'--05-15,é\r\n" {
		t.Errorf("the download for Excel is %q", csv)
	}
	b.await(".saving .done", "has an apostrophe")

	held, ended := make(chan struct{}, 1), make(chan struct{}, 1)
	hold := func(ctx context.Context, _ context.CancelCauseFunc) bool {
		held <- struct{}{}
		<-ctx.Done()
		ended <- struct{}{}
		return false
	}
	escapeFromElsewhere := func() {
		b.eval(`() => document.activeElement.blur()`)
		b.press(input.Escape)
	}
	for _, cancel := range []func(){func() { b.activate(".saving button", "Cancel") }, escapeFromElsewhere} {
		b.run(product(4))
		b.await(".done", "10,000 rows")
		interrupt(hold)
		b.activate(".downloads button", "JSON")
		<-held
		interrupt(nil)
		b.run("ASK {}")
		b.await(".verdict", "true")
		cancel()
		b.await(".saving", "You cancelled the download")
		<-ended
	}
	interrupt(hold)
	b.run(product(5))
	b.await(".busy", "rows so far")
	escapeFromElsewhere()
	b.await(".incomplete", "You cancelled the query")
}

func (r rig) completion(t *testing.T) {
	b := r.open(t, "query")
	typeKeys := func(text string, last input.Key) {
		check(t, b.page.InsertText(text))
		check(t, b.page.Keyboard.Type(last))
	}
	b.focus("textarea", "")
	typeKeys("PREFIX co", 'a')
	b.await(".completions li", "coast: <"+coast+">")
	b.press(input.Tab)
	typeKeys("\nSELECT * { ?s a lig", 'h')
	b.await(".completions li", "coast:Lighthouseclass")
	b.press(input.ArrowDown)
	b.press(input.Enter)
	typeKeys(" ; sch", 'e')
	b.await(".completions li:first-child", "schema:https://schema.org/")
	b.look("completion")
	b.press(input.Tab)
	check(t, b.page.Keyboard.Type('n'))
	b.await(".completions li", "schema:nameproperty")
	b.press(input.Tab)
	typeKeys(` "lig`, 'h')
	b.want(0, ".completions", "")
	b.wantValue("PREFIX coast: <"+coast+">\nSELECT * { ?s a coast:Lighthouse ; schema:name \"ligh", `() => document.querySelector("textarea").value`)
}

func (r rig) drawings(t *testing.T) {
	b := r.open(t, "query")
	show := func(query, size, form string) {
		t.Helper()
		b.run("PREFIX : <" + coast + ">\nPREFIX gs: <http://www.opengis.net/ont/geosparql#>\n" + query)
		b.await(".done", size)
		b.activate(".tabs button", form)
	}
	show(`CONSTRUCT { ?s :keeper ?k ; :height ?h } { ?s :keeper ?k ; :height ?h FILTER(?k != :ida) }`, "8 triples", "Graph")
	b.await(".inspector", "11 nodes and 8 links")
	b.want(4, ".network .link", "keeper")
	b.look("graph")
	b.activate(".tabs button", "Map")
	b.await(".empty", "Nothing to map")
	show(`SELECT * { ?reading :at ?place }`, "200 rows", "Graph")
	b.await(".caution", "of 200 rows are drawn")
	b.look("graph-large")
	b.activate(".network a", "gannet")
	b.await("h1", "Gannet Rock")
	b.back()
	b.await(".network", "gannet")

	show(`SELECT * { VALUES (?name ?change) { ("up" 30) ("down" -10) ('`+markup+`' 5.5) ("none" UNDEF) } }`, "4 rows", "Chart")
	b.await(".caution", "Only 3 of 4 rows")
	b.wantValue("25% 75%,0% 25%,25% 13.75%", `() => [...document.querySelectorAll(".bars i")].map(({ style }) => style.marginLeft + " " + style.width).join()`)
	b.wantInert()
	b.look("chart")
	show(`SELECT * { VALUES (?day ?knots) { ("2026-03-01"^^xsd:date 12) ("2026-01-01"^^xsd:date 40) ("2026-02-01T10:00:00"^^xsd:dateTime 7) } }`, "3 rows", "Chart")
	b.await(".plot text", "2026-02")
	b.want(3, ".plot circle", "")
	b.look("chart-time")

	show(`SELECT * { VALUES (?name ?shape ?lat ?long) {
  ("Rome" "POINT(12.5 41.9)"^^gs:wktLiteral UNDEF UNDEF) ("Oslo" UNDEF "59.9" 10.7)
  ("Porto" "<http://www.opengis.net/def/crs/EPSG/0/4326> POINT(41.1 -8.6)"^^gs:wktLiteral UNDEF UNDEF)
  ("Biscay" "POLYGON((-8 44, -2 43.5, -1 46, -5 48, -8 44))"^^gs:wktLiteral UNDEF UNDEF) ("bad" "POINT(a b)"^^gs:wktLiteral 91 0)
  ('`+markup+`' '{"type": "LineString", "coordinates": [[4, 52], [10, 54], [24, 57]]}'^^gs:geoJSONLiteral UNDEF UNDEF) } }`, "6 rows", "Map")
	b.await(".caution", "Only 5 of 6 rows")
	const sortedBy = `(axis) => [...document.querySelectorAll(".map circle")].sort((a, b) => a.getAttribute(axis) - b.getAttribute(axis)).map((e) => e.nextSibling.textContent).join()`
	if across, down := b.eval(sortedBy, "cx"), b.eval(sortedBy, "cy"); across != "Porto,Oslo,Rome" || down != "Oslo,Rome,Porto" {
		t.Errorf("the map has %s from the west, and %s from the north", across, down)
	}
	b.want(2, ".map :is(.area, .line)", "")
	b.wantInert()
	b.look("map")
	b.await(".map .rule", "20°W")
	b.activate("button", "Zoom in")
	b.activate("button", "Zoom in")
	b.want(0, ".map .rule", "20°W")

	show(`SELECT * { VALUES (?shape ?name) { ("POINT (1 2)" "plain") ("<urn:ogc:def:crs:EPSG::4326> POINT(2 5)"^^gs:wktLiteral "swapped")
  ('{"type": "Feature", "geometry": {"type": "Point", "coordinates": [3, 2]}}' "feature") ("Skerry Point (1 2)" "prose") } }`, "4 rows", "Map")
	b.await(".caution", "Only 3 of 4 rows")
	if across := b.eval(sortedBy, "cx"); across != "plain,feature,swapped" {
		t.Errorf("the map has %s from the west", across)
	}
}

// The node meets the malformed geometry only after it has sent the headers.
func (r rig) lateWarning(t *testing.T) {
	b := r.open(t, "query")
	b.run(`SELECT * { { ` + product(4) + ` } UNION { VALUES ?shape { "POINT(1, 1)" } FILTER(geof:isEmpty(?shape)) } }`)
	b.await("#output .done", "10,000 rows")
	b.want(1, "#output .incomplete", "is no geometry")
}
