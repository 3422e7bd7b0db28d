package e2e

import (
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/net/status"
)

// OnLoopback are the flags that give a node free ports on loopback.
var OnLoopback = []string{"--listen", "/ip4/127.0.0.1/tcp/0", "--api", "127.0.0.1:0"}

// OwnLoopback returns an address of loopback for one test, so that a port which it
// gives up stays free while other tests run. Some systems have only 127.0.0.1.
func OwnLoopback() string {
	ip := net.IPv4(127, 1+rand.N[byte](254), rand.N[byte](255), 1+rand.N[byte](254)).String()
	listener, err := net.Listen("tcp", ip+":0")
	if err != nil || listener.Close() != nil {
		return "127.0.0.1"
	}
	return ip
}

var (
	firstAddress = regexp.MustCompile(`(\S+/p2p/(\S+))\n`)
	apiURL       = regexp.MustCompile(`\napi +(\S+)\n`)
)

// Node is a node's folder and its latest process.
type Node struct {
	*Process
	Dir string
	// URL is that of its API, and Addr the multiaddr by which others join.
	URL, Addr, PeerID string
	// Program, unless empty, is run instead of the binary: for verbs, and for the node from its next start.
	Program string

	t testing.TB
}

// Found starts the first node of an open swarm. The flags are those of `triplemesh node`.
func Found(t testing.TB, flags ...string) *Node {
	t.Helper()
	return StartNode(t, t.TempDir(), slices.Concat([]string{"--open"}, flags)...)
}

// Join starts a new node that joins through this one.
func (n *Node) Join(flags ...string) *Node {
	n.t.Helper()
	return StartNode(n.t, n.t.TempDir(), slices.Concat([]string{"--bootstrap", n.Addr}, flags)...)
}

// Swarm starts a swarm and waits until it has settled. The flags go to its founder, which comes first.
func Swarm(t testing.TB, size int, flags ...string) []*Node {
	t.Helper()
	nodes := []*Node{Found(t, flags...)}
	for len(nodes) < size {
		nodes = append(nodes, nodes[0].Join())
	}
	nodes[0].Settle(size)
	return nodes
}

// StartNode starts a node on loopback, and returns once it is ready.
// If the test fails, the end of the node's log is shown.
func StartNode(t testing.TB, dir string, flags ...string) *Node {
	t.Helper()
	return StartProgram(t, "", dir, flags...)
}

// StartProgram is StartNode with a Program.
func StartProgram(t testing.TB, program, dir string, flags ...string) *Node {
	t.Helper()
	n := &Node{Dir: dir, Program: program, t: t}
	n.Restart(slices.Concat(OnLoopback, flags)...)
	t.Cleanup(n.showLogIfFailed)
	return n
}

func (n *Node) showLogIfFailed() {
	if n.t.Failed() {
		n.t.Logf("log of %s in %s:\n%s", n.PeerID, n.Dir, tail(n.Stderr()))
	}
}

// Restart starts the node again, with --data and these flags alone, and returns once it is ready.
func (n *Node) Restart(flags ...string) {
	n.t.Helper()
	n.Process = n.Start("node", flags...)
	n.awaitReady()
}

// awaitReady goes by the output, since a node withdraws its api file while it changes stores.
func (n *Node) awaitReady() {
	n.t.Helper()
	n.Await("\njoin it ")
	parts := firstAddress.FindStringSubmatch(n.Stdout())
	n.URL, n.Addr, n.PeerID = apiURL.FindStringSubmatch(n.Stdout())[1], parts[1], parts[2]
}

// Stop sends SIGTERM, and fails the test unless the node ends cleanly.
func (n *Node) Stop() {
	n.t.Helper()
	n.Signal(syscall.SIGTERM)
	n.Wait().Want(0)
}

// In returns the node as seen from a subtest, so that failures are the subtest's.
func (n *Node) In(t testing.TB) *Node {
	borrowed := *n
	borrowed.t = t
	return &borrowed
}

// Token returns the node's API token.
func (n *Node) Token() string { return n.readFile(api.TokenFile) }

func (n *Node) readFile(name string) string {
	n.t.Helper()
	content, err := os.ReadFile(filepath.Join(n.Dir, name))
	if err != nil {
		n.t.Fatal(err)
	}
	return strings.TrimSpace(string(content))
}

// Command returns a verb aimed at this node.
func (n *Node) Command(verb string, args ...string) Command {
	return Command{Program: n.Program, Args: slices.Concat([]string{verb, "--data", n.Dir}, args)}
}

// Run runs a verb at this node.
func (n *Node) Run(verb string, args ...string) Result {
	n.t.Helper()
	return n.Command(verb, args...).Run(n.t)
}

// Start starts a verb at this node, in the background.
func (n *Node) Start(verb string, args ...string) *Process {
	n.t.Helper()
	return n.Command(verb, args...).Start(n.t)
}

// Put stores a document given as text, and fails the test if it cannot.
func (n *Node) Put(document string, flags ...string) {
	n.t.Helper()
	put := n.Command("put", slices.Concat(flags, []string{"-"})...)
	put.Stdin = strings.NewReader(document)
	put.Run(n.t).Want(0)
}

// Count returns what `get --count` prints.
func (n *Node) Count(args ...string) int {
	n.t.Helper()
	result := n.Run("get", slices.Concat(args, []string{"--count"})...).Want(0)
	count, err := strconv.Atoi(strings.TrimSuffix(result.Stdout, "\n"))
	if err != nil {
		n.t.Fatal(err)
	}
	return count
}

// Report is what `status --json` prints.
type Report struct {
	status.Swarm
	// Shards needs the flag --shards.
	Shards []status.Shard `json:"shards"`
}

// Status runs `status --json` with more flags.
func (n *Node) Status(flags ...string) Report {
	n.t.Helper()
	var report Report
	n.Run("status", slices.Concat(flags, []string{"--json"})...).Decode(&report)
	return report
}

// Settle waits until this node sees so many members alive, and the swarm settled.
func (n *Node) Settle(members int) Report {
	n.t.Helper()
	// It gives up before the harness does, so that the reason is heard.
	return n.Status("--wait", "--nodes", strconv.Itoa(members), "--timeout", (Patience * 9 / 10).String())
}
