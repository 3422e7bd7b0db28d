package console_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/go-rod/rod"
	"github.com/go-rod/rod/lib/input"
	"github.com/go-rod/rod/lib/proto"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/node"
	"github.com/triplemesh/triplemesh/rdf"
)

const markup = `<img src=x onerror=alert(1)><script>alert(2)</script></td></svg><a href="javascript:alert(3)">x</a>`

// rig is a browser and a swarm. The console is served by the first member, and checked at the last.
type rig struct {
	browser            *rod.Browser
	first, other, last member
}

// The parts share a swarm, and each adds what data it needs.
func TestConsole(t *testing.T) {
	browser := startBrowser(t)
	members := startSwarm(t)
	r := rig{browser, members[0], members[1], members[2]}
	t.Run("query", r.query)
	t.Run("error", r.mistake)
	t.Run("upload", r.upload)
	t.Run("live", r.live)
	t.Run("hostile", r.hostile)
	t.Run("triple terms", r.tripleTerms)
	t.Run("incomplete", r.incomplete)
	t.Run("unconfirmed", r.unconfirmed)
	t.Run("proxy", r.proxy)
	t.Run("token", r.token)
	t.Run("true counts", r.trueCounts)
	t.Run("address", r.address)
	t.Run("long query", r.longQuery)
	t.Run("downloads", r.downloads)
	t.Run("completion", r.completion)
	t.Run("drawings", r.drawings)
	t.Run("late warning", r.lateWarning)
	t.Run("changed files", r.changedFiles)
	t.Run("advice", r.advice)
	t.Run("overview", r.overview)
	t.Run("search", r.search)
	t.Run("history", r.history)
	t.Run("validate", r.validate)
	t.Run("live table", r.liveTable)
	t.Run("many tabs", r.manyTabs)
	t.Run("inferred", r.inferred)
	t.Run("admin", r.admin)
	t.Run("restricted", r.restricted)
	t.Run("frozen", r.frozen)
	t.Run("swarm", r.swarm)
	t.Run("outage", r.outage)
}

func (r rig) open(t *testing.T, view string) tab {
	return openTab(t, r.browser, serve(t, r.first.Handler(), "")+"/#/"+view)
}

// download presses a format's button, and returns what was saved.
func (r rig) download(b tab, label, name string) string {
	dir := b.t.TempDir()
	check(b.t, proto.BrowserSetDownloadBehavior{Behavior: proto.BrowserSetDownloadBehaviorBehaviorAllow, DownloadPath: dir}.Call(r.browser))
	b.activate(".downloads button", label)
	var content []byte
	b.until("file "+name, func() bool {
		content, _ = os.ReadFile(filepath.Join(dir, name))
		return len(content) > 0
	})
	return string(content)
}

