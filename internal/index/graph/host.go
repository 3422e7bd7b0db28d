package graph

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
	// spoiled says that a guest may have settled the seats to come.
	spoiled bool
	guests  map[uint64]*party
}

func (s *series) issued(seat *protocol.Seat) bool {
	return seat.Limit == s.first.Limit && seat.Id-s.first.Id <= s.taken
}

// Host serves a Handover from another node. The Store must have a Combiner.
func (s Store) Host(ctx context.Context, h *protocol.Handover) *protocol.HandoverReply {
	if h.GetSeat() != nil && !isSmallChunk(h.Chunk) {
		return &protocol.HandoverReply{Outcome: protocol.HandoverReply_OUTCOME_FAILED}
	}
	c := s.Combiner
	c.mu.Lock()
	stay := c.present.enter()
	p, outcome := c.admit(s, h)
	if p != nil {
		bell := p.newBell(s)
		c.mu.Unlock()
		if c.await(ctx, p, bell) == nil {
			outcome = p.outcome()
		}
		c.mu.Lock()
	}
	defer c.mu.Unlock()
	return &protocol.HandoverReply{Outcome: outcome, Seat: c.nextSeat(s), Company: uint32(c.present.leave(stay))}
}

func isSmallChunk(chunk []byte) bool {
	valid := len(chunk) <= combinableBytes
	return valid && Changes(chunk, func(q rdf.Quad, _ bool) { valid = valid && q.Validate() == nil }) == nil && valid
}

// admit returns the guest's party, or else what to tell it. Seats only move on, so a guest
// that is late stays so, however often its call comes. It needs the lock.
func (c *Combiner) admit(s Store, h *protocol.Handover) (*party, protocol.HandoverReply_Outcome) {
	if h.GetSeat() == nil {
		return nil, protocol.HandoverReply_OUTCOME_LATE
	}
	at := slices.IndexFunc(c.series, func(from *series) bool { return from.issued(h.Seat) })
	if at < 0 {
		return nil, protocol.HandoverReply_OUTCOME_UNKNOWN
	}
	from := c.series[at]
	if p := from.guests[h.Token]; p != nil {
		return p, protocol.HandoverReply_OUTCOME_UNKNOWN
	}
	seat := c.nextSeat(s)
	if !from.issued(seat) || seat.Id-h.Seat.Id >= seatWindow {
		return nil, protocol.HandoverReply_OUTCOME_LATE
	}
	p := c.openParty(s)
	if p.seat == nil {
		p.seat, p.series = seat, from
		from.taken++
	}
	p.guests, from.guests[h.Token] = append(p.guests, h.Token), p
	c.add(p, h.Chunk)
	return p, protocol.HandoverReply_OUTCOME_UNKNOWN
}

// nextSeat returns the seat that a guest would get now. It needs the lock.
func (c *Combiner) nextSeat(s Store) *protocol.Seat {
	if c.open != nil && c.open.seat != nil {
		return c.open.seat
	}
	now := s.Shards.Runtime.Now()
	if len(c.series) == 0 || c.series[0].spoiled || now.Sub(c.series[0].began) > seriesLife {
		fresh := &series{first: s.Shards.NewSeat(seatLife), began: now, guests: map[uint64]*party{}}
		c.series = append([]*series{fresh}, c.series[:min(len(c.series), keptSeries-1)]...)
	}
	current := c.series[0]
	return &protocol.Seat{Id: current.first.Id + current.taken, Limit: current.first.Limit}
}

// outcome is for a party that has ended.
func (p *party) outcome() protocol.HandoverReply_Outcome {
	switch {
	case p.err == nil:
		return protocol.HandoverReply_OUTCOME_DONE
	case p.void:
		return protocol.HandoverReply_OUTCOME_FAILED
	}
	return protocol.HandoverReply_OUTCOME_UNKNOWN
}
