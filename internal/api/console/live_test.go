package console_test

import (
	"net/http"
	"sync"
	"testing"

	"github.com/triplemesh/triplemesh/rdf"
)

func (r rig) liveTable(t *testing.T) {
	r.last.update(t, `INSERT DATA { <urn:s1> <urn:room> "attic" . <urn:s2> <urn:room> "attic" . <urn:s3> <urn:room> "cellar" }`)
	b := r.open(t, "query")
	wantRows := func(rows string) {
		t.Helper()
		b.until("rows "+rows, func() bool {
			return b.eval(`() => [...document.querySelectorAll(".solutions tr")].map((e) => e.textContent).join()`) == rows
		})
	}
	b.run(`SELECT ?room (COUNT(*) AS ?n) { ?s <urn:room> ?room } GROUP BY ?room ORDER BY DESC(?n) ?room`)
	b.activate("a", "Keep it live")
	b.activate("button", "Subscribe")
	wantRows("#roomn,1attic2,2cellar1")
	r.last.update(t, `DELETE DATA { <urn:s1> <urn:room> "attic" } ; INSERT DATA { <urn:s1> <urn:room> "cellar" }`)
	wantRows("#roomn,1cellar2,2attic1")
	b.look("live-table")

	b.run(`SELECT ?room { ?s <urn:room> ?room } ORDER BY ?room`)
	wantRows("#room,1attic,2cellar,3cellar")
	r.last.update(t, `DELETE DATA { <urn:s1> <urn:room> "cellar" }`)
	wantRows("#room,1attic,2cellar")
	b.run(`CONSTRUCT { ?s <urn:in> 1 } { ?s <urn:room> "attic" }`)
	wantRows("#subjectpredicateobject,1urn:s2urn:in1")
	b.run(`ASK { ?s <urn:room> "attic" }`)
	b.await(".verdict", "true")
	r.last.update(t, `DELETE WHERE { ?s <urn:room> ?room }`)
	b.await(".verdict", "false")
	b.run(`SELECT * { ?s <urn:room> ?room FILTER(RAND() < 1) }`)
	b.await("#live .failed", "Not subscribed")
	b.await("#live :is(.failed, .complaint)", "RAND")
}

// A browser opens six connections to one address.
func (r rig) manyTabs(t *testing.T) {
	address := serve(t, r.first.Handler(), "")
	var tabs []tab
	for range 6 {
		b := openTab(t, r.browser, address+"/#/live")
		b.submit("#live [name=s]", "urn:tabs")
		b.await(".done", "Listening")
		tabs = append(tabs, b)
		tabs[0].visit("Query")
	}
	tabs[1].await(".incomplete", "Only 4 tabs can listen")
	tabs[0].await(".badge.wary", "!")
	tabs[0].run("INSERT DATA { <urn:tabs> <urn:are> 6 }")
	for _, b := range tabs[2:] {
		b.await(".feed .add", "urn:are6")
	}
}

// A frozen node keeps its connections open, and answers nothing.
func (r rig) frozen(t *testing.T) {
	var freeze sync.RWMutex
	b := openTab(t, r.browser, serve(t, http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		freeze.RLock()
		handler := r.first.Handler()
		freeze.RUnlock()
		handler.ServeHTTP(w, request)
	}), "")+"/#/live")
	b.submit("#live [name=s]", "urn:frozen")
	b.await(".done", "Listening")
	b.visit("Swarm")
	b.await(".health", "Healthy")

	freeze.Lock()
	thaw := sync.OnceFunc(freeze.Unlock)
	defer thaw()
	b.await(".silence", "The node does not answer")
	b.want(1, ".health", "Health unknown")
	b.want(1, ".badge.wary", "!")
	b.look("frozen")
	b.visit("Live")
	b.want(0, ".done", "")
	thaw()
	b.await(".done", "Listening")
	b.want(0, ".silence", "does not answer")
	check(t, r.last.Put(t.Context(), rdf.Quad{S: "<urn:frozen>", P: "<urn:is>", O: "<urn:over>"}))
	b.await(".feed .add", "urn:over")
}