func (r rig) query(t *testing.T) {
	b := r.open(t, "query")
	b.await(".welcome", "The swarm holds 22 quads")
	b.look("start")
	b.activate(".starters button", "Classes")
	b.await(".done", "2 rows")
	b.want(1, "tr", "Lighthouse4")
	for _, example := range [][2]string{{"Some triples", "22 rows"}, {"Properties", "4 rows"}, {"Names", "7 rows"}, {"Graphs", "0 rows"}} {
		b.activate("summary", "Examples")
		b.activate(".options button", example[0])
		b.await(".done", example[1])
	}
	b.want(1, ".empty", "Nothing matches")
	b.activate("summary", "Prefixes")
	b.look("empty")
	b.activate(".options button", "foaf")
	b.await(".copy .iri", "<http://xmlns.com/foaf/0.1/>")

	b.run(`PREFIX : <` + coast + `>
# Who keeps the tall lighthouses?
SELECT ?lighthouse ?name ?height ?keeper WHERE {
  ?lighthouse schema:name ?name ; :height ?height ; :keeper ?keeper
  FILTER(?height > 30)
} ORDER BY DESC(?height)`)
	b.await(".done", "3 rows")
	b.want(1, "tbody tr:first-child", ":gannetGannet Rock57:ren")
	b.want(1, ".copy .keyword", "FILTER")
	b.look("query")
	if csv := r.download(b, "CSV", "answer.csv"); !strings.HasSuffix(csv, "\r\n"+coast+"cinder,Cinder Head,33,"+coast+"tomas\r\n") {
		t.Errorf("the download is %q", csv)
	}
	b.activate(".tabs button", "Plan")
	b.await(".plan", "round trip")
	b.look("plan")

	b.activate(".tabs button", "Table")
	b.activate("td a", ":maren")
	b.await("h1", "Maren")
	b.await(".card", "Links in2 quads")
	b.look("resource")
	b.activate("td a", ":elbow")
	b.await("h1", "Harbour Elbow")
	b.write("[name=resource]", ":height")
	b.press(input.Enter)
	b.await(".card", "Used as a property4 quads")
	b.activate("a", "Open as a query")
	b.activate("button", "Run")
	b.await(".done", "4 rows")

	b.run(`SELECT * { ?s ?p ?o FILTER REGEX(?o, "é, (") }`)
	b.await(".incomplete", `"é, (" is not valid`)
	b.run("ASK { ?s ?p 57 }")
	b.await(".verdict", "true")
	b.run("DESCRIBE <" + coast + "ren>")
	b.await(".done", "2 triples")
	b.want(1, "td", "蓮@ja")

	tern := rdf.Pattern{S: rdf.IRI(coast + "tern")}
	b.activate("summary", "Examples")
	b.activate(".options button", "Add sample data")
	b.await(".copy", "INSERT DATA")
	r.last.wantCount(t, 0, tern)
	b.activate("button", "Run")
	b.await(".done", "10 quads added")
	r.last.wantCount(t, 4, tern)
	b.visit("Browse")
	b.await(".suggestions a", ":wick")
	b.look("browse")

	background := func() string { return b.eval(`() => getComputedStyle(document.documentElement).backgroundColor`) }
	light := background()
	b.activate(".theme", "")
	if background() == light {
		t.Errorf("the dark theme's background is %s too", light)
	}
}

func (r rig) mistake(t *testing.T) {
	b := r.open(t, "query")
	b.run("SELECT * WHERE {\n  ?s ?p \"🌊🌊🌊🌊🌊🌊\" ; nowhere:name ?n ; ?q ?r\n}")
	b.await(".complaint", "Line 2, column 20")
	b.want(1, ".copy > :nth-child(2) mark", "nowhere:name")
	b.want(1, "mark", "")
	b.want(0, ".done", "")
	b.look("error")
	b.run("SELECT * {")
	b.await(".complaint", "column 11")
	b.want(1, ".faulty", "")
	b.write("textarea", "ASK {}")
	b.want(0, ".complaint, .faulty", "")
}

func (b tab) upload(paths ...string) {
	b.t.Helper()
	check(b.t, b.find("[type=file]", "").SetFiles(paths))
	b.await(".files li", filepath.Base(paths[0]))
	b.activate("button", "Upload")
}

func (r rig) upload(t *testing.T) {
	b := r.open(t, "upload")
	graph := rdf.Pattern{G: rdf.IRI(coast + "wind")}
	b.write("[name=graph]", graph.G.Value())
	b.upload(writeFile(t, "broken.nt", "<urn:a> <urn:b> <urn:c> .\n<urn:a> oops .\n"))
	b.await(".failed", "Nothing was written. broken.nt:2:9")
	r.last.wantCount(t, 0, graph)
	b.look("upload-failed")
	b.activate("input[name=lenient]", "")
	b.activate("button", "Upload")
	b.await(".incomplete", "Stored 1 quad, and skipped 1 statement")
	b.want(1, "pre", "broken.nt:2:9")

	b.eval(`() => {
		window.seen = "";
		new MutationObserver(() => (seen += document.querySelector("#upload .busy")?.textContent)).observe(document.body, { subtree: true, childList: true });
	}`)
	b.upload(writeFile(t, "monday.ttl", readings(0, 100)), writeFile(t, "tuesday.ttl", readings(100, 200)))
	b.await(".done", "Stored 600 quads from 2 files")
	b.await(".done", "quads added")
	if seen := b.eval(`() => seen`); !strings.Contains(seen, "Sending: ") {
		t.Errorf("the progress shown was %q", seen)
	}
	r.last.wantCount(t, 601, graph)
	b.look("upload")
}

