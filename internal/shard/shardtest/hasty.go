package shardtest

import (
	"context"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/run"
)

// Hasty is a Runtime whose waits end after a millisecond, so that background loops go round at once.
type Hasty struct{ run.Runtime }

// NewBell returns a bell that is not waited for long.
func (h Hasty) NewBell() run.Bell { return hastyBell{h.Runtime.NewBell()} }

type hastyBell struct{ run.Bell }

func (b hastyBell) Wait(ctx context.Context, timeout time.Duration) error {
	return b.Bell.Wait(ctx, min(timeout, time.Millisecond))
}
