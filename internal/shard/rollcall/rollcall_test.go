package rollcall_test

import (
	"errors"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/shard/local/localtest"
	"github.com/triplemesh/triplemesh/internal/shard/shardtest"
)

func TestARestoredBackupIsTurnedAwayBeforeItServes(t *testing.T) {
	c := shardtest.New(t, 2, func(config *shard.Config) { config.Ephemeral = false })
	a, b := c.Nodes[0], c.Nodes[1]
	backup := a.FS.CrashClone(vfs.CrashCloneCfg{})
	localtest.Must(t, a.Sync())
	a.Start()
	b.Start()
	localtest.Must(t, errors.Join(a.AwaitRollCall(t.Context()), b.AwaitRollCall(t.Context())))
	localtest.Await(func() bool { return b.Seen(a.Self().Incarnation) != nil })

	restored := c.Restart(0, backup)
	restored.Start()
	if unfit, ok := errors.AsType[*shard.Unfit](restored.AwaitRollCall(t.Context())); !ok || unfit.Cause != shard.RolledBack {
		t.Errorf("the roll call gave %v", unfit)
	}
}
