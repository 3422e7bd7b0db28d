package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/api/client"
)

const (
	// isolatedVariable tells a test that it runs in the namespaces made for it.
	isolatedVariable = "TEST_TRIPLEMESH_ISOLATED"
	machineToken     = "chaos"
	machineDiskBytes = 1 << 30
)

// isolate runs the test again in user, network and mount namespaces of its own,
// which end with it. It returns true in there.
func isolate(t *testing.T) bool {
	if os.Getenv(isolatedVariable) != "" {
		system(t, "mount", "-t", "tmpfs", "run", "/run")
		system(t, "ip", "link", "set", "lo", "up")
		system(t, "sh", "-c", "echo 1 > /proc/sys/net/ipv4/ip_forward")
		return true
	}
	Need(t, "unshare, ip and nft", exec.Command("unshare", "-Urnm", "sh", "-c", "ip link set lo up && nft list ruleset"))
	inner := exec.Command("unshare", "-Urnm", os.Args[0], "-test.v", "-test.timeout=0", "-test.run=^"+t.Name()+"$")
	inner.Env = append(os.Environ(), isolatedVariable+"=1", "NO_PROXY=*")
	inner.Stdout, inner.Stderr, inner.SysProcAttr = os.Stdout, os.Stderr, dieWithParent()
	if err := inner.Run(); err != nil {
		t.Fatal(err)
	}
	return false
}

func system(t *testing.T, program string, args ...string) {
	t.Helper()
	if output, err := exec.Command(program, args...).CombinedOutput(); err != nil {
		t.Fatalf("%s %q: %v\n%s", program, args, err, output)
	}
}

// machine is a node with, if isolated, a network namespace and a disk of its own.
// The test's namespace routes between machines, and can always reach each.
type machine struct {
	*Node
	name, host, apiAddress string
	isolated               bool
	// client stays good through restarts and wipes.
	client *client.Client
	// limit is the --disk-limit of its next boots, or 0.
	limit int64
	// runs are all its processes so far, and spoiled counts the stores that faults have made unfit.
	runs    []*Process
	spoiled int
}

func newMachine(t *testing.T, i int, isolated bool) *machine {
	m := &machine{
		Node: &Node{Dir: t.TempDir(), t: t}, name: fmt.Sprint("node", i),
		host: "127.0.0.1", apiAddress: "127.0.0.1:0", isolated: isolated,
	}
	t.Cleanup(func() {
		if t.Failed() && m.Process != nil {
			t.Logf("log of %s, %s:\n%s", m.name, m.PeerID, tail(m.Stderr()))
		}
	})
	if !isolated {
		return m
	}
	router := fmt.Sprintf("10.47.%d.1", i)
	m.host = fmt.Sprintf("10.47.%d.2", i)
	m.apiAddress = m.host + ":4748"
	for _, step := range []string{
		"netns add NAME", "link add NAME type veth peer name eth0 netns NAME",
		"addr add " + router + "/24 dev NAME", "link set NAME up",
		"-n NAME addr add " + m.host + "/24 dev eth0", "-n NAME link set eth0 up", "-n NAME link set lo up",
		"-n NAME route add 10.47.0.0/16 via " + router,
	} {
		system(t, "ip", strings.Fields(strings.ReplaceAll(step, "NAME", m.name))...)
	}
	system(t, "mount", "-t", "tmpfs", "-o", fmt.Sprint("size=", machineDiskBytes), m.name, m.Dir)
	t.Cleanup(func() { system(t, "umount", "-l", m.Dir) })
	return m
}

// launch starts the node, and does not wait for it.
func (m *machine) launch(flags ...string) {
	t := m.t
	t.Helper()
	if m.limit > 0 {
		flags = slices.Concat(flags, limitFlag(m.limit))
	}
	if err := os.WriteFile(filepath.Join(m.Dir, api.TokenFile), []byte(machineToken), 0o600); err != nil {
		t.Fatal(err)
	}
	command := m.Command("node", slices.Concat([]string{"--listen", "/ip4/" + m.host + "/tcp/0", "--api", m.apiAddress}, flags)...)
	if m.isolated {
		command.Program, command.Args = "ip", slices.Concat([]string{"netns", "exec", m.name, Binary(t)}, command.Args)
	}
	m.Process = command.Start(t)
	m.runs = append(m.runs, m.Process)
}

func (m *machine) boot(flags ...string) {
	m.t.Helper()
	m.launch(flags...)
	m.awaitReady()
	if m.client == nil {
		m.client, m.apiAddress = client.New(m.URL, machineToken), strings.TrimPrefix(m.URL, "http://")
		m.t.Cleanup(m.client.Close)
	}
}

// reboot stops the machine cleanly, and starts it again.
func (m *machine) reboot() {
	m.t.Helper()
	m.Stop()
	m.boot()
}

// fillDisk shrinks the machine's disk to what is in use, and returns how to undo that.
func (m *machine) fillDisk(t *testing.T) (undo func()) {
	resize := func(size uint64) error {
		return exec.Command("mount", "--options-mode", "ignore", "-o", fmt.Sprint("remount,size=", size), m.Dir).Run()
	}
	Eventually(t, func() bool {
		var disk syscall.Statfs_t
		return syscall.Statfs(m.Dir, &disk) == nil && resize((disk.Blocks-disk.Bfree)*uint64(disk.Bsize)) == nil
	}, func() string { return "the disk cannot be shrunk" })
	return func() {
		if err := resize(machineDiskBytes); err != nil {
			t.Fatal(err)
		}
	}
}

// partition drops every packet between two sets of machines, and returns how to undo that.
func partition(t *testing.T, a, b []*machine) (undo func()) {
	var hosts [2][]string
	for side, machines := range [2][]*machine{a, b} {
		for _, m := range machines {
			hosts[side] = append(hosts[side], m.host)
		}
	}
	system(t, "nft", fmt.Sprintf(`table ip chaos { chain between { type filter hook forward priority 0;
		ip saddr { %[1]s } ip daddr { %[2]s } drop; ip saddr { %[2]s } ip daddr { %[1]s } drop; }; }`,
		strings.Join(hosts[0], ", "), strings.Join(hosts[1], ", ")))
	return func() { system(t, "nft", "delete table ip chaos") }
}
