package world

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/triplemesh/triplemesh/dht"
	"github.com/triplemesh/triplemesh/internal/net/level"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	latency = 2 * time.Millisecond
	// silenceLimit is how long a caller waits on a peer that says nothing.
	silenceLimit      = 1500 * time.Millisecond
	heartbeatInterval = 500 * time.Millisecond
)

var (
	errRefused = errors.New("connection refused")
	errSilent  = errors.New("it does not answer")
	errMissing = errors.New("no such record")
)

// link is one process's view of the network: its transport, roster, DHT and gossip.
type link struct {
	node   *Node
	speaks level.Range
	heard  map[string]*heartbeat
	// serving fails the calls under way here, should the process crash.
	serving   []*func()
	listeners map[string][]*func(from string, data []byte)
}

type heartbeat struct {
	at          time.Duration
	incarnation uint64
	role        member.Role
	load        *protocol.Load
	full        bool
	speaks      level.Range
	// remembered marks one from before the restart, as a real node keeps them on disk.
	remembered bool
}

func newLink(n *Node) *link {
	l := &link{node: n, speaks: n.Speaks, heard: map[string]*heartbeat{}, listeners: map[string][]*func(string, []byte){}}
	if n.link != nil {
		for peer, beat := range n.heard {
			l.heard[peer] = &heartbeat{n.world.now, beat.incarnation, beat.role, beat.load, beat.full, beat.speaks, true}
		}
	}
	return l
}

func (w *World) chance(p float64) bool { return p > 0 && w.Rand.Float64() < p }

func (w *World) passes(from, to *Node) bool {
	return !w.cut[[2]*Node{cmp.Or(from.original, from), cmp.Or(to.original, to)}] && from.admits(to) && to.admits(from)
}

func (w *World) travel() time.Duration { return w.Distance + latency/10 + w.upTo(latency) }

// Call implements shard.Transport. Nobody may change a message, so none is copied.
func (l *link) Call(ctx context.Context, peer string, req *protocol.Request) (resp *protocol.Response, err error) {
	w, from := l.node.world, l.node
	to := w.named(peer)
	if to == nil {
		return nil, errRefused
	}
	if w.Intercept != nil {
		if err := w.Intercept(from, to, req); err != nil {
			return nil, err
		}
	}
	w.Calls++
	ended, bell := false, from.Process.NewBell()
	end := func(after time.Duration, r *protocol.Response, e error) {
		w.after(after, func() {
			if !ended {
				ended, resp, err = true, r, e
				bell.Ring()
			}
		})
	}
	arrive := func() { to.machine().serve(from, req, end) }
	switch {
	case !w.passes(from, to) || w.chance(w.Faults.Loss):
		end(w.upTo(silenceLimit), nil, errSilent)
	case w.chance(w.Faults.Delay):
		end(silenceLimit, nil, errSilent)
		w.after(w.upTo(8*silenceLimit), arrive)
	case w.chance(w.Faults.Repeat):
		w.after(w.upTo(silenceLimit), arrive)
		fallthrough
	default:
		w.after(w.travel(), arrive)
	}
	for !ended {
		if err := bell.Wait(ctx, time.Minute); err != nil {
			return nil, err
		}
	}
	return resp, err
}

func (n *Node) serve(from *Node, req *protocol.Request, end func(time.Duration, *protocol.Response, error)) {
	w := n.world
	if n.Process == nil {
		end(w.travel(), nil, errRefused)
		return
	}
	fail := func() { end(w.travel(), nil, errRefused) }
	n.serving = append(n.serving, &fail)
	n.Process.Go(func() {
		resp := cmp.Or(n.Lie, n.Member.Handle(context.Background(), req))
		n.serving = slices.DeleteFunc(n.serving, func(f *func()) bool { return f == &fail })
		if w.passes(n, from) && !w.chance(w.Faults.Loss) {
			end(w.travel(), resp, nil)
		} else {
			end(w.upTo(silenceLimit), nil, errSilent)
		}
	})
}

func (l *link) hangUp() {
	for _, fail := range l.serving {
		(*fail)()
	}
}

