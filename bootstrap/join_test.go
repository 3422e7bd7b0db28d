package bootstrap

import (
	"errors"
	"fmt"
	"net"
	"net/http/httptest"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/net/member"
)

func TestJoinerLearnsSettingsAndIsKnownToAll(t *testing.T) {
	t.Parallel()
	a := found(t)
	b := join(t, a)
	c := start(t, Config{Dir: t.TempDir(), Bootstrap: b.Addrs(), Role: member.Bootstrap, Capacity: 2.5, Incarnation: 7})
	want := openSwarm
	want.Swarm, want.Founder, want.FounderIncarnation = a.Settings().Swarm, a.ID(), 1
	if c.Settings() != want || want.Swarm == "" {
		t.Errorf("settings are %+v, want %+v", c.Settings(), want)
	}
	awaitAllLinked(t, a, b, c)
	members := a.Members().Members()
	m := members[slices.IndexFunc(members, func(m member.Member) bool { return m.Peer == c.ID() })]
	if len(members) != 3 || m.Role != member.Bootstrap || m.Capacity != 2.5 || m.Incarnation != 7 {
		t.Errorf("the founder knows %+v", members)
	}
	check(t, call(t, a, c.ID()))
}

func TestRestartWithTheFolderAlone(t *testing.T) {
	t.Parallel()
	a := found(t)
	nodes := []*Network{a, join(t, a), start(t, Config{Dir: t.TempDir(), Bootstrap: a.Addrs(), Role: member.Bootstrap})}
	awaitAllLinked(t, nodes...)
	for _, order := range [][]int{{2, 1, 0}, {0, 2, 1}} {
		for _, n := range nodes {
			check(t, n.Close())
		}
		for started, i := range order {
			old := nodes[i]
			n := start(t, Config{Dir: dirOf(old)})
			if n.ID() != old.ID() || n.Role() != old.Role() || n.Settings() != old.Settings() || len(n.Members().Members()) != 3 {
				t.Fatalf("node %d came back as %s, %s, %+v", i, n.ID(), n.Role(), n.Members().Members())
			}
			if started == 0 && n.Members().Alive(nodes[order[1]].ID()) {
				t.Error("a stopped member counts as alive")
			}
			nodes[i] = n
		}
		awaitAllLinked(t, nodes...)
	}
}

func TestMemberThatMovesIsFound(t *testing.T) {
	t.Parallel()
	a := found(t)
	b := join(t, a)
	check(t, b.Close())
	b = start(t, Config{Dir: dirOf(b), Listen: []string{anyQUIC}})
	awaitAllLinked(t, a, b)
	check(t, a.Close())
	a = start(t, Config{Dir: dirOf(a), Listen: []string{anyTCP}})
	awaitAllLinked(t, a, b)
}

func TestBadBootstrapAddresses(t *testing.T) {
	t.Parallel()
	live, other, gone := found(t), found(t), found(t, apart()...)
	private := start(t, Config{Dir: t.TempDir()})
	goneAddr := gone.Addrs()[0]
	check(t, gone.Close())
	web := httptest.NewServer(nil)
	t.Cleanup(web.Close)
	webAddr := fmt.Sprintf("/ip4/127.0.0.1/tcp/%d/p2p/%s", web.Listener.Addr().(*net.TCPAddr).Port, live.ID())
	for name, c := range map[string]struct {
		addr, want string
		invalid    bool
	}{
		"malformed":     {"127.0.0.1:4747", "not a multiaddr", true},
		"no peer ID":    {strings.Split(live.Addrs()[0], "/p2p/")[0], "does not end in /p2p/", true},
		"no port":       {"/p2p/" + live.ID(), "no TCP or QUIC port", true},
		"unreachable":   {goneAddr, "check that the node is running", false},
		"wrong ID":      {strings.Replace(live.Addrs()[0], live.ID(), other.ID(), 1), "another peer ID, " + live.ID(), false},
		"wrong ID QUIC": {strings.Replace(live.Addrs()[1], live.ID(), other.ID(), 1), "another peer ID", false},
		"HTTP":          {webAddr, "HTTP API", false},
		"private":       {private.Addrs()[0], "--open", false},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			dir := t.TempDir()
			err := failToStart(t, Config{Dir: dir, Bootstrap: []string{c.addr}}, c.want)
			if errors.Is(err, ErrInvalid) != c.invalid {
				t.Errorf("ErrInvalid should be %v for: %v", c.invalid, err)
			}
			_ = failToStart(t, Config{Dir: dir, Settings: openSwarm}, "was told to join", c.want)
			if n := start(t, Config{Dir: dir, Bootstrap: []string{goneAddr, live.Addrs()[0]}}); n.Settings() != live.Settings() {
				t.Error("a corrected address did not join")
			}
			if len(private.Members().Members()) != 1 {
				t.Error("a private swarm gained a member")
			}
		})
	}
}

func TestLoopbackNodeTakesNoOtherAddress(t *testing.T) {
	t.Parallel()
	_, err := parseSeeds([]string{"/ip4/192.0.2.1/tcp/4747/p2p/" + found(t).ID()}, true)
	wantError(t, err, "listens only on loopback")
}

