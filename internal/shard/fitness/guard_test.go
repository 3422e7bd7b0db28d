package fitness

import (
	"cmp"
	"errors"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/triplemesh/triplemesh/internal/shard/local/localtest"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

func startGuard(t *testing.T, s *store.Store) (*Guard, error) {
	env := localtest.NewEnv(t)
	g := New(env, s, false, env.Runtime.NewBell(), func(*Unfit) {})
	return g, cmp.Or(g.LoadLosses(), g.LoadAges())
}

func expectUnfit(t *testing.T, err error, want Cause) {
	t.Helper()
	if unfit, ok := errors.AsType[*Unfit](err); !ok || unfit.Cause != want {
		t.Errorf("got %v, want a store that is %s", err, want)
	}
}

func TestAStoreOwnsOnlyTheAgesThatItHasHad(t *testing.T) {
	files := vfs.NewCrashableMem()
	s := localtest.OpenStore(t, files, 1)
	g, err := startGuard(t, s)
	localtest.Must(t, err)
	backup := files.CrashClone(vfs.CrashCloneCfg{})
	localtest.Must(t, g.Sync())
	seen := g.Age()

	restarted, err := startGuard(t, s)
	localtest.Must(t, errors.Join(err, restarted.CheckOwnAge(seen)))

	// The backup syncs until it is older than the age that was seen, so only the run tells them apart.
	restored, err := startGuard(t, localtest.OpenStore(t, backup, 1))
	localtest.Must(t, errors.Join(err, restored.Sync(), restored.Sync()))
	expectUnfit(t, restored.CheckOwnAge(seen), RolledBack)
	expectUnfit(t, restored.Fitness(), RolledBack)
}

func TestLostStoresAreShunnedAndNeverStartAgain(t *testing.T) {
	s := localtest.OpenStore(t, vfs.NewMem(), 1)
	g, err := startGuard(t, s)
	localtest.Must(t, errors.Join(err, g.AddLost([]uint64{7})))
	if g.Shun(&protocol.Request{Caller: 7}).GetVerdict() == nil || g.Shun(&protocol.Request{Caller: 8}) != nil {
		t.Error("the wrong callers are shunned")
	}
	localtest.Must(t, g.AddLost([]uint64{1}))
	_, err = startGuard(t, s)
	expectUnfit(t, err, Lost)
}
