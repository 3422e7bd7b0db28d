package console_test

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/triplemesh/triplemesh/node"
	"github.com/triplemesh/triplemesh/rdf"
)

// restart opens a closed member's folder again.
func (r rig) restart(t *testing.T, m member) member {
	return startMember(t, node.Config{DataDir: m.config.DataDir, Name: m.config.Name, Site: m.config.Site, Bootstrap: r.first.Addrs()})
}

// outage stops the members one after another, so it comes last.
func (r rig) outage(t *testing.T) {
	swarm := r.open(t, "swarm")
	var other atomic.Pointer[member]
	other.Store(&r.other)
	live := openTab(t, r.browser, serve(t, http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		other.Load().Handler().ServeHTTP(w, request)
	}), "")+"/#/live")
	live.submit("#live [name=s]", "urn:outage")
	live.await(".done", "Listening")
	r.first.update(t, `INSERT DATA { <urn:outage> <urn:is> "ahead" }`)
	live.await(".feed .add", "ahead")
	live.visit("Upload")

	address, interrupt := interruptible(t, r.first)
	b := openTab(t, r.browser, address)
	// The node reads the swarm only after it has sent the rows of a product. It returns the size of the whole answer.
	loseInMidAnswer := func(m member) string {
		quads, err := r.first.Count(t.Context(), rdf.Pattern{})
		check(t, err)
		interrupt(func(context.Context, context.CancelCauseFunc) bool { return m.Close() == nil })
		b.run(`SELECT * { { ` + product(4) + ` } UNION { ?s ?p ?o } UNION { GRAPH ?g { ?s ?p ?o } } }`)
		return fmt.Sprintf("%d,%03d rows", 10+quads/1000, quads%1000)
	}
	b.activate("input[name=union]", "")
	b.await("#output .done", loseInMidAnswer(r.other))
	swarm.await(".health .incomplete", "Degraded. porto is down; all data can be reached, but some has only 2 of 3 copies")
	swarm.want(1, "tr", "south0 of 1 up")
	swarm.want(1, ".loads .down", "porto")
	swarm.look("swarm-degraded")

	live.await(".badge.wary", "!")
	restarted := r.restart(t, r.other)
	other.Store(&restarted)
	live.visit("Live")
	live.await(".done", "Listening")
	r.first.update(t, `INSERT DATA { <urn:outage> <urn:is> "over" }`)
	live.await(".feed .add", "over")
	live.activate("button", "Subscribe")
	live.await(".done", "2 matches and 2 gaps")
	live.want(1, ".feed .add", "ahead")
	live.look("live-gap")

	check(t, restarted.Close())
	live.await(".incomplete", "No longer listening")

	loseInMidAnswer(r.last)
	swarm.await(".health .failed", "Unavailable.")
	swarm.wantNoCommands()
	swarm.look("swarm-unavailable")
	upload := r.open(t, "upload")
	upload.upload(writeFile(t, "one.nt", "<urn:outage> <urn:is> <urn:here> .\n"))
	b.await("#output .incomplete", "Part of the swarm is out of reach")
	b.want(0, "#output .done", "")
	b.wantNoCommands()
	upload.await("#upload .failed", "Nothing was written")
	if text := upload.eval(`() => document.querySelector("#upload .failed").textContent`); strings.Contains(text, "may still") {
		t.Errorf("the upload ends in %q", text)
	}
	upload.wantNoCommands()
	upload.look("upload-outage")

	r.restart(t, r.last)
	swarm.await(".health .incomplete", "Degraded. porto is down")
	check(t, r.first.ChangeSetting(t.Context(), "repair-after", "1s"))
	swarm.await(".health .incomplete", "2 of 3 copies; repair needs another storage member")

	check(t, r.first.Close())
	swarm.await(".health", "Health unknown")
	swarm.await(".failed", "not up to date")
}
