package copies

import (
	"time"

	"github.com/triplemesh/triplemesh/protocol"
)

// A trail has up to trailLength digests, each for trailTime.
const (
	trailLength = 32
	trailTime   = 2 * time.Second
)

// trail is the digests that a copy has last left. Under a stream of writes copies are
// seldom alike at one moment, but unless one has missed a write they often pass the same state.
type trail struct {
	steps [trailLength]struct {
		digest uint64
		until  time.Duration
	}
	began time.Time
	next  int
}

// leave notes that a counted copy's digest is about to change. It needs the copy's lock and Table.mu.
func (c *Copy) leave(now time.Time) {
	if c.trail == nil {
		c.trail = &trail{began: now}
	}
	t := c.trail
	t.steps[t.next].digest, t.steps[t.next].until = c.tally.Digest, now.Sub(t.began)+trailTime
	t.next = (t.next + 1) % trailLength
}

func (t *Table) addTrails(answers []*protocol.Answer, copies []*Copy) {
	t.mu.Lock()
	defer t.mu.Unlock()
	now := t.Runtime.Now()
	for i, c := range copies {
		if c == nil || c.trail == nil || answers[i].Tally == nil {
			continue
		}
		for _, step := range c.trail.steps {
			if now.Sub(c.trail.began) < step.until {
				answers[i].Tally.Trail = append(answers[i].Tally.Trail, step.digest)
			}
		}
	}
}
