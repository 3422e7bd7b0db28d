package bootstrap

import (
	"testing"

	"github.com/triplemesh/triplemesh/internal/net/admit"
)

func TestAFounderRestoredFromBeforeAnyoneJoinedIsFoundAgain(t *testing.T) {
	t.Parallel()
	a := start(t, Config{Dir: t.TempDir(), Listen: apart()})
	backup := copyFolder(t, dirOf(a))
	token := invite(t, a, admit.Member)
	b, away := joinBy(t, token), joinBy(t, token)
	awaitAllLinked(t, a, b, away)
	check(t, away.Close())
	check(t, a.Close())

	restored := startWatched(t, Config{Dir: backup})
	restored.wantRunning(t, b)
	eventually(t, "it knows the member that is away", func() bool { return restored.members.Role(away.ID()).Serves() })
}

func TestAMemberRestoredWithALowerStartIsFoundAtItsNewAddress(t *testing.T) {
	t.Parallel()
	a := found(t)
	b := join(t, a, apart()...)
	check(t, b.Close())
	dir, backup := folder(dirOf(b)), copyFolder(t, dirOf(b))
	state, err := dir.loadState()
	check(t, err)
	state.Start = 1 << 62 // as a clock that was once years ahead leaves it
	check(t, dir.saveState(state))
	b, later := start(t, Config{Dir: string(dir)}), join(t, a)
	awaitAllLinked(t, a, b, later)
	check(t, b.Close())

	startWatched(t, Config{Dir: backup, Listen: apart()}).wantRunning(t, a, later)
}
