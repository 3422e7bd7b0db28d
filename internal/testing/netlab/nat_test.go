package netlab

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/net/status"
	"github.com/triplemesh/triplemesh/internal/testing/e2e"
)

func TestSwarmBehindNATs(t *testing.T) {
	t.Parallel()
	l := newLab(t)
	h := l.homes()

	var subscribers []*e2e.Process
	for _, n := range h.all() {
		subscriber := n.verb("subscribe", "_", "urn:round:first", "_", "--limit", "4").Start(t)
		subscriber.Await("subscribed")
		subscribers = append(subscribers, subscriber)
	}
	exchange("first", h.all()...)
	for i, n := range h.all() {
		if heard := subscribers[i].Wait().Want(0).Lines(); len(slices.Compact(heard)) != 4 {
			t.Errorf("node %d heard %q", i, heard)
		}
		n.verb("query", "SELECT (SUM(?o) AS ?n) { ?s ?p ?o }", "--format", "csv").Run(t).WantLines("n", "4")
	}

	for _, m := range h.c.settle(4).Members {
		if m.PeerID == h.a.id && m.IndirectLinks[h.c.id] != "relayed" {
			t.Errorf("a node behind a cone NAT reports the indirect links %v", m.IndirectLinks)
		}
		if held := m.Shards.DHT + m.Shards.CAN; (held == 0) != (m.PeerID == h.public.id) {
			t.Errorf("a %s node holds %d shards", m.Role, held)
		}
	}

	visitor := l.router(symmetric).guest()
	visitor.triplemesh("put", "--invite", h.token, "urn:visitor", "urn:round:first", "1").Run(t).Want(0)
	for range 3 {
		visitor.triplemesh("get", "--invite", h.token, "--count").Run(t).WantLines("5")
	}
	visitor.triplemesh("get", "--bootstrap", fmt.Sprintf("/ip4/%s/tcp/4747/p2p/%s", h.public.ip, h.public.id)).Run(t).Want(1, "private")

	if check := decode[status.Netcheck](h.public, "netcheck"); check.Reachability != "reachable" || len(check.Relays) != 0 {
		t.Errorf("the public node finds %+v", check)
	}
	check := decode[status.Netcheck](h.a, "netcheck")
	if check.Reachability != "unreachable" || !slices.Equal(check.Relays, []string{h.public.id}) ||
		!slices.Equal(check.SeenAs, []string{"/ip4/" + h.routerA.ip + "/udp/4747/quic-v1"}) {
		t.Errorf("a node behind a router finds %+v", check)
	}
	// It takes a second observer to tell a symmetric NAT.
	second := l.server().start("--role", "bootstrap", "--invite", h.token)
	h.c.awaitLinks("direct", second)
	if said := h.c.run("netcheck"); !strings.Contains(said, "symmetric NAT") || !strings.Contains(said, "forward its TCP and UDP ports") {
		t.Errorf("a node behind a symmetric NAT says:\n%s", said)
	}
}

func TestSwarmOutlivesARestartAndAMove(t *testing.T) {
	t.Parallel()
	h := newLab(t).homes()

	h.public.process.Kill()
	h.public.restart()
	h.awaitLinks()
	exchange("restart", h.all()...)

	h.routerA.move()
	// Its old links look well until they are used.
	poll(t, func() bool {
		return slices.Contains(decode[status.Netcheck](h.a, "netcheck").SeenAs, "/ip4/"+h.routerA.ip+"/udp/4747/quic-v1")
	}, func() string { return "the node is not seen at its new address" })
	h.awaitLinks()
	exchange("move", h.all()...)
}

// Nobody can be dialled at an address that the others know, so only its name leads back to the swarm.
func TestPublicNodeMoves(t *testing.T) {
	t.Parallel()
	l := newLab(t)
	h := l.homes()
	h.public.move()
	l.name(hubName, h.public.ip)
	poll(t, func() bool {
		return strings.Count(h.public.sh("ss --tcp --no-header --numeric state established src %s:4747", h.public.ip), "\n") >= 3
	}, func() string { return "the members have not dialled the new address" })
	h.awaitLinks()
	exchange("moved", h.all()...)
}

func TestAllRestartInAnyOrder(t *testing.T) {
	t.Parallel()
	h := newLab(t).homes()
	for round, order := range [][]*node{{h.c, h.b, h.a, h.public}, {h.a, h.public, h.c, h.b}} {
		for _, n := range order {
			n.stop()
		}
		for _, n := range order {
			n.restart()
		}
		h.awaitLinks()
		exchange(fmt.Sprint("order", round), h.all()...)
	}
}

