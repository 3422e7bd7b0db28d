package writing

import (
	"context"
	"slices"
	"time"

	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

const (
	// seatWindow is how many seats a Handover allows, which is part of the protocol.
	seatWindow = 16
	// A series gives out seats for seriesLife, and their writes must be stamped within seatLife of its start.
	seriesLife = time.Second
	seatLife   = 3 * time.Second
	// keptSeries is how many are remembered, to answer calls that come twice.
	keptSeries = 4
)

// series is seats that follow each other, and the guests that have had them.
type series struct {
	first *protocol.Seat
	began time.Time
	taken uint64
	// unusable says that a guest may have settled the seats to come.
	unusable bool
	guests   map[uint64]*batch
}

func (s *series) issued(seat *protocol.Seat) bool {
	return seat.Limit == s.first.Limit && seat.Id-s.first.Id <= s.taken
}

// Host serves a Handover from another node. The Writer must have a Combiner.
func (w Writer) Host(ctx context.Context, h *protocol.Handover) *protocol.HandoverReply {
	if h.GetSeat() != nil && !isSmallChunk(h.Chunk) {
		return &protocol.HandoverReply{Outcome: protocol.HandoverReply_OUTCOME_FAILED}
	}
	c := w.Combiner
	c.mu.Lock()
	stay := c.present.enter()
	b, outcome := c.admit(w, h)
	if b != nil {
		bell := b.newBell(w)
		c.mu.Unlock()
		if c.await(ctx, b, bell) == nil {
			outcome = b.outcome()
		}
		c.mu.Lock()
	}
	defer c.mu.Unlock()
	return &protocol.HandoverReply{Outcome: outcome, Seat: c.nextSeat(w), Company: uint32(c.present.leave(stay))}
}

func isSmallChunk(chunk []byte) bool {
	valid := len(chunk) <= combinableBytes
	return valid && Changes(chunk, func(q rdf.Quad, _ bool) { valid = valid && q.Validate() == nil }) == nil && valid
}

// admit returns the guest's batch, or else what to tell it. Seats only move on, so a guest
// that is late stays so, however often its call comes. It needs the lock.
func (c *Combiner) admit(w Writer, h *protocol.Handover) (*batch, protocol.HandoverReply_Outcome) {
	if h.GetSeat() == nil {
		return nil, protocol.HandoverReply_OUTCOME_LATE
	}
	at := slices.IndexFunc(c.series, func(from *series) bool { return from.issued(h.Seat) })
	if at < 0 {
		return nil, protocol.HandoverReply_OUTCOME_UNKNOWN
	}
	from := c.series[at]
	if b := from.guests[h.Token]; b != nil {
		return b, protocol.HandoverReply_OUTCOME_UNKNOWN
	}
	seat := c.nextSeat(w)
	if !from.issued(seat) || seat.Id-h.Seat.Id >= seatWindow {
		return nil, protocol.HandoverReply_OUTCOME_LATE
	}
	b := c.openBatch(w)
	if b.seat == nil {
		b.seat, b.series = seat, from
		from.taken++
	}
	b.guests, from.guests[h.Token] = append(b.guests, h.Token), b
	c.add(b, h.Chunk)
	return b, protocol.HandoverReply_OUTCOME_UNKNOWN
}

// nextSeat returns the seat that a guest would get now. It needs the lock.
func (c *Combiner) nextSeat(w Writer) *protocol.Seat {
	if c.open != nil && c.open.seat != nil {
		return c.open.seat
	}
	now := w.Shards.Runtime.Now()
	if len(c.series) == 0 || c.series[0].unusable || now.Sub(c.series[0].began) > seriesLife {
		fresh := &series{first: w.Shards.NewSeat(seatLife), began: now, guests: map[uint64]*batch{}}
		c.series = append([]*series{fresh}, c.series[:min(len(c.series), keptSeries-1)]...)
	}
	current := c.series[0]
	return &protocol.Seat{Id: current.first.Id + current.taken, Limit: current.first.Limit}
}

// outcome is for a batch that has ended.
func (b *batch) outcome() protocol.HandoverReply_Outcome {
	switch {
	case b.err == nil:
		return protocol.HandoverReply_OUTCOME_DONE
	case b.void:
		return protocol.HandoverReply_OUTCOME_FAILED
	}
	return protocol.HandoverReply_OUTCOME_UNKNOWN
}
