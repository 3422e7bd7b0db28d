// Package level lets releases mix in one swarm.
//
// A level is a numbered set of features, and each includes those before it. A program speaks a range
// of levels, and announces it in its heartbeats. The swarm works at one level, which only rises, and
// only once every member that is up, and every storage member, speaks the next.
//
// Three rules follow from that:
//
//   - A member that holds shards speaks the swarm's level, or is not admitted. So once the swarm is at a
//     level, no holder lacks its features. Other members may be older, as long as those who serve them
//     still speak one of their levels.
//   - A call that a holder must not half understand lists its features. It is not sent to a member that
//     lacks one, and a member that gets it all the same refuses it.
//   - A feature that concerns every member is refused until the swarm is at its level.
//
// This package only judges. The member table keeps the level, and package raise agrees on the next.
package level

import (
	"fmt"
	"strings"

	"github.com/triplemesh/triplemesh/protocol"
)

// Level numbers a set of features.
type Level uint32

// Range is the levels that a program speaks, both ends included.
type Range struct{ Lowest, Highest Level }

// Announced returns the levels that a heartbeat's author speaks.
func Announced(beat *protocol.Heartbeat) Range {
	return Range{orFirst(beat.GetLowestLevel()), orFirst(beat.GetHighestLevel())}
}

// OfSwarm returns the swarm's level, as a heartbeat's author knows it.
func OfSwarm(beat *protocol.Heartbeat) Level { return orFirst(beat.GetSwarmLevel()) }

func (r Range) String() string {
	if r.Lowest == r.Highest {
		return fmt.Sprintf("level %d", r.Lowest)
	}
	return fmt.Sprintf("levels %d to %d", r.Lowest, r.Highest)
}

const tooOld = "this triplemesh is too old for the swarm"

// SaysTooOld reports whether the text of a refusal comes from Admit, and finds the program too old.
func SaysTooOld(refusal string) bool { return strings.HasPrefix(refusal, tooOld) }

// Admit says why a program that speaks r cannot be a member of a swarm at a level, and what
// to do. The message is addressed to that program's operator. judge is what the judging node speaks.
func (r Range) Admit(swarm Level, holdsShards bool, judge Range) error {
	switch {
	case r.Lowest > swarm:
		return fmt.Errorf("this triplemesh is too new for the swarm: it speaks %v, and the swarm is at level %d; "+
			"run a release that speaks both level %d and level %d, here and on every member, until `status` shows level %d",
			r, swarm, swarm, swarm+1, swarm+1)
	case holdsShards && r.Highest < swarm:
		return fmt.Errorf(tooOld+": it speaks %v, and a storage member must speak level %d; "+
			"upgrade triplemesh, and start it with the same data folder", r, swarm)
	case r.Highest < judge.Lowest:
		return fmt.Errorf(tooOld+": it speaks %v, and the members serve nothing below level %d; "+
			"upgrade triplemesh", r, judge.Lowest)
	}
	return nil
}
