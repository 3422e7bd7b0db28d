package bootstrap

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/net/admit"
	"github.com/triplemesh/triplemesh/internal/net/link"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/protocol"
)

func copyFolder(t *testing.T, from string) string {
	t.Helper()
	to := t.TempDir()
	for _, name := range []string{identityFile, stateFile, membersFile} {
		if data, err := os.ReadFile(filepath.Join(from, name)); !errors.Is(err, os.ErrNotExist) {
			check(t, errors.Join(err, os.WriteFile(filepath.Join(to, name), data, 0o600)))
		}
	}
	return to
}

// watched is a node, and where it says that it has a twin.
type watched struct {
	*Network
	twin chan error
}

func startWatched(t *testing.T, config Config) watched {
	t.Helper()
	twin := make(chan error, 1)
	config.Twin = func(err error) { twin <- err }
	return watched{start(t, config), twin}
}

// startAlone starts a copy of a folder that knows no member, at an address that none knows.
func startAlone(t *testing.T, dir string) watched {
	t.Helper()
	dir = copyFolder(t, dir)
	check(t, os.Remove(filepath.Join(dir, membersFile)))
	return startWatched(t, Config{Dir: dir, Listen: apart()})
}

func (w watched) meet(t *testing.T, other *Network) {
	check(t, w.members.Hear(other.members.Beat(other.announced())))
}

func (w watched) awaitStop(t *testing.T, because *Network) {
	t.Helper()
	eventually(t, "the twin stops", func() bool { return len(w.twin) > 0 })
	wantError(t, <-w.twin, "already runs at "+because.direct()[0], "is a copy")
	eventually(t, "it has closed", func() bool { return errors.Is(call(t, w.Network, peer.ID("\x00\x01x").String()), link.ErrClosed) })
}

func (w watched) wantRunning(t *testing.T, at ...*Network) {
	t.Helper()
	for _, n := range at {
		eventually(t, "the member knows the run that is left", func() bool {
			return n.members.Heartbeat(w.ID()).GetStart() == startOf(w.Network) && call(t, n, w.ID()) == nil
		})
	}
	if len(w.twin) > 0 {
		t.Fatalf("it has stopped: %v", <-w.twin)
	}
}

func startOf(n *Network) uint64 { return n.members.Heartbeat(n.ID()).Start }

func TestACopyIsRefusedAndDisplacesNothing(t *testing.T) {
	t.Parallel()
	for name, listen := range transports {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			var log journal
			a := start(t, Config{Dir: t.TempDir(), Listen: []string{listen}, Log: log.logger()})
			b := startWatched(t, Config{Dir: t.TempDir(), Listen: []string{listen}, Invite: invite(t, a, admit.Member)})
			awaitAllLinked(t, a, b.Network)
			conns := a.links.Host().Network().ConnsToPeer(b.links.ID())

			err := failToStart(t, Config{Dir: copyFolder(t, dirOf(b.Network)), Bootstrap: a.Addrs()}, "already runs at "+b.direct()[0], "is a copy")
			if !errors.Is(err, link.ErrTwin) || log.count("a data folder has been copied") != 1 {
				t.Errorf("got %v, and %d lines in the member's log", err, log.count("copied"))
			}
			if held := a.members.Heartbeat(b.ID()); held.Start != startOf(b.Network) || !slices.Equal(held.Addrs, b.announced()) {
				t.Errorf("the member now holds %v", held)
			}
			for _, conn := range conns {
				if conn.IsClosed() {
					t.Error("the original has lost a connection")
				}
			}
			b.wantRunning(t, a)
		})
	}
}

// twins returns two runs of a member of a, in the order of their starts, that have met nobody.
func twins(t *testing.T, a *Network) (elder, younger watched) {
	t.Helper()
	b := join(t, a, apart()...)
	check(t, b.Close())
	elder = startAlone(t, dirOf(b))
	eventually(t, "the clock has passed the start", func() bool { return uint64(time.Now().UnixNano()) > startOf(elder.Network) })
	return elder, startAlone(t, dirOf(b))
}

func TestTheLaterTwinStopsWhicheverAMemberMeetsFirst(t *testing.T) {
	t.Parallel()
	for _, first := range []string{"elder", "younger", "both"} {
		t.Run(first, func(t *testing.T) {
			t.Parallel()
			a := found(t)
			elder, younger := twins(t, a)
			if early, ok := map[string]watched{"elder": elder, "younger": younger}[first]; ok {
				early.meet(t, a)
				early.wantRunning(t, a)
			}
			elder.meet(t, a)
			younger.meet(t, a)
			younger.awaitStop(t, elder.Network)
			elder.wantRunning(t, a)
		})
	}
}