func TestTwentyNodesBehindOneAddress(t *testing.T) {
	t.Parallel()
	l := newLab(t)
	public := l.server().start("--role", "bootstrap")
	token, office := public.run("invite"), l.router(cone).guest()
	var nodes []*node
	for range 20 {
		nodes = append(nodes, office.start("--invite", token))
	}
	outside := l.router(cone).guest().start("--invite", token)
	public.awaitLinks("direct", nodes...)
	outside.awaitLinks("direct", nodes...)
	exchange("twenty", public, outside, nodes[0], nodes[19])
}

func TestForwardedPortsNamesAndIPv6(t *testing.T) {
	t.Parallel()
	l := newLab(t)
	gateway := l.router(cone)
	inner := gateway.guest()
	gateway.sh("nft add rule ip home forwards iifname wan meta l4proto '{ tcp, udp }' th dport 4747 dnat to %s", inner.ip)
	l.name("cloud.test", gateway.ip)
	cloud := inner.start("--announce", "/dns4/cloud.test/tcp/4747")
	token := cloud.run("invite")

	both, only6 := l.server(), l.server()
	both.sh("ip addr add 2001:db8::1/64 dev wan nodad")
	only6.sh("ip -4 addr flush dev wan; ip addr add 2001:db8::2/64 dev wan nodad")
	dual := both.start("--invite", token)
	check := decode[status.Netcheck](cloud, "netcheck")
	if !strings.HasPrefix(check.Addrs[0], "/dns4/cloud.test/") || !slices.Equal(check.Public, []string{"/ip4/" + gateway.ip + "/tcp/4747"}) {
		t.Errorf("the node behind a forwarded port finds %+v", check)
	}

	six := only6.start("--invite", token, "--bootstrap", "/ip6/2001:db8::1/udp/4747/quic-v1/p2p/"+dual.id)
	six.awaitLinks("direct", dual)
	six.awaitLinks("relayed", cloud)
	six.settle(3)
	exchange("six", cloud, dual, six)
}

func TestFailureToJoinNamesItsCause(t *testing.T) {
	t.Parallel()
	l := newLab(t)
	hub, home := l.server().start(), l.router(cone).guest()
	token := hub.verb("invite").Run(t).Want(0)
	if strings.Contains(token.Stderr, "no public address") {
		t.Errorf("a public node warns: %s", token.Stderr)
	}
	hub.sh(`nft 'table inet firewall { chain in { type filter hook input priority 0; iifname wan th dport 4747 drop; }; }'`)
	// Another node answers at the token's loopback address.
	home.start().verb("invite").Run(t).Want(0, "no public address")
	home.triplemesh("get", "--invite", strings.TrimSpace(token.Stdout)).Run(t).Want(1, hub.ip, "no answer", "firewall")
	l.server().triplemesh("get", "--bootstrap", "/dns4/nowhere.test/tcp/4747/p2p/"+hub.id).Run(t).Want(1, "does not resolve")
}

func TestMembersThatAllMoveFindEachOtherByMDNS(t *testing.T) {
	t.Parallel()
	home := newLab(t).router(cone)
	a := home.guest().start()
	b := home.guest().start("--invite", a.run("invite"))
	a.settle(2)
	a.stop()
	b.stop()
	for i, n := range []*node{a, b} {
		n.sh("ip -4 addr flush dev eth; ip addr add %s.%d/24 dev eth; ip route add default via %[1]s.1", home.subnet, 100+i)
		n.restart("--mdns")
	}
	a.awaitLinks("direct", b)
	exchange("mdns", a, b)
}

func TestLoopbackNodeTouchesNothingElse(t *testing.T) {
	t.Parallel()
	m := newLab(t).router(cone).guest()
	m.sh(`nft 'table inet watch { chain out { type filter hook output priority 0; oifname != lo meta l4proto { tcp, udp } counter; }; }'`)
	flags := []string{"--listen", "/ip4/127.0.0.1/tcp/0", "--listen", "/ip4/127.0.0.1/udp/0/quic-v1", "--mdns", "--map-ports"}
	a := m.start(flags...)
	// This member announces an address on the LAN as well.
	b := m.start("--invite", a.run("invite"))
	a.settle(2)
	exchange("loopback", a, b)
	a.run("netcheck")
	for line := range strings.Lines(m.sh("ss --all --tcp --udp --numeric --processes --no-header | grep pid=%d,", a.process.PID())) {
		const localColumn = 4
		if !strings.HasPrefix(strings.Fields(line)[localColumn], "127.0.0.1:") {
			t.Errorf("it has the socket %s", line)
		}
	}
	if counted := m.sh("nft list table inet watch"); !strings.Contains(counted, "packets 0 ") {
		t.Errorf("packets left the machine:\n%s", counted)
	}
}
