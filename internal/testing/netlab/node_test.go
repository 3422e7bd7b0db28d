package netlab

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/net/status"
	"github.com/triplemesh/triplemesh/internal/testing/e2e"
)

var peerLine = regexp.MustCompile(`peer +(\S+)`)

// node is a data folder on a machine, and its latest process.
type node struct {
	*machine
	process *e2e.Process
	dir, id string
}

// start runs a node with the default addresses, as a user would.
func (m *machine) start(flags ...string) *node {
	m.t.Helper()
	n := &node{machine: m, dir: m.t.TempDir()}
	n.restart(flags...)
	m.t.Cleanup(func() {
		if log := n.process.Stderr(); m.t.Failed() {
			m.t.Logf("log of %s at %s:\n%s", n.id, m.ip, log[max(0, len(log)-4000):])
		}
	})
	return n
}

func (n *node) restart(flags ...string) {
	n.t.Helper()
	n.process = n.verb("node", flags...).Start(n.t)
	n.process.Await("\njoin it ")
	n.id = peerLine.FindStringSubmatch(n.process.Stdout())[1]
}

func (n *node) stop() {
	n.t.Helper()
	n.process.Signal(syscall.SIGTERM)
	n.process.Wait().Want(0)
}

func (m *machine) triplemesh(args ...string) e2e.Command {
	return m.command(append([]string{e2e.Binary(m.t)}, args...)...)
}

func (n *node) verb(verb string, args ...string) e2e.Command {
	return n.triplemesh(append([]string{verb, "--data", n.dir}, args...)...)
}

// run returns the output of a verb that must succeed.
func (n *node) run(verb string, args ...string) string {
	n.t.Helper()
	return strings.TrimSpace(n.verb(verb, args...).Run(n.t).Want(0).Stdout)
}

func decode[T any](n *node, verb string, args ...string) (document T) {
	n.t.Helper()
	n.verb(verb, append(args, "--json")...).Run(n.t).Decode(&document)
	return document
}

func (n *node) settle(members int) status.Swarm {
	n.t.Helper()
	return decode[status.Swarm](n, "status", "--wait", "--nodes", strconv.Itoa(members), "--timeout", (e2e.Patience * 9 / 10).String())
}

// poll is e2e.Eventually for a condition that costs a process each time.
func poll(t *testing.T, holds func() bool, describe func() string) {
	t.Helper()
	pace := time.Tick(250 * time.Millisecond)
	e2e.Eventually(t, func() bool {
		if holds() {
			return true
		}
		<-pace
		return false
	}, describe)
}

// awaitLinks waits until this node is linked to others in one of the given ways.
func (n *node) awaitLinks(how string, others ...*node) {
	n.t.Helper()
	var members []status.Member
	poll(n.t, func() bool {
		members = decode[status.Swarm](n, "status").Members
		return !slices.ContainsFunc(others, func(other *node) bool {
			return other != n && !slices.ContainsFunc(members, func(m status.Member) bool {
				return m.PeerID == other.id && m.Alive && strings.Contains(how, m.Link)
			})
		})
	}, func() string { return fmt.Sprintf("the links of %s are not %s: %+v", n.id, how, members) })
}

// homes is a public bootstrap node and three storage nodes behind routers.
type homes struct {
	public *node
	// a and b are behind cone NATs, and c behind a symmetric one.
	a, b, c *node
	routerA *machine
	token   string
}

// hubName is the DNS name that the public node announces.
const hubName = "hub.test"

func (l *lab) homes() *homes {
	l.t.Helper()
	hub := l.server()
	l.name(hubName, hub.ip)
	h := &homes{public: hub.start("--role", "bootstrap", "--announce", "/dns4/"+hubName+"/tcp/4747"), routerA: l.router(cone)}
	h.token = h.public.run("invite")
	h.a = h.routerA.guest().start("--invite", h.token)
	h.b = l.router(cone).guest().start("--invite", h.token)
	h.c = l.router(symmetric).guest().start("--invite", h.token)
	h.awaitLinks()
	return h
}

func (h *homes) all() []*node { return []*node{h.public, h.a, h.b, h.c} }

// awaitLinks waits for every link to be as good as the routers allow, and for the swarm to settle.
func (h *homes) awaitLinks() {
	h.public.t.Helper()
	h.public.awaitLinks("direct", h.a, h.b, h.c)
	h.c.awaitLinks("relayed", h.a, h.b)
	for _, n := range []*node{h.a, h.b} {
		n.awaitLinks("direct", h.public, h.a, h.b)
		n.awaitLinks("relayed", h.c)
	}
	h.c.settle(len(h.all()))
}

// exchange has each node put a triple, and read those of all.
func exchange(round string, nodes ...*node) {
	nodes[0].t.Helper()
	predicate := "urn:round:" + round
	for i, n := range nodes {
		n.run("put", fmt.Sprint("urn:node:", i), predicate, "1")
	}
	for _, n := range nodes {
		if got := n.run("get", "_", predicate, "_", "--count"); got != strconv.Itoa(len(nodes)) {
			n.t.Fatalf("%s: %s reads %s of %d triples", round, n.id, got, len(nodes))
		}
	}
}