func TestTwinsAtDifferentMembersAreFoundByTheirHeartbeats(t *testing.T) {
	t.Parallel()
	a := found(t)
	c := join(t, a)
	elder, younger := twins(t, a)
	for twin, at := range map[watched]*Network{elder: a, younger: c} {
		// Held, this keeps the twin from dialling the members that it hears of.
		twin.keeper.following.Lock()
		defer twin.keeper.following.Unlock()
		// And this keeps the member from dialling the other twin.
		at.keeper.following.Lock()
		defer at.keeper.following.Unlock()
	}
	elder.links.Keep(a.links.ID(), a.links.Host().Network().ListenAddresses())
	younger.links.Keep(c.links.ID(), c.links.Host().Network().ListenAddresses())
	eventually(t, "the later one stops", func() bool { return len(younger.twin) > 0 })
	wantError(t, <-younger.twin, "already runs at "+elder.direct()[0])
	elder.wantRunning(t, a)
}

// olderRun is what a run of n would say that had been up for an hour.
func olderRun(n *Network) *protocol.Heartbeat {
	beat := proto.CloneOf(n.members.Beat(n.announced()))
	beat.Start, beat.UptimeMillis = beat.Start-1, uint64(time.Hour.Milliseconds())
	return beat
}

func TestTheLateHeartbeatOfAnEndedRunStopsNobody(t *testing.T) {
	t.Parallel()
	a := found(t)
	b := startWatched(t, Config{Dir: t.TempDir(), Bootstrap: a.Addrs()})
	ended := olderRun(b.Network)
	eventually(t, "it names the run that it was told of", func() bool {
		a.links.TellOfTwin(t.Context(), b.links.ID(), ended)
		return len(b.twin) > 0 || b.members.Heartbeat(b.ID()).TwinStart == ended.Start
	})
	b.wantRunning(t, a)
}

func TestAReaderCannotStopANode(t *testing.T) {
	t.Parallel()
	a := foundPrivate(t)
	b := startWatched(t, Config{Dir: t.TempDir(), Invite: invite(t, a, admit.Member)})
	reader := joinBy(t, invite(t, a, admit.Reader))
	check(t, reader.links.Introduce(t.Context(), b.links.ID()))
	twin := olderRun(b.Network)
	twin.TwinStart = startOf(b.Network)

	yielded := make(chan error, 4)
	told := &greeter{&Network{settings: b.settings, links: b.links, members: b.members, warden: b.warden, log: b.log}}
	told.yield = func(err error) { yielded <- err }
	tell := func(from *Network) {
		hello := (&greeter{from}).Hello()
		hello.Twin = twin
		told.Answer(from.links.ID(), hello)
		hello.Refusal = "no"
		told.Refused(from.links.ID(), hello)
	}
	tell(reader)
	if len(yielded) != 0 {
		t.Fatal("a reader's word stops a node")
	}
	tell(foundPrivate(t))
	if len(yielded) != 0 {
		t.Fatal("a stranger's word stops a node")
	}
	tell(a)
	if len(yielded) != 2 {
		t.Fatal("a member's word does not stop a node")
	}
}

func TestAReadersWordOnOthersCountsForNothing(t *testing.T) {
	t.Parallel()
	a := foundPrivate(t)
	b, reader := joinBy(t, invite(t, a, admit.Member)), joinBy(t, invite(t, a, admit.Reader))
	rumour := proto.CloneOf(b.members.Beat(nil))
	rumour.Sequence, rumour.Role, rumour.Full = rumour.Sequence+1000, string(member.Left), true
	answer := (&greeter{reader}).Hello()
	answer.Members = &protocol.MemberList{Sightings: []*protocol.Sighting{{Heartbeat: rumour}}}
	check(t, (&greeter{a}).Accept(reader.links.ID(), answer))

	promoted := proto.CloneOf(reader.members.Beat(nil))
	promoted.Access, promoted.Role = string(admit.Member), string(member.Storage)
	for _, beat := range []*protocol.Heartbeat{rumour, promoted} {
		data, err := proto.Marshal(beat)
		check(t, err)
		a.keeper.hear(reader.ID(), data)
	}
	if held := a.members.Heartbeat(b.ID()); held.Full || !a.members.Alive(b.ID()) || a.members.Role(reader.ID()) != member.Client {
		t.Errorf("the member is now %v, and the reader %v", held, a.members.Heartbeat(reader.ID()))
	}
}

func TestTwoCopiesOfAFolderStartApart(t *testing.T) {
	now, starts := time.Unix(1e9, 0), map[uint64]bool{}
	for _, last := range []uint64{0, 1 << 62} {
		clear(starts)
		for range 3 {
			start := nextStart(last, now)
			starts[start] = true
			if start <= last || start < uint64(now.UnixNano()) {
				t.Errorf("%d follows %d", start, last)
			}
		}
		if len(starts) == 1 {
			t.Errorf("all follow %d alike", last)
		}
	}
}
