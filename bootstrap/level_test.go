package bootstrap

import (
	"testing"

	"github.com/triplemesh/triplemesh/internal/net/admit"
	"github.com/triplemesh/triplemesh/internal/net/level"
	"github.com/triplemesh/triplemesh/internal/net/member"
)

func levels(lowest, highest level.Level) level.Range {
	return level.Range{Lowest: lowest, Highest: highest}
}

func startAtLevels(t *testing.T, speaks level.Range, config Config) *Network {
	t.Helper()
	n, err := startSpeaking(t.Context(), config, speaks)
	check(t, err)
	t.Cleanup(func() { check(t, n.Close()) })
	n.RPC().Serve(echo)
	return n
}

func refusedAtLevels(t *testing.T, speaks level.Range, config Config, words ...string) {
	t.Helper()
	n, err := startSpeaking(t.Context(), config, speaks)
	if err == nil {
		check(t, n.Close())
	}
	wantError(t, err, words...)
}

func foundAtLevels(t *testing.T, speaks level.Range) *Network {
	return startAtLevels(t, speaks, Config{Dir: t.TempDir(), Listen: apart()[:1]})
}

func invited(t *testing.T, by *Network, role member.Role) Config {
	return Config{Dir: t.TempDir(), Listen: apart()[:1], Invite: invite(t, by, admit.Member), Role: role}
}

func TestANewcomerMustFitTheSwarmsLevel(t *testing.T) {
	t.Parallel()
	founder := foundAtLevels(t, levels(1, 2))
	tooOld := invited(t, founder, member.Storage)
	refusedAtLevels(t, levels(1, 1), tooOld, "too old", "must speak level 2", "upgrade")
	refusedAtLevels(t, levels(3, 4), invited(t, founder, member.Storage), "too new", "both level 2 and level 3")
	if members := founder.Members().Members(); len(members) != 1 {
		t.Errorf("the members are %+v", members)
	}

	client := startAtLevels(t, levels(1, 1), invited(t, founder, member.Client))
	check(t, call(t, client, founder.ID()))
	if got := startAtLevels(t, levels(1, 3), tooOld).Members().Level(); got != 2 {
		t.Errorf("once upgraded, the newcomer is at level %d", got)
	}
}

func TestALevelSpreadsAndOutlastsTheMembers(t *testing.T) {
	t.Parallel()
	first := foundAtLevels(t, levels(1, 1))
	second := startAtLevels(t, levels(1, 2), invited(t, first, member.Storage))
	third := startAtLevels(t, levels(1, 2), invited(t, first, member.Storage))
	check(t, first.Close())
	check(t, second.Members().Raise(2))
	eventually(t, "the level has spread", func() bool { return third.Members().Level() == 2 })
	check(t, second.Close())
	check(t, third.Close())

	again := Config{Dir: dirOf(third)}
	refusedAtLevels(t, levels(1, 1), again, "too old")
	if got := startAtLevels(t, levels(1, 2), again).Members().Level(); got != 2 {
		t.Errorf("alone, the node starts at level %d", got)
	}
}

func TestAStorageMemberThatTheLevelPassesByStops(t *testing.T) {
	t.Parallel()
	stopped := make(chan error, 1)
	old := startAtLevels(t, levels(1, 1), Config{Dir: t.TempDir(), Listen: apart()[:1], Twin: func(err error) { stopped <- err }})
	current := startAtLevels(t, levels(1, 2), invited(t, old, member.Storage))
	awaitAllLinked(t, old, current)
	check(t, current.Members().Raise(2))
	eventually(t, "the old member stops", func() bool { return len(stopped) > 0 })
	wantError(t, <-stopped, current.ID(), "too old", "upgrade")
	eventually(t, "it counts as down", func() bool { return !current.Members().Alive(old.ID()) })
}

func TestAClientCannotRaiseTheLevel(t *testing.T) {
	t.Parallel()
	old := foundAtLevels(t, levels(1, 1))
	current := startAtLevels(t, levels(1, 2), invited(t, old, member.Storage))
	client := startAtLevels(t, levels(1, 2), invited(t, old, member.Client))
	check(t, client.Members().Raise(2))
	eventually(t, "its word has come", func() bool { return current.Members().Heartbeat(client.ID()).GetSwarmLevel() == 2 })
	if got := current.Members().Level(); got != 1 {
		t.Errorf("the level is %d", got)
	}
}
