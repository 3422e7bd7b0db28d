package reason

import (
	"context"
	"errors"
	"fmt"

	"github.com/triplemesh/triplemesh/internal/reason/rules"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

// maxCalls is how often a call is made before its peer is given up.
const maxCalls = 4

// These bound the triples in one call, however often their terms repeat. They are above what a queue for a door can reach.
const (
	maxCallTriples = 1 << 17
	maxCallBytes   = 64 << 20
)

var (
	errNotEnlisted = errors.New("it is not working on this attempt; it may have restarted")
	errMalformed   = errors.New("the reasoning call is malformed")
	errLargeCall   = fmt.Errorf("the reasoning call has more than %d triples, or %d MiB of them", maxCallTriples, maxCallBytes>>20)
)

// Serve answers another node's call.
func (s *Service) Serve(ctx context.Context, call *protocol.Reason) *protocol.Response {
	reply, err := s.serve(ctx, call)
	if err != nil {
		return &protocol.Response{Error: err.Error()}
	}
	return &protocol.Response{Reason: reply}
}

func (s *Service) serve(ctx context.Context, call *protocol.Reason) (*protocol.ReasonReply, error) {
	s.mu.Lock()
	w, leading := s.worker, s.leading
	s.mu.Unlock()
	switch op := call.GetOp().(type) {
	case *protocol.Reason_Wake:
		return nil, s.serveWake(ctx)
	case *protocol.Reason_Leading:
		return &protocol.ReasonReply{Yes: leading == call.Attempt}, nil
	case *protocol.Reason_Enlist:
		return &protocol.ReasonReply{Yes: true}, s.enlist(op.Enlist)
	case *protocol.Reason_Settle:
		return nil, s.awaitRevision(ctx)
	}
	if w == nil || w.attempt != call.GetAttempt() || !w.enter() {
		return nil, errNotEnlisted
	}
	defer w.leave()
	switch op := call.Op.(type) {
	case *protocol.Reason_Step:
		return w.serveStep(ctx, op.Step)
	case *protocol.Reason_Exit:
		return nil, w.serveExit(op.Exit)
	case *protocol.Reason_Swap:
		return w.serveSwap(op.Swap)
	case *protocol.Reason_Deliver:
		return nil, w.serveDelivery(op.Deliver)
	case *protocol.Reason_Conclusions:
		return nil, w.takeOver(op.Conclusions)
	default:
		return nil, errors.New("it does not know this reasoning call; it may run an older version")
	}
}

func (s *Service) call(ctx context.Context, peer string, call *protocol.Reason) (*protocol.ReasonReply, error) {
	if peer == s.shards.Peer {
		return s.serve(ctx, call)
	}
	for made := 1; ; made++ {
		resp, err := s.shards.Call(ctx, peer, &protocol.Request{Op: &protocol.Request_Reason{Reason: call}})
		if err == nil {
			return resp.Reason, nil
		}
		if made == maxCalls || ctx.Err() != nil || !s.shards.Roster.Alive(peer) {
			return nil, fmt.Errorf("%s: %w", peer, err)
		}
	}
}

func packTriples(triples []rules.Triple) *protocol.Triples {
	packed := &protocol.Triples{Places: make([]uint32, 0, 3*len(triples))}
	places := map[rdf.Term]uint32{}
	for _, t := range triples {
		for _, term := range t {
			place, known := places[term]
			if !known {
				place = uint32(len(packed.Terms))
				places[term], packed.Terms = place, append(packed.Terms, []byte(term))
			}
			packed.Places = append(packed.Places, place)
		}
	}
	return packed
}

func unpackTriples(packed *protocol.Triples) ([]rules.Triple, error) {
	terms := make([]rdf.Term, len(packed.GetTerms()))
	for i, text := range packed.GetTerms() {
		terms[i] = rdf.Term(text)
	}
	if len(packed.GetPlaces()) > 3*maxCallTriples {
		return nil, errLargeCall
	}
	triples := make([]rules.Triple, len(packed.GetPlaces())/3)
	size := 0
	for i, place := range packed.GetPlaces() {
		if i/3 >= len(triples) || int(place) >= len(terms) || terms[place].Kind() == rdf.KindNone {
			return nil, errMalformed
		}
		size += len(terms[place])
		if size > maxCallBytes {
			return nil, errLargeCall
		}
		triples[i/3][i%3] = terms[place]
	}
	return triples, nil
}
