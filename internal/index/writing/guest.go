package writing

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// A node starts to hand writes over when startOverlap of its recent ones have met other nodes',
	// and stops below stopOverlap. The latest write has overlapWeight in that share.
	startOverlap  = 1.0 / 2
	stopOverlap   = 1.0 / 4
	overlapWeight = 1.0 / 8
	// maxCircle is the most members that have one host, itself included.
	maxCircle = 8
	// hostTerm is how long a choice of host stands, and hostRest how long there is none after a failure.
	hostTerm = time.Second
	hostRest = 10 * time.Second
	// hostPatience is how long a guest waits before it asks the log.
	hostPatience = time.Second
)

// guest hands a node's small writes to a member nearby, while they overlap those of other nodes.
// Such writes queue for the same holders, which one shared write spares most of their calls and syncs.
type guest struct {
	mu      sync.Mutex
	own     presence
	overlap float64
	eager   bool
	// host, which may be empty, stands until term.
	host string
	term time.Time
	// seat came from host at seated.
	seat   *protocol.Seat
	seated time.Time
	handed uint64
}

// HandedOver counts the writes that hosts have committed for this node.
func (c *Combiner) HandedOver() uint64 {
	c.guest.mu.Lock()
	defer c.guest.mu.Unlock()
	return c.guest.handed
}

// commit hands a chunk over, or else calls here.
func (g *guest) commit(ctx context.Context, w Writer, chunk []byte, crowded bool, here func() error) (err error) {
	g.mu.Lock()
	stay, host := g.own.enter(), ""
	// A crowd shares its writes well enough where it is.
	if g.eager && !crowded && g.own.present < minCrowd {
		host = g.chooseHost(w.Shards)
	}
	g.mu.Unlock()

	var done bool
	var company int
	if host != "" {
		done, company, err = g.handOver(ctx, w, host, chunk)
	}
	met := false
	if !done && err == nil {
		before := w.Shards.OthersWrites()
		err = here()
		met = w.Shards.OthersWrites() > before
	}

	g.mu.Lock()
	defer g.mu.Unlock()
	if done {
		g.handed++
	}
	own := g.own.leave(stay)
	g.overlap *= 1 - overlapWeight
	if met || company > own {
		g.overlap += overlapWeight
	}
	g.eager = g.overlap >= startOverlap || g.eager && g.overlap >= stopOverlap
	return err
}

// chooseHost needs the lock.
func (g *guest) chooseHost(n *shard.Node) string {
	if now := n.Runtime.Now(); !now.Before(g.term) {
		if host := hostOf(n); host != g.host {
			g.host, g.seat = host, nil
		}
		g.term = now.Add(hostTerm)
	}
	return g.host
}

// hostOf returns the first member of the node's circle, unless that is the node itself. Where most
// members are far away there is none, since it is then distance that a write waits for.
func hostOf(n *shard.Node) string {
	var near []string
	far := 0
	for _, m := range n.Roster.Members() {
		switch {
		case m.Role != member.Storage || !m.Alive:
		case m.Peer == n.Peer || n.Near(m.Peer):
			near = append(near, m.Peer)
		default:
			far++
		}
	}
	if at := slices.Index(near, n.Peer); at%maxCircle > 0 && len(near) > far {
		return near[at-at%maxCircle]
	}
	return ""
}

// handOver returns neither done nor an error only if nothing was written, or ever will be.
func (g *guest) handOver(ctx context.Context, w Writer, host string, chunk []byte) (done bool, company int, err error) {
	rt := w.Shards.Runtime
	seat := g.recentSeat(rt.Now())
	for range 2 {
		h, sent := &protocol.Handover{Publishes: w.Publishes}, rt.Now()
		if seat != nil {
			h.Chunk, h.Token, h.Seat = chunk, rt.Random(), seat
		}
		reply := callHost(ctx, w.Shards, host, h)
		outcome := reply.GetOutcome()
		switch {
		case outcome != protocol.HandoverReply_OUTCOME_UNKNOWN:
			g.keepSeat(host, reply.Seat, rt.Now())
		case ctx.Err() != nil:
			return false, 0, fault.Unconfirmed(ctx.Err())
		default:
			g.dropHost(rt.Now())
		}
		switch {
		case outcome == protocol.HandoverReply_OUTCOME_LATE:
			seat = reply.Seat
		case seat == nil, outcome == protocol.HandoverReply_OUTCOME_FAILED:
			return false, 0, nil
		case outcome == protocol.HandoverReply_OUTCOME_DONE:
			return true, int(reply.Company), nil
		default:
			done, err = w.Shards.Trace(ctx, host, seat, seatWindow, h.Token, sent)
			return done, 0, err
		}
	}
	return false, 0, nil
}

// callHost returns nil if no reply comes in time.
func callHost(ctx context.Context, n *shard.Node, host string, h *protocol.Handover) *protocol.HandoverReply {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	replies, bell := make(chan *protocol.HandoverReply, 1), n.Runtime.NewBell()
	n.Runtime.Go(func() {
		resp, _ := n.Call(ctx, host, &protocol.Request{Op: &protocol.Request_Handover{Handover: h}}) // the log tells what became of it
		replies <- resp.GetHandover()
		bell.Ring()
	})
	_ = bell.Wait(ctx, hostPatience)
	if len(replies) == 0 { // the caller checks the context
		return nil
	}
	return <-replies
}

func (g *guest) recentSeat(now time.Time) *protocol.Seat {
	g.mu.Lock()
	defer g.mu.Unlock()
	if now.Sub(g.seated) > seriesLife {
		return nil
	}
	return g.seat
}

func (g *guest) keepSeat(host string, seat *protocol.Seat, now time.Time) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if host == g.host {
		g.seat, g.seated = seat, now
	}
}

func (g *guest) dropHost(now time.Time) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.host, g.seat, g.term = "", nil, now.Add(hostRest)
}

// presence tells how many writes were somewhere at any time during one's stay.
type presence struct{ present, left int }

func (p *presence) enter() (stay int) {
	p.present++
	return p.left
}

// leave counts the write itself too.
func (p *presence) leave(stay int) int {
	p.present, p.left = p.present-1, p.left+1
	return p.present + p.left - stay
}