func (r rig) live(t *testing.T) {
	named, err := r.last.Subscribe(t.Context(), "tall-ones", rdf.Pattern{P: rdf.IRI(coast + "height")})
	check(t, err)
	defer func() { check(t, named.Close(t.Context())) }()
	b := r.open(t, "live")
	b.await("td", "tall-ones")
	b.write("[name=p]", "schema:name")
	b.press(input.Enter)
	b.await(".done", "Listening")
	b.visit("Upload")
	quad := rdf.Quad{S: rdf.IRI(coast + "newlight"), P: rdf.IRI("https://schema.org/name"), O: rdf.Literal("New \"Light\" . <x>"), G: rdf.IRI(coast + "news")}
	check(t, r.last.Put(t.Context(), quad))
	b.await(".badge", "1")
	_, err = r.other.Delete(t.Context(), rdf.Pattern{S: quad.S})
	check(t, err)
	b.visit("Live")
	b.await(".feed .remove:first-child", `newlightschema:nameNew "Light" . <x>`+coast+"news")
	b.want(1, ".feed .add", "newlight")
	b.look("live")
	b.activate("button", "Stop")
	b.await(".idle", "Stopped. 2 matches")

	b.activate(".tabs button", "Query")
	b.await(".promise", "never reports a removal")
	b.activate("button", "Subscribe")
	b.await(".done", "Listening")
	r.last.load(t, `<urn:buoy> a <urn:Buoy> ; <https://schema.org/name> "Bell Buoy" .`)
	b.await(".feed .add", "?nameBell Buoy")
	b.want(1, ".feed li", "")
	b.look("live-query")
	b.run("DESCRIBE <urn:buoy>")
	b.await(".failed", "Not subscribed")
}

func (r rig) hostile(t *testing.T) {
	script, label := rdf.IRI("javascript:alert(4)"), rdf.IRI("http://www.w3.org/2000/01/rdf-schema#label")
	b := r.open(t, "live")
	b.write("[name=s]", script.String())
	b.press(input.Enter)
	b.await(".done", "Listening")
	check(t, r.last.Put(t.Context(),
		rdf.Quad{S: script, P: label, O: rdf.Literal(markup), G: rdf.IRI("data:text/html,%3Cscript%3Ealert(5)%3C/script%3E")},
		rdf.Quad{S: script, P: script, O: rdf.TypedLiteral("=1+1\t\\u0041\n\x1e{\"closing\":{}}\n", script)},
		rdf.Quad{S: script, P: script, O: rdf.Literal(strings.Repeat("long", 5000))},
		rdf.Quad{S: script, P: script, O: rdf.Blank("b1")}))
	b.await(".feed", markup)
	b.wantInert()

	b.visit("Query")
	b.run("SELECT * { ?s ?p ?o VALUES ?s { " + script.String() + " } } # " + markup)
	b.await(".done", "4 rows")
	b.want(1, "td", markup)
	b.want(1, "td", "=1+1\t\\u0041\n\x1e{\"closing\":{}}\n")
	b.want(1, "td button", "Show all 20,000 characters")
	b.look("hostile")
	if csv := r.download(b, "CSV for Excel", "answer.csv"); !strings.Contains(csv, `"'=1+1`) || strings.Count(csv, "\x1e") != 1 {
		t.Errorf("the download is %.1000q", csv)
	}
	check(t, b.find("td a", "alert(4)").Click(proto.InputMouseButtonLeft, 1))
	b.await("h1", markup)
	b.look("hostile-resource")
	b.activate("td a", "_:b1")
	b.await(".card", "Links in1 quad")
	b.wantInert()

	b.visit("Query")
	b.run("PREFIX : <urn:wide\u3000space:> INSERT DATA { :s :p '" + strings.Repeat("x", 299) + "🌊' }")
	b.await(".done", "1 quad added")
	b.run("PREFIX : <urn:wide\u3000space:> SELECT ?o { :s :p ?o }")
	b.await("td", "xx…")

	const update = "CLEAR ALL"
	b.follow("query?text=" + url.QueryEscape(update))
	b.await(".copy", update)
	b.want(0, "#output .notice", "")
	r.last.wantCount(t, 4, rdf.Pattern{S: script})
	if outcome := b.eval(`() => { try { document.body.innerHTML = "<b>" } catch (e) { return e.name } }`); outcome != "TypeError" {
		t.Errorf("the policy let a string become markup: %s", outcome)
	}
}