// listen takes in the other nodes' heartbeats.
func (l *link) listen() {
	for self, w := l.node, l.node.world; ; self.Process.Sleep(heartbeatInterval) {
		for _, n := range w.Nodes {
			if n.Member == nil || !w.passes(n, self) || !w.passes(self, n) {
				continue
			}
			if !l.Alive(n.Name) || n.Name != self.Name && (l.heard[n.Name].role != n.Role || l.heard[n.Name].incarnation != n.store.Incarnation()) {
				self.Member.Wake()
			}
			l.heard[n.Name] = &heartbeat{w.now, n.store.Incarnation(), n.Role, n.Member.Load(), n.full, n.speaks, false}
			if n.Role.Serves() && !n.Reader {
				w.Fail(levels{l}.Raise(n.level))
			}
		}
	}
}

// Alive implements member.Roster.
func (l *link) Alive(peer string) bool {
	beat := l.heard[peer]
	return peer == l.node.Name || beat != nil && !beat.remembered && l.node.world.now-beat.at < silenceLimit
}

// Members implements member.Roster.
func (l *link) Members() []member.Member {
	var members []member.Member
	for _, n := range l.node.world.Nodes {
		beat := l.heard[n.Name]
		if n.Name == l.node.Name {
			beat = &heartbeat{l.node.world.now, l.node.store.Incarnation(), n.Role, &protocol.Load{}, l.node.full, l.speaks, false}
		}
		if beat != nil && n.Role != member.Left {
			members = append(members, member.Member{
				Peer: n.Name, Site: n.Site, Incarnation: beat.incarnation, Role: beat.role, Alive: l.Alive(n.Name),
				Silent: l.node.world.now - beat.at, Capacity: 1, Load: beat.load, Full: beat.full, Speaks: beat.speaks,
			})
		}
	}
	// From node100 on, the order of their names is not that in which they came.
	slices.SortFunc(members, func(a, b member.Member) int { return cmp.Compare(a.Peer, b.Peer) })
	return members
}

// Put implements dht.Records. The world keeps every version, so that it can serve stale ones.
func (l *link) Put(_ context.Context, key string, value []byte) error {
	w := l.node.world
	if err := (dht.Validator{}).Validate(key, value); err != nil {
		w.Fail(err)
	} else if !w.chance(w.Faults.HintLoss) && !slices.ContainsFunc(w.records[key], func(v []byte) bool { return string(v) == string(value) }) {
		w.records[key] = append(w.records[key], value)
	}
	return nil
}

// Get implements dht.Records.
func (l *link) Get(ctx context.Context, key string) ([]byte, error) {
	w := l.node.world
	if versions := w.records[key]; len(versions) > 0 && w.chance(w.Faults.HintLoss) {
		return versions[w.Rand.IntN(len(versions))], nil
	}
	return l.GetBest(ctx, key)
}

// GetBest implements dht.Records.
func (l *link) GetBest(_ context.Context, key string) ([]byte, error) {
	w := l.node.world
	l.node.Process.Sleep(2 * w.travel())
	best, err := dht.Validator{}.Select(key, w.records[key])
	if err != nil || w.chance(w.Faults.HintLoss) {
		return nil, errMissing
	}
	return w.records[key][best], nil
}

// Publish implements swarm.Hints.
func (l *link) Publish(topic string, data []byte) error {
	w := l.node.world
	for _, n := range w.Nodes {
		if !w.passes(l.node, n) || w.chance(w.Faults.HintLoss) {
			continue
		}
		w.after(w.travel(), func() {
			if n.Process == nil {
				return
			}
			for _, receive := range slices.Clone(n.listeners[topic]) {
				(*receive)(l.node.Name, data)
			}
		})
	}
	return nil
}

// Listen implements swarm.Hints.
func (l *link) Listen(topic string, receive func(from string, data []byte)) (func(), error) {
	l.listeners[topic] = append(l.listeners[topic], &receive)
	return func() {
		l.listeners[topic] = slices.DeleteFunc(l.listeners[topic], func(f *func(string, []byte)) bool { return f == &receive })
	}, nil
}
