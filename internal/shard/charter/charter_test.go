package charter_test

import (
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/shard/charter"
	"github.com/triplemesh/triplemesh/internal/shard/local/localtest"
	"github.com/triplemesh/triplemesh/internal/shard/shardtest"
	"github.com/triplemesh/triplemesh/protocol"
)

func appending(text string) func([]byte) ([]byte, error) {
	return func(old []byte) ([]byte, error) { return []byte(string(old) + text), nil }
}

func section(n *shardtest.Node, name string) string { return string(n.Charter.Current().Section(name)) }

// suffixed has the section "suffix" say what is added to each key of a write.
func suffixed(t *testing.T, nodes int) *shardtest.Cluster {
	c := shardtest.New(t, nodes, func(config *shard.Config) {
		expand := config.Hooks.Expand
		config.Hooks.Expansion = func(c *charter.Charter) []byte { return c.Section("suffix") }
		config.Hooks.Expand = func(expansion, chunk []byte, out *shard.Entries) error {
			return expand(nil, []byte(string(chunk)+string(expansion)), out)
		}
	})
	c.OpenHistory()
	return c
}

func TestAnEditionReachesEveryMemberAndOutlastsACrash(t *testing.T) {
	c := suffixed(t, 4)
	var watched []string
	c.Nodes[3].Charter.Watch(func(later *charter.Charter) { watched = append(watched, string(later.Section("b"))) })
	for i, name := range []string{"b", "a", "b"} {
		localtest.Must(t, c.Nodes[i].Charter.Amend(t.Context(), name, appending(c.Nodes[i].Peer)))
	}
	if got := strings.Join(watched, " "); got != "a a ac" {
		t.Errorf("a watcher saw %q", got)
	}
	restarted := c.Restart(3, c.Nodes[3].FS.CrashClone(vfs.CrashCloneCfg{}))
	if got := section(restarted, "a") + " " + section(restarted, "b"); got != "b ac" {
		t.Errorf("after a crash, the sections are %q", got)
	}
}

func TestARefusedChangeMakesNoEdition(t *testing.T) {
	n := suffixed(t, 1).Nodes[0]
	refusal := errors.New("no")
	if err := n.Charter.Amend(t.Context(), "a", func([]byte) ([]byte, error) { return []byte("x"), refusal }); !errors.Is(err, refusal) {
		t.Errorf("the change's own error became %v", err)
	}
	if err := n.Charter.Amend(t.Context(), "a", appending(strings.Repeat("x", charter.MaxBytes))); !errors.Is(err, charter.ErrFull) {
		t.Errorf("too large a section gave %v", err)
	}
	localtest.Must(t, n.Charter.Amend(t.Context(), "a", appending("")))
	if edition := n.Charter.Current().Edition; edition != 0 {
		t.Errorf("there is an edition %d", edition)
	}
}

func TestAWriteAtAMemberThatMissedAnEditionComesUnderIt(t *testing.T) {
	c := suffixed(t, 4)
	c.Nodes[3].Down.Store(true)
	localtest.Must(t, c.Nodes[0].Charter.Amend(t.Context(), "suffix", appending("!")))
	for _, chunk := range []string{"Sa", strings.Repeat(" ", 40<<10) + "Sb"} {
		late := c.Restart(3, vfs.NewCrashableMem())
		w := late.NewWrite()
		localtest.Must(t, w.Add(t.Context(), []byte(chunk)))
		_, err := shardtest.Commit(t.Context(), w)
		localtest.Must(t, err)
	}
	c.Expect(c.Nodes[1], "Sa! Sb!")
}

func TestAnEditionIsNotInForceWhileAnEarlierWriteMayCommit(t *testing.T) {
	c := suffixed(t, 3)
	w := c.Nodes[1].NewWrite()
	defer w.Abort()
	localtest.Must(t, w.Add(t.Context(), []byte("Sa")))
	localtest.Must(t, w.Prepare(t.Context(), shard.Terms{Notes: []*protocol.CommitNote{{}}, Chunks: 1}))

	impatient, cancel := context.WithTimeout(t.Context(), time.Second)
	defer cancel()
	if err := c.Nodes[0].Charter.Amend(impatient, "suffix", appending("!")); !errors.Is(err, context.DeadlineExceeded) {
		t.Fatalf("with a write prepared, the amendment gave %v", err)
	}
	_, err := w.Commit(t.Context(), nil)
	localtest.Must(t, err)
	localtest.Must(t, c.Nodes[0].Charter.Amend(t.Context(), "suffix", func([]byte) ([]byte, error) { return []byte("!"), nil }))
	c.Expect(c.Nodes[0], "Sa")
}

func TestAChangeWithoutItsVotersSaysSo(t *testing.T) {
	c := suffixed(t, 3)
	c.Nodes[1].Down.Store(true)
	c.Nodes[2].Down.Store(true)
	if err := c.Nodes[0].Charter.Amend(t.Context(), "a", appending("x")); !errors.Is(err, fault.ErrUnavailable) || section(c.Nodes[0], "a") != "" {
		t.Errorf("it gave %v, and the section is %q", err, section(c.Nodes[0], "a"))
	}
}
