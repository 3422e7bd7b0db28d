package member

import (
	"errors"
	"math"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/net/level"
	"github.com/triplemesh/triplemesh/protocol"
)

func TestWhoLags(t *testing.T) {
	old, current := level.Range{Lowest: 1, Highest: 1}, level.Range{Lowest: 1, Highest: 2}
	newFixture(t, "a").want("lagging", Lagging([]Member{
		{Peer: "upgraded", Role: Storage, Alive: true, Speaks: current},
		{Peer: "upgraded-down", Role: Storage, Speaks: current},
		{Peer: "storage", Role: Storage, Alive: true, Speaks: old},
		{Peer: "storage-down", Role: Storage, Speaks: old},
		{Peer: "leaving-down", Role: Leaving, Speaks: old},
		{Peer: "lost", Role: Storage, Silent: math.MaxInt64, Speaks: old},
		{Peer: "client", Role: Client, Alive: true, Speaks: old},
		{Peer: "bootstrap-down", Role: Bootstrap, Speaks: old},
	}, 2), []string{"storage", "storage-down", "leaving-down", "client"})
}

func TestALevelIsSavedBeforeItIsShownAndNeverFalls(t *testing.T) {
	f := newFixture(t, "a")
	f.Amend(func(b *protocol.Heartbeat) { b.HighestLevel = 3 })
	errDisk := errors.New("the disk fails")
	f.SaveLevelWith(func(level.Level) error { return errDisk })
	f.want("error", f.Raise(2), errDisk)
	f.want("level after a failure", f.Level(), 1)

	var saved []level.Level
	f.SaveLevelWith(func(to level.Level) error { saved = append(saved, to); return nil })
	for _, to := range []level.Level{2, 2, 1, 9} {
		f.check(f.Raise(to))
	}
	f.want("saved", saved, []int{2, 3})
	f.want("announced", f.Beat(nil).SwarmLevel, 3)
}

func TestOnlyAMemberThatServesShowsTheLevel(t *testing.T) {
	f := newFixture(t, "a")
	for role, want := range map[Role]level.Level{Storage: 3, Bootstrap: 3, Client: 1} {
		f.want("by a "+string(role), LevelShownBy(&protocol.Heartbeat{Role: string(role), HighestLevel: 3, SwarmLevel: 9}), want)
	}
}

func TestAReadersProgramIsListed(t *testing.T) {
	f, b := newFixture(t, "a"), readerBeat("r")
	b.Version, b.LowestLevel, b.HighestLevel, b.SwarmLevel = "v2.0.0", 2, 3, 3
	f.check(f.Meet(b))
	f.want("version, levels and word on the swarm's", []any{f.Heartbeat("r").Version, f.member("r").Speaks, f.Heartbeat("r").SwarmLevel}, "[v2.0.0 levels 2 to 3 0]")
}

func TestAMalformedProgramIsRefused(t *testing.T) {
	f := newFixture(t, "a")
	for _, version := range []string{"v1\x1b[2J", "two words", strings.Repeat("1", MaxVersionLength+1)} {
		b := beat("b", 1, 1)
		b.Version = version
		f.want("refused", f.Hear(b) != nil, true)
		b.Version = FitVersion(version)
		f.check(f.Hear(b))
	}
	b := beat("c", 1, 1)
	b.LowestLevel, b.HighestLevel = 3, 2
	f.want("an empty range", f.Hear(b), "the heartbeat announces levels 3 to 2, which is none")
}