func TestTwoSwarmsNeverMix(t *testing.T) {
	t.Parallel()
	a, other := found(t), found(t)
	b := join(t, a)
	check(t, b.Close())
	_ = failToStart(t, Config{Dir: dirOf(b), Bootstrap: other.Addrs()[:1]}, "another swarm", "empty --data")
	awaitAllLinked(t, a, start(t, Config{Dir: dirOf(b)}))

	// Even a node that has the other's address and dials it is turned away.
	seeds, err := parseSeeds(other.Addrs(), true)
	check(t, err)
	a.links.Keep(seeds[0].ID, seeds[0].Addrs)
	if err := call(t, a, other.ID()); err == nil || other.RPC().Stats().Served > 0 || len(other.Members().Members()) != 1 {
		t.Errorf("a member of another swarm was let in: %v", err)
	}
}

func TestMemberDoesNotNeedItsBootstrapPeer(t *testing.T) {
	t.Parallel()
	a := found(t)
	b, c, addrs := join(t, a), join(t, a), a.Addrs()[:1]
	awaitAllLinked(t, a, b, c)
	check(t, errors.Join(a.Close(), b.Close()))
	awaitAllLinked(t, c, start(t, Config{Dir: dirOf(b), Bootstrap: addrs}))
	awaitAllLinked(t, c, start(t, Config{Dir: dirOf(a), Bootstrap: addrs}))
}

func TestClientKeepsNothingAndVanishes(t *testing.T) {
	t.Parallel()
	_ = failToStart(t, Config{}, "cannot found")
	a := found(t)
	b := join(t, a)
	client := start(t, Config{Bootstrap: a.Addrs()[:1]})
	if len(client.Addrs()) != 0 || client.Role() != member.Client {
		t.Errorf("the client is a %s at %v", client.Role(), client.Addrs())
	}
	awaitAllLinked(t, a, b, client)
	check(t, errors.Join(call(t, client, b.ID()), call(t, b, client.ID()), a.Close()))
	saved, err := os.ReadFile(filepath.Join(dirOf(a), membersFile))
	check(t, err)
	if !strings.Contains(string(saved), b.ID()) || strings.Contains(string(saved), client.ID()) {
		t.Errorf("saved %s", saved)
	}
	check(t, client.Close())
	eventually(t, "the client is gone", func() bool { return b.Members().Role(client.ID()) == "" })
}

func TestPorts(t *testing.T) {
	t.Parallel()
	asked := apart()
	n := found(t, asked...)
	addrs := n.Addrs()
	for _, addr := range addrs {
		busy := strings.Split(addr, "/p2p/")[0]
		_ = failToStart(t, Config{Dir: t.TempDir(), Listen: []string{busy}}, busy, "already in use", "--listen")
	}
	_ = failToStart(t, Config{Dir: t.TempDir(), Listen: []string{"4747"}}, "invalid listen address")

	for _, listen := range [][]string{nil, asked} {
		check(t, n.Close())
		n = start(t, Config{Dir: dirOf(n), Listen: listen})
		if !slices.Equal(n.Addrs(), addrs) {
			t.Fatalf("came back at %v, not %v", n.Addrs(), addrs)
		}
	}

	check(t, n.Close())
	parts := strings.Split(addrs[0], "/")
	squatter, err := net.Listen("tcp", net.JoinHostPort(parts[2], parts[4]))
	check(t, err)
	defer func() { check(t, squatter.Close()) }()
	if got := start(t, Config{Dir: dirOf(n)}).Addrs(); got[0] == addrs[0] || got[1] != addrs[1] {
		t.Errorf("with its TCP port taken, it moved from %v to %v", addrs, got)
	}
}

func TestFolder(t *testing.T) {
	t.Parallel()
	a := found(t)
	n := join(t, a)
	check(t, n.Close())
	for name, c := range map[string]struct{ file, content, want string }{
		"newer format": {stateFile, fmt.Sprintf(`{"format": %d}`, format+1), "upgrade"},
		"cut state":    {stateFile, `{"form`, "damaged"},
		"no state":     {stateFile, "", "missing"},
		"bad key":      {identityFile, "junk", "damaged"},
		"no key":       {identityFile, "", "missing"},
		"bad members":  {membersFile, "[", "delete it"},
	} {
		t.Run(name, func(t *testing.T) {
			info, err := os.Stat(filepath.Join(dirOf(n), c.file))
			check(t, err)
			if runtime.GOOS != "windows" && info.Mode().Perm() != 0o600 {
				t.Errorf("mode is %v", info.Mode())
			}
			dir := t.TempDir()
			check(t, os.CopyFS(dir, os.DirFS(dirOf(n))))
			path := filepath.Join(dir, c.file)
			check(t, os.Remove(path))
			if c.content != "" {
				check(t, os.WriteFile(path, []byte(c.content), 0o600))
			}
			_ = failToStart(t, Config{Dir: dir}, c.file, c.want)
		})
	}
}
