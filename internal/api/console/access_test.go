package console_test

import (
	"context"
	"net"
	"net/http/httptest"
	"os"
	"os/exec"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/testing/e2e"
	"github.com/triplemesh/triplemesh/node"
	"github.com/triplemesh/triplemesh/rdf"
)

func (r rig) admin(t *testing.T) {
	address, interrupt := interruptible(t, r.first)
	cancelled := make(chan struct{})
	interrupt(func(ctx context.Context, _ context.CancelCauseFunc) bool {
		select {
		case <-cancelled:
		case <-ctx.Done():
		}
		return true
	})
	runaway := openTab(t, r.browser, address)
	runaway.run("# " + markup + "\n" + product(9))

	b := r.open(t, "admin")
	b.activate(".empty button", "Give that token")
	b.submit("dialog input", r.first.token(t))
	b.until("reloaded page", func() bool {
		found, _, _ := b.page.HasR("button", "New token") // it fails while the page reloads
		return found
	})
	b.activate("button", "New token")
	b.write("dialog [name=name]", "shop")
	b.write("dialog [name=write]", "schema:* default")
	b.look("new-token")
	b.activate("dialog .primary", "Create")
	b.await(".secret", "tmt_")
	b.await("tr", "https://schema.org/*")
	b.await("tr", "local# "+markup)
	b.wantInert()
	b.look("admin")
	shop := r.open(t, "admin")
	shop.activate("button", "Use a token")
	shop.submit("dialog input", b.eval(`() => document.querySelector(".secret").textContent`))

	b.activate("td button", "Cancel")
	b.await(".done", "Cancelled")
	close(cancelled)
	runaway.await(".incomplete", "The query was cancelled by admin")
	b.await(".none", "None that you may see")
	shop.await(".aside", "by the token shop")
	b.activate("td button", "Revoke")
	b.activate("dialog .primary", "Revoke")
	b.await(".done", "Revoked")
	shop.visit("Overview")
	shop.await("dialog", "refuses that token")

	b.activate("tr:has([title='"+r.last.PeerID()+"']) button", "Change")
	b.write("dialog [name=write]", "urn:riga:*")
	b.activate("dialog .primary", "Change")
	b.await("tr", "rigamemberevery graphurn:riga:*")
	b.activate("td button", "Reset")
	b.activate("dialog .primary", "Reset")
	b.await("tr", "rigamemberevery graphevery graph")
}

// tourWithToken goes through the views as a caller who may read one graph, and write none.
func tourWithToken(b tab, m member) {
	b.t.Helper()
	m.update(b.t, `INSERT DATA { GRAPH <urn:open> { <urn:pier> a <urn:Open> ; rdfs:label "pier" } GRAPH <urn:shut> { <urn:vault> a <urn:Shut> ; rdfs:label "pier" } }`)
	token, err := m.CreateToken(b.t.Context(), "visitor", node.Rights{Read: []string{"urn:open"}}, time.Hour)
	check(b.t, err)
	shows := func(selector, text string) {
		b.t.Helper()
		b.await(selector, text)
		b.until("end of loading", func() bool { return b.count("main .busy", "Loading") == "0" })
		b.want(0, "main .failed, dialog", "")
		b.wantValue("false", `() => /shut|vault/i.test(document.body.textContent)`)
	}
	b.submit("dialog input", token)
	shows(".welcome", "The part of the swarm that you may read holds 2 quads")
	b.submit("[name=search]", "pier")
	shows(".aside", "1 hit")
	for _, view := range [][3]string{
		{"Overview", ".bars", "urn:Open"},
		{"Browse", ".suggestions", "urn:pier"},
		{"Validate", "h1", "Validate"},
		{"Admin", ".empty", "These need the node’s own token"},
		{"Swarm", ".aside", "only to callers who may read every graph"},
	} {
		b.visit(view[0])
		shows(view[1], view[2])
	}
	b.want(0, ".figure", "Quads")
	b.look("swarm-restricted")
	b.visit("History")
	shows(".counts", "+2 −0")
	b.activate(".commit", "")
	shows("td", "urn:Open")
	b.want(0, "button", "Revert")

	b.visit("Live")
	b.activate("button", "Subscribe")
	b.await(".done", "Listening")
	check(b.t, m.Put(b.t.Context(), rdf.Quad{S: "<urn:vault>", P: "<urn:has>", O: "<urn:gold>", G: "<urn:shut>"}))
	check(b.t, m.Put(b.t.Context(), rdf.Quad{S: "<urn:pier>", P: "<urn:has>", O: "<urn:boat>", G: "<urn:open>"}))
	shows(".feed .add", "urn:boat")
	b.visit("Upload")
	b.upload(writeFile(b.t, "one.nt", "<urn:a> <urn:b> <urn:c> <urn:open> .\n"))
	b.await(".failed", "Nothing was written. This request needs the right to write")
}

func (r rig) restricted(t *testing.T) {
	tourWithToken(openTab(t, r.browser, serve(t, r.first.Handler(), "node.test:80")), r.first)
}

const (
	// namespaceAddress is reserved for documentation, and exists only in the test's own network namespace.
	namespaceAddress = "192.0.2.1"
	// insideEnv tells the test that it runs in that namespace.
	insideEnv = "CONSOLE_IN_NAMESPACE"
)

// The test runs itself again in a namespace, where the node and the browser meet at an address that is not loopback.
func TestOverTLSOffLoopback(t *testing.T) {
	if os.Getenv(insideEnv) == "" {
		const setUp = "ip link set lo up; ip address add " + namespaceAddress + "/32 dev lo"
		needBrowser(t)
		e2e.Need(t, "root and iproute2", exec.Command("unshare", "--net", "sh", "-ec", setUp))
		self, err := os.Executable()
		check(t, err)
		args := []string{"--net", "sh", "-ec", setUp + `; exec "$@"`, "sh", self, "-test.run=^" + t.Name() + "$", "-patience=" + patience.String()}
		e2e.Command{Program: "unshare", Args: args, Env: []string{insideEnv + "=1"}}.Run(t).Want(0)
		return
	}
	m := startMember(t, node.Config{})
	server := httptest.NewUnstartedServer(m.Handler())
	check(t, server.Listener.Close())
	var err error
	server.Listener, err = net.Listen("tcp", namespaceAddress+":0")
	check(t, err)
	server.EnableHTTP2 = true
	server.StartTLS()
	t.Cleanup(server.Close)
	browser := startBrowser(t)
	// Nobody has signed the test's certificate.
	check(t, browser.IgnoreCertErrors(true))

	b := openTab(t, browser, server.URL)
	b.await("dialog", "This needs a token")
	b.want(0, "dialog", "not encrypted")
	tourWithToken(b, m)

	b = openTab(t, browser, server.URL)
	b.submit("dialog input", m.token(t))
	b.await(".welcome", "The swarm holds 6 quads")
	b.visit("Upload")
	b.upload(writeFile(t, "one.nt", "<urn:a> <urn:b> <urn:c> .\n"))
	b.await(".done", "1 quad added")
}
