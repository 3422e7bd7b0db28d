package netlab

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/testing/e2e"
)

// The kinds of NAT, as nftables spells them.
const (
	cone      = "masquerade"
	symmetric = "masquerade fully-random"
)

// lab is an internet: a bridge, with public addresses from 192.0.0.64/26, which
// is reserved but which libp2p counts as public.
type lab struct {
	t        *testing.T
	internet *machine
	// uplinks are the bridge's ports.
	uplinks []string
	// hosts is every machine's /etc/hosts.
	hosts     string
	addresses int
	lans      int
}

// machine is a network namespace. It has no name, so it ends with its processes.
type machine struct {
	*lab
	pid string
	// ip is its public address if it has one, and else its private one.
	ip string
	// subnet and guests are those of a router's LAN.
	subnet string
	guests int
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newLab(t *testing.T) *lab {
	t.Helper()
	if os.Getenv("TRIPLEMESH_NETLAB") == "" {
		t.Skip("run by `make test-net`")
	}
	e2e.Need(t, "root, iproute2 and nftables", exec.Command("unshare", "--net", "--mount", "sh", "-c", "ip link add net type bridge && nft add table ip lab"))
	l := &lab{t: t, hosts: filepath.Join(t.TempDir(), "hosts")}
	l.name("localhost", "127.0.0.1")
	l.internet = l.newMachine()
	l.internet.sh("ip link add net type bridge; ip link set net up")
	return l
}

// name makes a DNS name resolve on every machine, to this address alone.
func (l *lab) name(name, ip string) {
	l.t.Helper()
	known, _ := os.ReadFile(l.hosts) // there is none at first
	lines := slices.DeleteFunc(slices.Collect(strings.Lines(string(known))), func(line string) bool { return strings.HasSuffix(line, " "+name+"\n") })
	check(l.t, os.WriteFile(l.hosts, fmt.Appendf(nil, "%s%s %s\n", strings.Join(lines, ""), ip, name), 0o644))
}

func (l *lab) newMachine() *machine {
	l.t.Helper()
	script := "mount --bind " + l.hosts + " /etc/hosts; ip link set lo up; echo ready; exec sleep infinity"
	holder := e2e.Command{Program: "unshare", Args: []string{"--net", "--mount", "sh", "-ec", script}}.Start(l.t)
	holder.Await("ready")
	return &machine{lab: l, pid: strconv.Itoa(holder.PID())}
}

func (m *machine) command(args ...string) e2e.Command {
	return e2e.Command{Program: "nsenter", Args: append([]string{"--target", m.pid, "--net", "--mount"}, args...)}
}

// self is the test binary, run on this machine.
func (m *machine) self(args ...string) e2e.Command {
	m.t.Helper()
	path, err := os.Executable()
	check(m.t, err)
	return m.command(append([]string{path}, args...)...)
}

func (m *machine) sh(format string, args ...any) string {
	m.t.Helper()
	return m.command("sh", "-ec", fmt.Sprintf(format, args...)).Run(m.t).Want(0).Stdout
}

func (l *lab) nextAddress() string {
	l.addresses++
	return fmt.Sprintf("192.0.0.%d", 64+l.addresses)
}

// server returns a machine on the internet, linked by its interface wan.
func (l *lab) server() *machine {
	l.t.Helper()
	m := l.newMachine()
	m.ip = l.nextAddress()
	port := fmt.Sprint("port", l.addresses)
	l.internet.sh("ip link add %[1]s type veth peer name wan netns %[2]s; ip link set %[1]s up", port, m.pid)
	l.uplinks = append(l.uplinks, port)
	l.internet.sh("ip link set %s master net", port)
	m.sh("ip addr add %s/26 dev wan; ip link set wan up", m.ip)
	return m
}

// slow puts wirefilter into an uplink, which delays its frames each way.
func (l *lab) slow(port string, delay time.Duration) {
	l.t.Helper()
	near, far, sockets := port+"a", port+"b", filepath.Join(l.t.TempDir(), "hub")
	l.internet.sh(`for tap in %[2]s %[3]s; do ip tuntap add $tap mode tap; ip link set $tap up; done
		ip link add %[1]sbr type bridge; ip link set %[1]sbr up
		for end in %[1]s %[2]s; do ip link set $end master %[1]sbr; done`, port, near, far)
	l.startConsole("vde_switch", "--hub", "--tap", near, "--sock", sockets)
	e2e.Eventually(l.t, func() bool {
		_, err := os.Stat(filepath.Join(sockets, "ctl"))
		return err == nil
	}, func() string { return "vde_switch has not started" })
	l.startConsole("wirefilter", "-v", sockets+":tap://"+far, "-d", strconv.FormatInt(delay.Milliseconds(), 10))
	l.internet.sh("ip link set %s master net", far)
}

// startConsole starts a program that would end with its standard input.
func (l *lab) startConsole(args ...string) {
	l.t.Helper()
	input, keepOpen, err := os.Pipe()
	check(l.t, err)
	l.t.Cleanup(func() { _, _ = input.Close(), keepOpen.Close() })
	command := l.internet.command(args...)
	command.Stdin = input
	command.Start(l.t)
}

// router returns a home router, which lets nothing in that was not asked for.
func (l *lab) router(nat string) *machine {
	l.t.Helper()
	r := l.server()
	l.lans++
	r.subnet = fmt.Sprint("192.168.", l.lans)
	r.sh(`ip link add lan type bridge; ip addr add %s.1/24 dev lan; ip link set lan up
		echo 1 >/proc/sys/net/ipv4/ip_forward
		nft 'table ip home {
			chain forwards { type nat hook prerouting priority dstnat; }
			chain out { type nat hook postrouting priority srcnat; oifname wan %s; }
			chain own { type filter hook input priority filter; iifname wan ct state new drop; }
			chain through { type filter hook forward priority filter; ct status dnat accept; iifname wan ct state new drop; }
		}'`, r.subnet, nat)
	return r
}

// guest returns a machine behind a router.
func (m *machine) guest() *machine {
	m.t.Helper()
	g := m.newMachine()
	m.guests++
	g.ip = fmt.Sprintf("%s.%d", m.subnet, 1+m.guests)
	m.sh("ip link add guest%[1]d type veth peer name eth netns %[2]s; ip link set guest%[1]d master lan up", m.guests, g.pid)
	g.sh("ip addr add %s/24 dev eth; ip link set eth up; ip route add default via %s.1", g.ip, m.subnet)
	return g
}

// move gives a machine on the internet a new address.
func (m *machine) move() {
	m.t.Helper()
	m.ip = m.nextAddress()
	m.sh("ip -4 addr flush dev wan; ip addr add %s/26 dev wan", m.ip)
}

// bytesSent is what a machine on the internet has sent there.
func (m *machine) bytesSent() int {
	m.t.Helper()
	_, counters, _ := strings.Cut(m.sh("cat /proc/net/dev"), "wan:")
	const sentColumn = 8
	sent, err := strconv.Atoi(strings.Fields(counters)[sentColumn])
	check(m.t, err)
	return sent
}
