package member

import (
	"cmp"
	"errors"
	"fmt"
	"hash/fnv"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// MaxMembers is the most members that a table holds, clients included.
	MaxMembers = 2048
	// MaxAddrs is the most addresses that a member may announce.
	MaxAddrs = 12
	// MaxAddrLength bounds each, in bytes.
	MaxAddrLength = 128
	// ForgetAfter is how long a member may be silent before it is forgotten.
	ForgetAfter = 30 * 24 * time.Hour
	// rewoundMillis is how far a run's uptime must fall to show a machine resumed from a snapshot, and not a slow hello.
	rewoundMillis = 10_000
)

// Valid reports whether a role is one that this version knows.
func (r Role) Valid() bool { return r.Serves() || r == Client || r == Left }

// Hear takes a heartbeat that came by gossip. The table keeps it.
func (t *Table) Hear(beat *protocol.Heartbeat) error {
	return t.merge(&protocol.Sighting{Heartbeat: beat, Alive: true}, false)
}

// Meet takes a heartbeat from the member's own hello, which shows what run of it
// is there now, even if its clock and its folder have both been set back.
func (t *Table) Meet(beat *protocol.Heartbeat) error {
	return t.merge(&protocol.Sighting{Heartbeat: beat, Alive: true}, true)
}

// Merge takes what is news in another node's list, or in one that was saved.
// It skips the sightings that it cannot use, and says why.
func (t *Table) Merge(list *protocol.MemberList) error {
	var skipped error
	for _, sighting := range list.GetSightings() {
		if err := t.merge(sighting, false); skipped == nil {
			skipped = err
		}
	}
	return skipped
}

func (t *Table) merge(sighting *protocol.Sighting, firstHand bool) error {
	beat := sighting.GetHeartbeat()
	err := check(beat)
	if err != nil || beat.Peer == t.self {
		return err
	}
	if isReader(beat) {
		beat = presence(beat)
	}
	silent := time.Duration(min(sighting.SilentMillis, uint64(ForgetAfter.Milliseconds()))) * time.Millisecond
	t.update(func(now time.Time) bool {
		e, r := t.entries[beat.Peer], t.links[beat.Peer]
		if firstHand {
			delete(t.expelled, beat.Peer)
		} else if t.expelled[beat.Peer] {
			return false
		}
		// Even a hello may be read after its sender has died, so only the link that follows it revives a member.
		// A client that is down has no entry for that link to revive.
		down := r.down && (!firstHand || Role(beat.Role) != Client)
		alive := Role(beat.Role) != Left && (r.linked() || sighting.Alive && !down)
		if e == nil {
			if !alive && (Role(beat.Role) == Client || silent >= ForgetAfter) {
				return false
			}
			err = t.checkRoom(beat)
			if err != nil {
				return false
			}
			t.entries[beat.Peer] = &entry{beat: beat, alive: alive, heard: now, earlier: silent}
			return true
		}
		if !supersedes(beat, e.beat, firstHand, r.linked()) {
			return false
		}
		changed := beat.Start != e.beat.Start || beat.Role != e.beat.Role || !slices.Equal(beat.Addrs, e.beat.Addrs)
		e.beat, e.alive = beat, e.alive && Role(beat.Role) != Left
		if sighting.Alive {
			e.heard, e.earlier = now, 0
			if alive && !e.alive {
				e.alive, changed = true, true
			}
		}
		return changed
	})
	return err
}

func supersedes(beat, held *protocol.Heartbeat, firstHand, linked bool) bool {
	if beat.Start == held.Start {
		return beat.Sequence > held.Sequence || firstHand && held.UptimeMillis > beat.UptimeMillis+rewoundMillis
	}
	return firstHand || !linked && beat.Start > held.Start
}

func check(beat *protocol.Heartbeat) error {
	switch {
	case beat.GetPeer() == "":
		return errors.New("the heartbeat names no peer")
	case !Role(beat.Role).Valid():
		return fmt.Errorf("the role %.32q is unknown", beat.Role)
	case isReader(beat) && Role(beat.Role) != Client:
		return errReaderRole
	case !(beat.Capacity > 0) || math.IsInf(beat.Capacity, 0):
		return fmt.Errorf("the capacity %v is not a positive number", beat.Capacity)
	case len(beat.Addrs) > MaxAddrs:
		return fmt.Errorf("the heartbeat has more than %d addresses", MaxAddrs)
	case slices.ContainsFunc(beat.Addrs, func(addr string) bool { return len(addr) > MaxAddrLength }):
		return fmt.Errorf("an address is longer than %d bytes", MaxAddrLength)
	}
	return cmp.Or(checkProgram(beat), checkNames(beat))
}

// Others lists the members other than this node, in the order of their peer
// IDs. The heartbeats are shared and must not be changed.
func (t *Table) Others() *protocol.MemberList {
	t.mu.RLock()
	defer t.mu.RUnlock()
	now, list := t.now(), new(protocol.MemberList)
	for _, peer := range slices.Sorted(maps.Keys(t.entries)) {
		if e := t.entries[peer]; peer != t.self {
			list.Sightings = append(list.Sightings, &protocol.Sighting{
				Heartbeat: e.beat, Alive: e.alive, SilentMillis: uint64(e.silence(now).Milliseconds()),
			})
		}
	}
	return list
}

func (e *entry) silence(now time.Time) time.Duration { return e.earlier + now.Sub(e.heard) }

// Digest is equal in two tables that know the same runs of the same members,
// clients aside.
func (t *Table) Digest() uint64 {
	t.mu.RLock()
	defer t.mu.RUnlock()
	var digest uint64
	for peer, e := range t.entries {
		if Role(e.beat.Role) != Client {
			hash := fnv.New64a()
			fmt.Fprint(hash, peer, e.beat.Start, e.beat.Role)
			digest += hash.Sum64()
		}
	}
	return digest
}

// Forget drops the members that have been silent for ForgetAfter, unless no
// other is alive: then it may be this node that is cut off.
func (t *Table) Forget() {
	t.update(func(now time.Time) bool {
		accompanied := false
		for peer, e := range t.entries {
			accompanied = accompanied || peer != t.self && e.alive && Role(e.beat.Role) != Client
		}
		before := len(t.entries)
		if accompanied {
			maps.DeleteFunc(t.entries, func(_ string, e *entry) bool { return !e.alive && e.silence(now) >= ForgetAfter })
		}
		return len(t.entries) != before
	})
}

// Expel drops a member, and ignores all news of it but a hello of its own.
func (t *Table) Expel(peer string) {
	t.update(func(time.Time) bool {
		if peer == t.self || t.expelled[peer] {
			return false
		}
		t.expelled[peer] = true
		delete(t.entries, peer)
		return true
	})
}

// WithExpelled returns a Roster that also lists the expelled, as silent for so
// long that their shards are repaired at once.
func (t *Table) WithExpelled() Roster { return withExpelled{t} }

type withExpelled struct{ *Table }

func (t withExpelled) Members() []Member {
	t.mu.RLock()
	defer t.mu.RUnlock()
	members := t.listed()
	for peer := range t.expelled {
		members = append(members, Member{Peer: peer, Role: Left, Silent: math.MaxInt64, Capacity: 1, Load: new(protocol.Load)})
	}
	return sorted(members)
}
