package subscribe

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/triplemesh/triplemesh/internal/index/history"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/internal/subscribe/match"
	"github.com/triplemesh/triplemesh/protocol"
)

// This file has a piece of a chain's work as it travels to a holder, and its findings as they come back.

// wireSeedBytes is the size of a seed in protocol.ChainFinding.
const wireSeedBytes = len(match.Key{}) + 1

var (
	errMalformedPiece = errors.New("a piece of a chain's work is malformed")
	errNoFindings     = errors.New("the holder has given no findings that fit")
)

func wirePiece(sub *subscriber, changes []history.Change) *protocol.ChainPiece {
	p := &protocol.ChainPiece{Subscription: &protocol.Subscription{Name: sub.Name, Id: sub.Id, Interest: sub.Interest}}
	for _, c := range changes {
		p.Quads, p.Stamps, p.Added = appendQuad(p.Quads, c.Quad), append(p.Stamps, c.Stamp), append(p.Added, c.Added)
	}
	return p
}

func changesIn(p *protocol.ChainPiece) (changes []history.Change, err error) {
	count := len(p.Stamps)
	if count == 0 || len(p.Added) != count || len(p.Quads) != 4*count || !areQuads(p.Quads) || !slices.IsSorted(p.Stamps) || p.Stamps[0] < store.Era {
		return nil, errMalformedPiece
	}
	for i, q := range quadsOf(p.Quads) {
		changes = append(changes, history.Change{Quad: q, Stamp: p.Stamps[i], Added: p.Added[i]})
	}
	return changes, nil
}

// servePiece makes the joins of a piece for the chain's owner.
func (s *Service) servePiece(ctx context.Context, p *protocol.ChainPiece) *protocol.Response {
	reply, err := s.findingsFor(ctx, p)
	if err != nil {
		return &protocol.Response{Error: err.Error()}
	}
	return &protocol.Response{Mail: reply}
}

func (s *Service) findingsFor(ctx context.Context, p *protocol.ChainPiece) (*protocol.MailReply, error) {
	changes, err := changesIn(p)
	if err != nil || p.Subscription == nil {
		return nil, errMalformedPiece
	}
	s.mu.Lock()
	sub := s.cache.byID[p.Subscription.Id]
	s.mu.Unlock()
	if sub == nil {
		sub, err = newSubscriber(p.Subscription)
		if err != nil {
			return nil, err
		}
	}
	f, reply, size := s.newFinder(ctx, sub), &protocol.MailReply{}, 0
	return reply, f.find(changes, func(found finding) error {
		wire, seen := &protocol.ChainFinding{Commit: found.commit, Kind: found.kind, Limit: found.limit}, map[match.Key]bool{}
		for _, seed := range found.seeds {
			wire.Seeds = append(append(wire.Seeds, seed.Key[:]...), 0)
			if seed.Breaks {
				wire.Seeds[len(wire.Seeds)-1] = 1
			}
		}
		size += len(wire.Seeds)
		for _, row := range found.rows {
			if identity := f.rows.Identity(row); !seen[identity] && size <= maxPieceBytes {
				encoded := row.Encode()
				seen[identity], wire.Rows, size = true, append(wire.Rows, encoded), size+len(encoded)
			}
		}
		if size > maxPieceBytes {
			return fmt.Errorf("the findings take more than %d MiB", maxPieceBytes>>20)
		}
		reply.Findings = append(reply.Findings, wire)
		return nil
	})
}

// findingsOf reads a holder's reply for some changes, which may be nil. After an error it returns none.
func (f *finder) findingsOf(reply *protocol.MailReply, changes []history.Change) (all []finding, err error) {
	if reply == nil || reply.Failure != protocol.MailReply_FAILURE_NONE {
		return nil, errNoFindings
	}
	least, most := changes[0].Stamp, changes[len(changes)-1].Stamp
	for _, wire := range reply.Findings {
		counts := f.live != nil && f.live.Counts()
		if wire.GetCommit() < least || wire.Commit > most || len(wire.Seeds)%wireSeedBytes != 0 || wire.Kind == protocol.ChainFinding_KIND_DIFFERENCES && !counts {
			return nil, errNoFindings
		}
		found := finding{commit: wire.Commit, kind: wire.Kind, limit: wire.Limit, rows: make([]match.Row, len(wire.Rows))}
		for seed := range slices.Chunk(wire.Seeds, wireSeedBytes) {
			found.seeds = append(found.seeds, match.Seed{Key: match.Key(seed), Breaks: seed[wireSeedBytes-1] == 1})
		}
		for i, encoded := range wire.Rows {
			found.rows[i], err = f.rows.DecodeRow(encoded)
			if err != nil {
				return nil, err
			}
		}
		all, least = append(all, found), wire.Commit+1
	}
	return all, nil
}
