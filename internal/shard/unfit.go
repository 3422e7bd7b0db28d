package shard

import (
	"fmt"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/run"
)

// Cause is why a store is unfit. Set-aside folders are named after it.
type Cause string

// A store of the first two causes holds true entries of its swarm, which `recover` can use.
const (
	RolledBack Cause = "rolled-back"
	Damaged    Cause = "damaged"
	Foreign    Cause = "foreign"
	Lost       Cause = "lost"
)

// Unfit says that a store must never again vote or serve.
type Unfit struct {
	Cause  Cause  `json:"cause"`
	Detail string `json:"detail"`
}

func (u *Unfit) Error() string {
	return fmt.Sprintf("the store %s (%s)", map[Cause]string{
		RolledBack: "has gone back in time: it was restored from a backup or a snapshot, or its folder is a copy that has run twice",
		Damaged:    "is damaged",
		Foreign:    "belongs to another swarm or node",
		Lost:       "was declared lost",
	}[u.Cause], u.Detail)
}

// Fitness returns nil, or an *Unfit.
func (n *Node) Fitness() error {
	if unfit := n.unfit.Load(); unfit != nil {
		return unfit
	}
	if damage := n.Store.Damage(); damage != nil {
		return n.condemn(Damaged, damage.Error())
	}
	return nil
}

// condemn ends the store's service, and returns the first reason that there was to.
func (n *Node) condemn(cause Cause, detail string) error {
	if unfit := (&Unfit{cause, detail}); n.unfit.CompareAndSwap(nil, unfit) {
		n.Logger.Error("this node stops voting and serving", "because", unfit)
		n.Condemned(unfit)
	}
	return n.unfit.Load()
}

const (
	// scrubBytes are read in each scrubPause: 8 MiB a second.
	scrubBytes = 1 << 20
	scrubPause = 125 * time.Millisecond
	// The first scrub starts after scrubDelay. Each is followed by a rest of scrubRestFactor times its length, within bounds.
	scrubDelay                 = 5 * time.Second
	scrubRestFactor            = 100
	minScrubRest, maxScrubRest = time.Minute, 7 * 24 * time.Hour
)

// scrubLoop reads the store over and over, so that damage is found while the other copies are sound.
func (n *Node) scrubLoop() {
	for rest := scrubDelay; run.Sleep(n.life, n.Runtime, rest) == nil; {
		var unpaid int64
		var paused time.Duration
		err := n.Store.Scrub(n.life, func(bytes int64) error {
			unpaid += bytes
			pause := time.Duration(unpaid/scrubBytes) * scrubPause
			if unpaid %= scrubBytes; pause == 0 {
				return nil
			}
			paused += pause
			return run.Sleep(n.life, n.Runtime, pause)
		})
		if n.Fitness() != nil {
			return
		}
		n.logTrouble("scrubbing the store", err)
		rest = min(max(scrubRestFactor*paused, minScrubRest), maxScrubRest)
	}
}
