package clock

import (
	"errors"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/triplemesh/triplemesh/internal/shard/local/localtest"
)

func TestTheClockRestartsAboveTheHighestStampSaved(t *testing.T) {
	env, s := localtest.NewEnv(t), localtest.OpenStore(t, vfs.NewMem(), 1)
	c := New(env, s)
	ahead := c.Next() + 30*day
	localtest.Must(t, errors.Join(c.Save(ahead), c.Save(ahead-day)))
	restarted := New(env, s)
	localtest.Must(t, restarted.Load())
	if next := restarted.Next(); next <= ahead {
		t.Errorf("the stamp %d is not above %d", next, ahead)
	}
}

func TestAReadingTooFarAheadFailsAndMovesNothing(t *testing.T) {
	c := New(localtest.NewEnv(t), nil)
	now := c.Next()
	if err := c.Hear(now+2*MaxNudge, MaxNudge); err == nil || c.Highest() != now {
		t.Errorf("the clock went from %d to %d (%v)", now, c.Highest(), err)
	}
	if err := c.Hear(now+2*MaxNudge, MaxLead); err != nil || c.Highest() != now+2*MaxNudge {
		t.Errorf("the clock did not follow a stored stamp (%v)", err)
	}
}
