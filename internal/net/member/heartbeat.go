package member

import (
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// The interval between a member's heartbeats grows with the swarm, so that a
	// node hears about four a second at most.
	minInterval       = time.Second
	intervalPerMember = 250 * time.Millisecond
	// A member is overdue after this many intervals without news.
	overdueIntervals = 3
	// A count that has moved by 1/muchChange is sent early, but no sooner than
	// 1/earliest of the interval.
	muchChange = 10
	earliest   = 4
	// A heartbeat that would say nothing new waits this many intervals.
	steadyIntervals = 2
)

// ReportLoad sets where this node's load comes from. The function is called a
// few times a second, with no lock held. The table copies what it returns.
func (t *Table) ReportLoad(load func() *protocol.Load) {
	t.mu.Lock()
	t.load = load
	t.mu.Unlock()
	t.sampleLoad()
}

func (t *Table) sampleLoad() {
	t.mu.RLock()
	load := t.load
	t.mu.RUnlock()
	if load == nil {
		return
	}
	sample := proto.CloneOf(load())
	t.mu.Lock()
	defer t.mu.Unlock()
	if !proto.Equal(sample, t.entries[t.self].beat.Load) {
		t.nextBeat().Load = sample
	}
}

// nextBeat replaces this node's heartbeat by a later copy, which the caller may
// change until it releases t.mu.
func (t *Table) nextBeat() *protocol.Heartbeat {
	self := t.entries[t.self]
	self.beat = proto.CloneOf(self.beat)
	self.beat.Sequence++
	return self.beat
}

// Amend changes what this node says of itself. change must not use the table.
func (t *Table) Amend(change func(*protocol.Heartbeat)) {
	t.update(func(time.Time) bool {
		change(t.nextBeat())
		t.sent = nil
		return true
	})
}

// Beat returns a new heartbeat of this node, at the given addresses.
func (t *Table) Beat(addrs []string) *protocol.Heartbeat {
	t.mu.Lock()
	defer t.mu.Unlock()
	beat := t.nextBeat()
	beat.Addrs, beat.UptimeMillis = addrs[:min(len(addrs), MaxAddrs)], t.uptime()
	return beat
}

// BeatDue samples the load and reports whether to gossip a heartbeat now. If
// so, it takes the heartbeat as sent.
func (t *Table) BeatDue() bool {
	t.sampleLoad()
	t.mu.Lock()
	defer t.mu.Unlock()
	now, load := t.now(), t.entries[t.self].beat.Load
	wait := HeartbeatWait(t.interval(), t.sent, load)
	// The slack keeps a caller's tick that is a little early from missing its turn.
	if now.Sub(t.sentAt) < wait-minInterval/10 {
		return false
	}
	t.sent, t.sentAt = load, now
	return true
}

func (t *Table) interval() time.Duration {
	alive := 0
	for _, e := range t.entries {
		if e.alive {
			alive++
		}
	}
	return HeartbeatInterval(alive)
}

// HeartbeatInterval is the usual time between a member's heartbeats, while so many members are alive.
func HeartbeatInterval(alive int) time.Duration {
	return max(minInterval, time.Duration(alive)*intervalPerMember)
}

// HeartbeatWait is how long after one heartbeat the next is due, given the load that was sent and the load now.
func HeartbeatWait(interval time.Duration, sent, load *protocol.Load) time.Duration {
	switch {
	case differsMuch(load, sent):
		return interval / earliest
	case sent != nil && proto.Equal(load, sent):
		return interval * steadyIntervals
	default:
		return interval
	}
}

func differsMuch(a, b *protocol.Load) bool {
	differs := func(x, y uint64) bool { return (max(x, y)-min(x, y))*muchChange > max(x, y) }
	return !proto.Equal(a.GetCensus(), b.GetCensus()) ||
		differs(a.GetDhtEntries(), b.GetDhtEntries()) || differs(a.GetCanEntries(), b.GetCanEntries()) ||
		differs(uint64(a.GetDhtShards()), uint64(b.GetDhtShards())) ||
		differs(uint64(a.GetCanZones()), uint64(b.GetCanZones()))
}

// Overdue lists the members that count as alive but whose heartbeats have
// stopped coming. Gossip may have lost them, so they should be asked.
func (t *Table) Overdue() []string {
	t.mu.RLock()
	defer t.mu.RUnlock()
	var overdue []string
	deadline := t.now().Add(-overdueIntervals * t.interval())
	for peer, e := range t.entries {
		if peer != t.self && e.alive && e.heard.Before(deadline) {
			overdue = append(overdue, peer)
		}
	}
	return overdue
}
