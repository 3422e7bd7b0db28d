package campaign

import (
	"fmt"
	"slices"
	"time"

	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/sim/world"
	"github.com/triplemesh/triplemesh/protocol"
)

// noticeTime is longer than a roll call.
const noticeTime = 3 * time.Second

// limitDisks gives some nodes so little room that the larger writes do not all fit.
func (c *campaign) limitDisks() {
	if c.Rand.IntN(3) > 0 {
		return
	}
	c.totals.limits++
	for range 1 + c.Rand.IntN(len(c.Nodes)) {
		n := pick(c, c.Nodes)
		n.Crash()
		n.DiskLimit = int64(40+c.Rand.IntN(260)) << 10
		n.Start()
	}
}

func (c *campaign) noteThinShards(d *protocol.Decision) {
	c.thin = c.thin || slices.ContainsFunc(d.GetSuccessors(), func(s *protocol.Shard) bool { return len(s.Holders) < 3 })
}

// mishap costs one node its store, in the midst of the other faults. That is
// survivable only once, and only while every shard has had its three voters.
func (c *campaign) mishap() error {
	n := pick(c, c.Nodes)
	backup := n.Backup()
	c.pause(faultTime / 2)
	if c.thin || n.Role != member.Storage {
		return nil
	}
	c.victim = n
	switch c.Rand.IntN(8) {
	case 0:
		n.Wipe()
	case 1:
		c.totals.damages++
		n.Crash()
		n.Damage(pick(c, []string{".log", ".sst", ""}))
	case 2:
		if n.Member != nil {
			c.totals.damages++
			n.Rot()
		}
	case 3, 4, 5:
		return c.rollBack(n, backup)
	case 6:
		c.runTwice(n, backup)
	default:
		if n.Member != nil {
			c.runTwice(n, n.Backup())
		}
	}
	return nil
}

// rollBack leaves out a rollback that nobody in reach can know of, which counts as the loss of that copy unnoticed.
func (c *campaign) rollBack(n *world.Node, backup world.Backup) error {
	knows := func(other *world.Node) bool {
		return other != n && other.Role == member.Storage && other.Member.Shards.Seen(backup.Age.Store).GetSyncs() > backup.Age.Syncs
	}
	if !slices.ContainsFunc(c.Up(), knows) {
		return nil
	}
	c.totals.rollbacks++
	n.Restore(backup)
	n.Copied = c.Rand.IntN(2) == 0
	if !c.inCalm(n.Start, func() bool { return len(n.Unfit) > 0 }) {
		return fmt.Errorf("promise 7: %s still serves from a backup", n.Name)
	}
	return nil
}

// runTwice starts a clone while every member is in reach. Faults go on once it has called the roll.
func (c *campaign) runTwice(n *world.Node, backup world.Backup) {
	c.totals.clones++
	var clone *world.Node
	c.inCalm(func() {
		for _, other := range c.Nodes {
			other.Start()
		}
		c.twinsRace = c.Elapsed()-n.Started < noticeTime
		clone = n.Clone(backup)
	}, func() bool { return len(clone.Unfit)+len(n.Unfit) > 0 })
	c.pause(faultTime / 4)
	n.KeepOneTwin()
}

// inCalm does something while no message is lost and no node crashes, and reports whether it has had an effect in time.
func (c *campaign) inCalm(do func(), done func() bool) bool {
	faults := c.Faults
	c.calm, c.Faults = true, world.Faults{}
	c.Heal()
	do()
	for deadline := c.Elapsed() + noticeTime; !done() && c.Elapsed() < deadline; {
		c.Script.Sleep(10 * time.Millisecond)
	}
	c.calm = false
	if !c.stopped {
		c.Faults = faults
	}
	return done()
}

// checkCondemnations expects that crashes, partitions and late messages never make a sound store look unfit.
func (c *campaign) checkCondemnations() error {
	for _, n := range c.Nodes {
		if lost := len(n.Unfit); lost > 0 && n != c.victim || lost > 1 && !c.twinsRace || lost > 2 {
			return fmt.Errorf("%s has given up a sound store: %w", n.Name, n.Unfit[len(n.Unfit)-1])
		}
	}
	return nil
}
