package member

import (
	"fmt"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/protocol"
)

type fixture struct {
	*Table
	t       *testing.T
	now     time.Time
	notices int
}

func newFixture(t *testing.T, self string) *fixture {
	f := &fixture{t: t, now: time.Unix(1e9, 0)}
	f.Table = NewTable(beat(self, 1, 0), func() time.Time { return f.now })
	f.Notify(func() { f.notices++ })
	return f
}

func beat(peer string, start, sequence uint64) *protocol.Heartbeat {
	return &protocol.Heartbeat{Peer: peer, Start: start, Sequence: sequence, Incarnation: start, Role: string(Storage), Capacity: 1}
}

func (f *fixture) pass(d time.Duration) { f.now = f.now.Add(d) }

func (f *fixture) check(err error) {
	f.t.Helper()
	if err != nil {
		f.t.Fatal(err)
	}
}

func (f *fixture) member(peer string) Member {
	members := f.Members()
	if i := slices.IndexFunc(members, func(m Member) bool { return m.Peer == peer }); i >= 0 {
		return members[i]
	}
	return Member{}
}

func (f *fixture) want(what string, got, want any) {
	f.t.Helper()
	if fmt.Sprint(got) != fmt.Sprint(want) {
		f.t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

func TestOnlyALinkRevivesAMemberThatIsDown(t *testing.T) {
	f := newFixture(t, "a")
	f.check(f.Hear(beat("b", 1, 1)))
	f.want("alive once heard of", f.Alive("b"), true)
	f.want("link", f.Link("b"), LinkNone)
	f.SetDown("b")
	f.pass(time.Minute)
	f.want("silence", f.member("b").Silent, time.Minute)
	f.check(f.Hear(beat("b", 1, 2)))
	f.want("alive by hearsay", f.Alive("b"), false)
	f.want("silence after hearsay", f.member("b").Silent, time.Duration(0))
	f.check(f.Meet(beat("b", 1, 3)))
	f.want("alive by a hello that was read after its death", f.Alive("b"), false)
	f.SetLink("b", LinkRelayed)
	f.want("alive once linked", f.Alive("b"), true)
	f.want("link", f.Link("b"), LinkRelayed)
	f.want("notices", f.notices, 3)
	f.pass(time.Minute)
	f.SetDown("b")
	f.want("silence when a link fails", f.member("b").Silent, time.Duration(0))
	f.want("own link", f.Link("a"), LinkSelf)
	f.want("a stranger is alive", f.Alive("c"), false)
}

func TestLaterHeartbeatWins(t *testing.T) {
	f := newFixture(t, "a")
	f.check(f.Hear(beat("b", 5, 9)))
	f.check(f.Hear(beat("b", 6, 1)))
	f.pass(time.Second)
	f.check(f.Hear(beat("b", 5, 10)))
	f.check(f.Hear(beat("b", 6, 1)))
	f.want("incarnation", f.member("b").Incarnation, 6)
	f.want("silence despite old news", f.member("b").Silent, time.Second)

	f.check(f.Meet(beat("b", 2, 1)))
	f.SetLink("b", LinkDirect)
	f.check(f.Hear(beat("b", 6, 2)))
	f.want("incarnation of a member set back", f.member("b").Incarnation, 2)
	f.check(f.Hear(beat("a", 9, 9)))
	f.want("own incarnation", f.member("a").Incarnation, 1)
}

func TestClientVanishesWithItsLink(t *testing.T) {
	f := newFixture(t, "a")
	alone, client := f.Digest(), beat("c", 1, 1)
	client.Role = string(Client)
	f.check(f.Meet(client))
	f.SetLink("c", LinkDirect)
	f.want("digest", f.Digest(), alone)
	f.want("members", len(f.Members()), 2)
	f.SetLink("c", LinkNone)
	f.want("members", len(f.Members()), 1)
	f.SetDown("c")
	f.check(f.Meet(client))
	f.SetLink("c", LinkDirect)
	f.want("alive once back", f.Alive("c"), true)
}

func TestSilenceAddsUpOverRunsUntilAMemberIsForgotten(t *testing.T) {
	first := newFixture(t, "a")
	first.check(first.Hear(beat("gone", 1, 1)))
	first.SetDown("gone")
	first.pass(ForgetAfter - time.Hour)

	f := newFixture(t, "a")
	f.check(f.Merge(first.Others()))
	f.want("digest", f.Digest(), first.Digest())
	f.want("silence at the start", f.member("gone").Silent, time.Duration(0))
	f.check(f.Hear(beat("b", 1, 1)))
	f.Forget()
	f.want("members before the time", len(f.Members()), 3)
	f.SetDown("b")
	f.pass(time.Hour)
	f.Forget()
	f.want("members when cut off", len(f.Members()), 3)
	f.SetLink("b", LinkDirect)
	stale := f.Others()
	f.Forget()
	f.want("members in company", len(f.Members()), 2)
	f.check(f.Merge(stale))
	f.want("members after another's stale list", len(f.Members()), 2)
}

func TestHeartbeatsSlowDownAsTheSwarmGrows(t *testing.T) {
	f := newFixture(t, "a")
	load := &protocol.Load{DhtEntries: 1000}
	f.ReportLoad(func() *protocol.Load { return load })
	untilDue := func() (waited time.Duration) {
		for ; !f.BeatDue(); waited += time.Second / 2 {
			f.pass(time.Second / 2)
		}
		return waited
	}
	f.want("first", untilDue(), time.Duration(0))
	f.want("alone and steady", untilDue(), 2*time.Second)
	load.DhtEntries++
	f.want("alone", untilDue(), time.Second)
	for i := range 31 {
		f.check(f.Hear(beat(fmt.Sprint(i), 1, 1)))
	}
	load.DhtEntries = 1050
	f.want("among 32", untilDue(), 8*time.Second)
	load.DhtEntries = 2000
	f.want("after a large change", untilDue(), 2*time.Second)
	f.want("load", f.Beat(nil).Load.DhtEntries, 2000)

	f.want("overdue", len(f.Overdue()), 0)
	f.pass(15 * time.Second)
	f.check(f.Hear(beat("0", 1, 2)))
	f.want("overdue", len(f.Overdue()), 30)
}

func TestBadHeartbeatsAreRefused(t *testing.T) {
	f := newFixture(t, "a")
	for name, spoil := range map[string]func(*protocol.Heartbeat){
		"no peer":        func(b *protocol.Heartbeat) { b.Peer = "" },
		"role":           func(b *protocol.Heartbeat) { b.Role = "king" },
		"capacity":       func(b *protocol.Heartbeat) { b.Capacity = math.NaN() },
		"many addresses": func(b *protocol.Heartbeat) { b.Addrs = make([]string, MaxAddrs+1) },
	} {
		b := beat("b", 1, 1)
		spoil(b)
		f.want(name+" is refused", f.Hear(b) != nil, true)
	}
	for i := range MaxMembers - 1 {
		f.check(f.Hear(beat(fmt.Sprint(i), 1, 1)))
	}
	f.want("one too many is refused", f.Meet(beat("b", 1, 1)) != nil, true)
}
