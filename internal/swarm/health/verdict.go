package health

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/net/status"
	"github.com/triplemesh/triplemesh/protocol"
)

// maxNamed bounds the members that a sentence names.
const maxNamed = 5

// Verdict is the swarm's health as one member sees it.
type Verdict struct {
	Health status.Health
	Copies status.Copies
	// Sentence says who is down, how many copies are left, and when repair begins.
	Sentence string
	// Down lists the storage members that are out of reach.
	Down []string
}

// findings are what a verdict rests on.
type findings struct {
	members  []member.Member
	settings member.Settings
	trouble  func(peer string) string
	census   *protocol.Census
	// uncounted means that a member within reach has shards and sends no census, as those of the first release do not.
	uncounted bool
	// missing means that some shard could not be found at all.
	missing bool
}

func mayHold(m member.Member) bool {
	return m.Role == member.Storage || m.Role == member.Leaving || holdsShards(m.Load)
}

func holdsShards(load *protocol.Load) bool { return load.GetDhtShards()+load.GetCanZones() > 0 }

func (f *findings) include(load *protocol.Load) {
	add(f.census, load.Census)
	f.uncounted = f.uncounted || load.Census == nil && holdsShards(load)
}

// holders returns the members that may hold shards.
func (f *findings) holders() []member.Member {
	return slices.DeleteFunc(slices.Clone(f.members), func(m member.Member) bool { return !mayHold(m) })
}

func (f *findings) down() []member.Member {
	return slices.DeleteFunc(f.holders(), func(m member.Member) bool { return m.Alive })
}

// mayMissShards reports whether a shard can be lost without any census showing it.
func (f *findings) mayMissShards() bool {
	if isEmpty(f.census) {
		return f.uncounted
	}
	// A shard's only holder need not be down to lose it: it may have come back with an empty store.
	return len(f.down()) >= int(f.census.FewestHolders) || f.census.FewestHolders == 1
}

func (f *findings) leastCopies() int {
	switch {
	case f.missing:
		return 0
	case isEmpty(f.census) && f.uncounted:
		// Nobody has counted, so every member that is down is taken to have held a copy.
		return max(1, min(f.settings.Replicas, len(f.holders()))-len(f.down()))
	default:
		return int(f.census.FewestCopies)
	}
}

func (f *findings) verdict() Verdict {
	least, wanted := f.leastCopies(), f.settings.Replicas
	v := Verdict{Copies: status.Copies{Wanted: wanted, Least: least}}
	var clauses []string
	for _, m := range f.down() {
		v.Down = append(v.Down, m.Peer)
	}
	if len(v.Down) > 0 {
		clauses = append(clauses, whoIsDown(f.down()))
	}
	left := fmt.Sprintf("%d of %s", least, counted(wanted, "copy", "copies"))
	switch {
	case least == 0 || f.census.Outvoted:
		v.Health = status.Unavailable
		clauses = append(clauses, "some data cannot be read or written, with "+left+" within reach", f.remedy())
	case least < wanted:
		v.Health = status.Degraded
		clauses = append(clauses, "all data can be reached, but some has only "+left, f.outlook(least))
	default:
		v.Health = status.OK
		clauses = append(clauses, "all data has its "+counted(wanted, "copy", "copies"))
	}
	v.Sentence = strings.Join(clauses, "; ")
	return v
}

// remedy says what ends an outage. It names `recover` only where members may be gone, since that gives up their stores.
func (f *findings) remedy() string {
	for _, m := range f.down() {
		if f.trouble != nil && f.trouble(m.Peer) != "" {
			return m.Label() + " is kept away: " + f.trouble(m.Peer)
		}
	}
	return "repair cannot begin until enough holders are back, or `triplemesh recover` has given them up"
}

// outlook says when data that has so few copies will get another.
func (f *findings) outlook(least int) string {
	var living, roomy int
	var wait time.Duration
	for _, m := range f.holders() {
		switch left := f.settings.RepairAfter - m.Silent; {
		case !m.Alive && left > 0 && (wait == 0 || left < wait):
			wait = left
		case m.Alive && m.Role == member.Storage:
			living++
			if !m.Full {
				roomy++
			}
		}
	}
	switch {
	case living <= least && wait > 0:
		return fmt.Sprintf("repair begins in %v, but needs another storage member", roundUp(wait))
	case living <= least:
		return "repair needs another storage member"
	case wait > 0:
		return fmt.Sprintf("repair begins in %v", roundUp(wait))
	case roomy == 0 || roomy < living && roomy <= least:
		return "repair needs a storage member that is not close to its disk limit"
	default:
		return "repair is under way"
	}
}

func roundUp(d time.Duration) time.Duration { return (d + time.Second - 1).Truncate(time.Second) }

func whoIsDown(down []member.Member) string {
	var names []string
	for _, m := range down {
		names = append(names, m.Label())
	}
	slices.Sort(names)
	names = names[:min(len(names), maxNamed)]
	if more := len(down) - len(names); more > 0 {
		names = append(names, counted(more, "other", "others"))
	}
	last := len(names) - 1
	if last == 0 {
		return names[0] + " is down"
	}
	return strings.Join(names[:last], ", ") + " and " + names[last] + " are down"
}

func counted(n int, one, many string) string {
	if n == 1 {
		return "1 " + one
	}
	return fmt.Sprintf("%d %s", n, many)
}
