package e2e

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"

	"github.com/triplemesh/triplemesh/internal/net/link/linktest"
	"github.com/triplemesh/triplemesh/internal/net/status"
)

func TestACopiedFolderDoesNotRunBesideItsOriginal(t *testing.T) {
	t.Parallel()
	nodes := Swarm(t, 3)
	a, c, copied := nodes[0], nodes[2], t.TempDir()
	c.Stop()
	if err := os.CopyFS(copied, os.DirFS(c.Dir)); err != nil {
		t.Fatal(err)
	}
	c.Restart(OnLoopback...)
	a.Settle(3)

	at, _, _ := strings.Cut(c.Addr, "/p2p/")
	Run(t, append([]string{"node", "--data", copied}, OnLoopback...)...).
		Want(1, "this identity already runs at "+at, "is a copy", "join with an empty --data folder")
	c.Put("<urn:x:s> <urn:x:p> <urn:x:o> .\n", "--format", "ntriples")
	if got := a.Count("urn:x:s", "_", "_"); got != 1 || !c.Running() {
		t.Errorf("a member counts %d of the original's one triple", got)
	}
}

func TestARunningCopyStopsOnceAMemberMeetsBoth(t *testing.T) {
	t.Parallel()
	a := Found(t, "--listen", "/ip4/"+OwnLoopback()+"/tcp/0")
	b, copied := a.Join(), t.TempDir()
	b.Stop()
	a.Stop()
	if err := os.CopyFS(copied, os.DirFS(b.Dir)); err != nil {
		t.Fatal(err)
	}
	b.Restart(OnLoopback...)
	twin := StartNode(t, copied)
	a.Restart("--api", "127.0.0.1:0")
	twin.Wait().Want(1, "this identity already runs at")
	a.Settle(2)
	if !b.Running() {
		t.Error("the original has stopped too")
	}
}

func TestNetcheckAndTheLogNameAWrongClock(t *testing.T) {
	t.Parallel()
	b := &Node{Dir: t.TempDir(), t: t}
	b.Restart("--open", "--listen", "/ip4/"+OwnLoopback()+"/tcp/0", "--api", "127.0.0.1:0")
	a := b.Join()
	b.Join()
	a.Settle(3)
	b.Stop()
	encoded, err := os.ReadFile(filepath.Join(b.Dir, "identity.key"))
	if err != nil {
		t.Fatal(err)
	}
	key, err := crypto.UnmarshalPrivateKey(encoded)
	if err != nil {
		t.Fatal(err)
	}
	linktest.NewSkewed(t, key, 72*time.Hour).Listen(b.Addr)

	const want = "the peer's is about 3 days ahead of this node's"
	a.Await(want)
	var check status.Netcheck
	a.Run("netcheck", "--json").Decode(&check)
	advice := strings.Join(check.Advice, "\n")
	if !strings.Contains(advice, want) || !strings.Contains(advice, "likely that member's") || strings.Contains(advice, "members are running") {
		t.Errorf("netcheck advises: %s", advice)
	}
}