// product returns a query of 10^digits rows.
func product(digits int) string {
	query := "SELECT * {"
	for i := range digits {
		query += fmt.Sprintf("\n  VALUES ?d%d { 0 1 2 3 4 5 6 7 8 9 }", i)
	}
	return query + "\n}"
}

func (r rig) incomplete(t *testing.T) {
	address, interrupt := interruptible(t, r.first)
	b := openTab(t, r.browser, address)
	partial := func(cause string) {
		t.Helper()
		b.await(".incomplete", cause)
		b.want(1, ".incomplete", "Incomplete: only the first")
		b.want(100, "tbody tr", "")
		b.want(0, ".done", "")
	}

	b.run(product(5))
	b.await(".done", "100,000 rows")
	b.activate(".pager button", "Last")
	b.await(".pager", "99,901–100,000 of 100,000")
	b.want(100, "tbody tr", "")
	b.run(product(9))
	partial("first 200,000 rows")

	interrupt(func(_ context.Context, fail context.CancelCauseFunc) bool {
		fail(api.Errorf(http.StatusServiceUnavailable, "shard 7 is out of reach"))
		return true
	})
	b.run(product(9))
	partial("7 is out of reach")
	b.look("incomplete")
	b.activate(".downloads button", "JSON")
	b.await(".failed", "Nothing was saved")

	cancelled := make(chan struct{})
	interrupt(func(ctx context.Context, _ context.CancelCauseFunc) bool {
		<-ctx.Done()
		close(cancelled)
		return false
	})
	b.run(product(5))
	b.await(".busy", "rows so far")
	b.look("running")
	b.press(input.Escape)
	partial("You cancelled")
	<-cancelled

	// A proxy ends the response as if it were whole.
	interrupt(func(context.Context, context.CancelCauseFunc) bool { return false })
	b.run(product(5))
	partial("broke off")
	b.activate(".downloads button", "CSV")
	b.await(".failed", "Nothing was saved")

	drop := make(chan struct{})
	interrupt(func(ctx context.Context, _ context.CancelCauseFunc) bool {
		select {
		case <-drop:
		case <-ctx.Done():
		}
		panic(http.ErrAbortHandler)
	})
	b.run(product(5))
	b.await(".busy", "rows so far")
	close(drop)
	partial("broke off")
}

// The node takes these writes, but its answers do not arrive.
func (r rig) unconfirmed(t *testing.T) {
	var updates atomic.Int32
	b := openTab(t, r.browser, serve(t, http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		switch {
		case request.URL.Path == api.PathQuads:
			r.first.Handler().ServeHTTP(httptest.NewRecorder(), request)
			fmt.Fprintln(w, `{"progress":{"phase":"deliver","done":1,"total":1}}`)
		case request.URL.Path == api.PathSPARQL && request.ContentLength > int64(len("update=")):
			r.first.Handler().ServeHTTP(httptest.NewRecorder(), request)
			updates.Add(1)
			<-request.Context().Done()
		default:
			r.first.Handler().ServeHTTP(w, request)
		}
	}), ""))
	b.run("INSERT DATA { <urn:unconfirmed> <urn:by> [] }")
	b.until("update at the node", func() bool { return updates.Load() > 0 })
	b.press(input.ControlLeft, input.Enter)
	b.activate("button", "Cancel")
	b.await(".incomplete", "Not confirmed. You cancelled it")

	b.visit("Upload")
	b.upload(writeFile(t, "one.nt", "<urn:unconfirmed> <urn:by> <urn:upload> .\n"))
	b.await(".incomplete", "Not confirmed. The connection")
	b.want(0, ".done", "")
	r.last.wantCount(t, 2, rdf.Pattern{S: rdf.IRI("urn:unconfirmed")})
}

// A proxy refuses in JSON of its own, and the node gets nothing.
func (r rig) proxy(t *testing.T) {
	b := openTab(t, r.browser, serve(t, http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		if request.Method == http.MethodPost {
			http.Error(w, `{"error": "Bad Gateway"}`, http.StatusBadGateway)
		} else {
			r.first.Handler().ServeHTTP(w, request)
		}
	}), ""))
	b.run("ASK {}")
	b.await(".failed", "HTTP status 502")
	b.visit("Upload")
	b.upload(writeFile(t, "one.nt", "<urn:a> <urn:b> <urn:c> .\n"))
	b.await(".failed", "Nothing was written. The request failed with HTTP status 502")
}

