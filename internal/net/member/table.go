package member

import (
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/triplemesh/triplemesh/internal/net/level"
	"github.com/triplemesh/triplemesh/protocol"
)

// Link is how this node reaches a member.
type Link string

// The links, as status names them.
const (
	LinkSelf    Link = "self"
	LinkDirect  Link = "direct"
	LinkRelayed Link = "relayed"
	LinkNone    Link = "none"
)

// Table is the Roster of a live node. It does no IO: the network tells it what
// was heard. A member is alive from when it is heard of until this node fails to
// reach it, and then not again until a link works. It is safe for concurrent use.
type Table struct {
	self  string
	now   func() time.Time
	began time.Time
	cache levelCache

	mu       sync.RWMutex
	entries  map[string]*entry // this node's too
	links    map[string]reach  // may run ahead of entries
	expelled map[string]bool
	load     func() *protocol.Load
	sent     *protocol.Load // as last gossiped
	sentAt   time.Time
	notify   map[*func()]struct{}
}

var _ Roster = (*Table)(nil)

type entry struct {
	beat  *protocol.Heartbeat // replaced, never changed
	alive bool
	// heard is when the member was last heard of, or else when it was entered.
	heard time.Time
	// earlier is how long it had been silent by then, to others or in earlier runs.
	earlier time.Duration
	trouble trouble
}

type reach struct {
	link Link
	down bool
}

func (r reach) linked() bool { return r.link == LinkDirect || r.link == LinkRelayed }

// NewTable returns a table that knows only this node, which self describes.
func NewTable(self *protocol.Heartbeat, now func() time.Time) *Table {
	return &Table{
		self:     self.Peer,
		now:      now,
		began:    now(),
		entries:  map[string]*entry{self.Peer: {beat: self, alive: true}},
		links:    map[string]reach{},
		expelled: map[string]bool{},
		notify:   map[*func()]struct{}{},
	}
}

// Members lists everyone known, in the order of their peer IDs.
func (t *Table) Members() []Member {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return sorted(t.listed())
}

func (t *Table) listed() []Member {
	now := t.now()
	members := make([]Member, 0, len(t.entries))
	for peer, e := range t.entries {
		if Role(e.beat.Role) == Left && peer != t.self {
			continue
		}
		m := Member{
			Peer: peer, Name: e.beat.Name, Site: e.beat.Site, Incarnation: e.beat.Incarnation, Role: Role(e.beat.Role),
			Alive: e.alive, Capacity: e.beat.Capacity, Load: e.beat.Load, Full: e.beat.Full, Speaks: level.Announced(e.beat),
		}
		if peer != t.self {
			m.Silent = now.Sub(e.heard)
		}
		if m.Load == nil {
			m.Load = new(protocol.Load)
		}
		members = append(members, m)
	}
	return members
}

func sorted(members []Member) []Member {
	slices.SortFunc(members, func(a, b Member) int { return strings.Compare(a.Peer, b.Peer) })
	return members
}

// Alive reports whether a call to a member is likely to be answered.
func (t *Table) Alive(peer string) bool {
	t.mu.RLock()
	defer t.mu.RUnlock()
	e := t.entries[peer]
	return e != nil && e.alive
}

// Link says how a member is reached now.
func (t *Table) Link(peer string) Link {
	if peer == t.self {
		return LinkSelf
	}
	t.mu.RLock()
	defer t.mu.RUnlock()
	if r := t.links[peer]; r.linked() {
		return r.link
	}
	return LinkNone
}

// Role is a member's role, or empty for a stranger.
func (t *Table) Role(peer string) Role {
	t.mu.RLock()
	defer t.mu.RUnlock()
	if e := t.entries[peer]; e != nil {
		return Role(e.beat.Role)
	}
	return ""
}

// Heartbeat is a member's last word, which must not be changed, or nil for a stranger.
func (t *Table) Heartbeat(peer string) *protocol.Heartbeat {
	t.mu.RLock()
	defer t.mu.RUnlock()
	if e := t.entries[peer]; e != nil {
		return e.beat
	}
	return nil
}

// Notify calls changed after a member comes, goes, dies, returns, restarts or
// moves, but not for a new load. It runs on the network's goroutines, so it
// must neither block nor use the network: it should wake someone.
func (t *Table) Notify(changed func()) (cancel func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.notify[&changed] = struct{}{}
	return func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		delete(t.notify, &changed)
	}
}

// update makes a change under the lock, and gives notice if it reports one.
func (t *Table) update(change func(now time.Time) bool) {
	var listeners []*func()
	t.mu.Lock()
	if change(t.now()) {
		listeners = slices.Collect(maps.Keys(t.notify))
	}
	t.mu.Unlock()
	for _, changed := range listeners {
		(*changed)()
	}
}

// SetLink records a link that works or, with LinkNone, one that has closed.
// A closed link is the end of a client.
func (t *Table) SetLink(peer string, link Link) { t.setReach(peer, reach{link: link}) }

// SetDown records that a peer could not be reached.
func (t *Table) SetDown(peer string) { t.setReach(peer, reach{down: true}) }

func (t *Table) setReach(peer string, r reach) {
	t.update(func(now time.Time) bool {
		wasLinked := t.links[peer].linked()
		if r.linked() || r.down {
			t.links[peer] = r
		} else {
			delete(t.links, peer)
		}
		e := t.entries[peer]
		if e == nil || peer == t.self || Role(e.beat.Role) == Left {
			return false
		}
		wasAlive := e.alive
		if wasLinked {
			e.heard = now // in a large swarm its last heartbeat may be minutes old
		}
		switch {
		case r.linked():
			e.alive, e.heard, e.earlier, e.trouble = true, now, 0, trouble{}
		case Role(e.beat.Role) == Client:
			delete(t.entries, peer)
			return true
		case r.down:
			e.alive = false
		}
		return e.alive != wasAlive
	})
}
