package run

import (
	"testing"
	"time"
	"unsafe"
)

type stoppedClock struct {
	Runtime
	now time.Time
}

func (c stoppedClock) Now() time.Time { return c.now }

// later moves a reading's two clocks apart, which package time has no means for.
func later(t *testing.T, from time.Time, monotonic, wall time.Duration) time.Time {
	t.Helper()
	to := from.Add(wall)
	(*[2]int64)(unsafe.Pointer(&to))[1] += int64(monotonic - wall)
	if to.Sub(from) != monotonic || to.Round(0).Sub(from) != wall {
		t.Fatal("the layout of time.Time has changed")
	}
	return to
}

func TestWithinAsksBothClocks(t *testing.T) {
	since := time.Now()
	for name, c := range map[string]struct {
		monotonic, wall time.Duration
		want            bool
	}{
		"little time passed":      {time.Second, time.Second, true},
		"the whole time passed":   {time.Minute, time.Minute, false},
		"the machine slept":       {time.Second, time.Hour, false},
		"the clock was held back": {time.Hour, time.Second, false},
		"the clock was set back":  {time.Second, -time.Hour, false},
	} {
		if got := Within(stoppedClock{now: later(t, since, c.monotonic, c.wall)}, since, time.Minute); got != c.want {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}