func (r rig) token(t *testing.T) {
	open := func(m member, claimedAddress, host string) tab {
		token := m.token(t)
		address := serve(t, http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
			if strings.Contains(request.RequestURI+request.Referer()+request.Header.Get("Cookie"), token) {
				t.Errorf("the token is in the request for %s", request.RequestURI)
			}
			m.Handler().ServeHTTP(w, request)
		}), claimedAddress)
		return openTab(t, r.browser, strings.Replace(address, "127.0.0.1", host, 1))
	}

	b := open(r.first, "node.test:80", "node.test")
	b.submit("dialog input", "wrong")
	b.await("dialog", "refuses that token")
	b.look("token")
	b.submit("dialog input", r.first.token(t))
	b.await(".welcome", "The swarm holds")
	b.visit("Live")
	b.activate("button", "Subscribe")
	b.await(".done", "Listening")
	b.visit("Upload")
	b.upload(writeFile(t, "one.nt", "<urn:with> <urn:a> <urn:token> .\n"))
	b.await(".done", "Stored 1 quad")
	b.await(".badge", "1")

	// This is how a proxy on the node's own host looks to it.
	b = open(r.first, "", "proxy.test")
	b.submit("dialog input", r.first.token(t))
	b.await(".welcome", "The swarm holds")

	public := startMember(t, node.Config{Open: true, PublicRead: true})
	b = open(public, "node.test:80", "node.test")
	b.await(".welcome", "The swarm is empty")
	b.run("INSERT DATA { <urn:a> <urn:b> <urn:c> }")
	b.activate("dialog button", "Cancel")
	b.await(".failed", "Nothing was written")
	b.wantNoCommands()
	public.wantCount(t, 0, rdf.Pattern{})
	b.visit("Upload")
	b.upload(writeFile(t, "one.nt", "<urn:a> <urn:b> <urn:c> .\n"))
	b.submit("dialog input", public.token(t))
	b.await(".done", "Stored 1 quad")
	public.wantCount(t, 1, rdf.Pattern{})
}

func (r rig) swarm(t *testing.T) {
	b := r.open(t, "swarm")
	b.await(".figure", "Members3")
	b.await(".health .done", "Healthy. All data has its 3 copies")
	b.want(1, "tr", "south1 of 1 upporto")
	b.until("three direct links", func() bool { return b.count(".links line.direct", "") == "3" })
	b.await(".zones .shard", "")
	zones, leaves := b.count(".zones .shard", ""), b.count(".tries .shard", "")
	r.last.load(t, readings(200, 2200))
	b.until("split in the pictures", func() bool { return b.count(".zones .shard", "") != zones && b.count(".tries .shard", "") != leaves })

	quads, err := r.last.Count(t.Context(), rdf.Pattern{})
	check(t, err)
	b.until(fmt.Sprint("sum of at least ", quads, " in the zones"), func() bool {
		return b.eval(`(quads) => [...document.querySelectorAll(".zones .shard")].reduce((sum, e) => sum + Number(e.dataset.entries), 0) >= quads`, quads) == "true"
	})
	// A zone that is split while it is picked is picked no longer.
	b.until("settled swarm in the pictures", func() bool { return b.count(".zones .shard", "") == r.last.settledZones(t) })
	b.focus(".zones", "")
	b.press(input.ArrowRight)
	b.await(".inspector", "subject to ")
	b.want(1, ".zones .picked", "")
	b.want(1, ".zones + .inspector", "porto")
	b.look("swarm")

	boxes := func() string {
		return b.eval(`() => [...document.querySelectorAll(".zones rect")].map((e) => e.outerHTML).join()`)
	}
	before := boxes()
	b.focus("[name=up]", "")
	b.press(input.ArrowDown)
	if boxes() == before {
		t.Error("another dimension gives the same picture")
	}

	b.activate(".loads button", "this node")
	b.want(1, ".links line.faded", "")
}
