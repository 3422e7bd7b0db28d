package mailbox

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/protocol"
)

// failures are the errors that keep their identity between nodes, by their number in MailReply.
var failures = []error{
	protocol.MailReply_FAILURE_UNAVAILABLE: fault.ErrUnavailable,
	protocol.MailReply_FAILURE_CONFLICT:    source.ErrSubscription,
	protocol.MailReply_FAILURE_MISSING:     source.ErrNoSubscription,
	protocol.MailReply_FAILURE_INTEREST:    source.ErrInterest,
	protocol.MailReply_FAILURE_BUSY:        ErrBusy,
}

func replyOf(box *protocol.Mailbox, err error) *protocol.MailReply {
	if err == nil {
		return &protocol.MailReply{Mailbox: box}
	}
	kind := slices.IndexFunc(failures, func(known error) bool { return errors.Is(err, known) })
	return &protocol.MailReply{Failure: max(protocol.MailReply_Failure(kind), protocol.MailReply_FAILURE_OTHER), Cause: err.Error()}
}

// remoteError is the failure that a reply reports.
type remoteError struct{ reply *protocol.MailReply }

func (e remoteError) Error() string { return e.reply.Cause }

func (e remoteError) Unwrap() error {
	if kind := uint(e.reply.Failure); kind < uint(len(failures)) {
		return failures[kind]
	}
	return nil
}

// livingVoters starts at a place that spreads the offices over them.
func (s *Service) livingVoters(within *protocol.Shard, o office) (peers []string) {
	voters := shard.Voters(within)
	for i := range voters {
		if peer := voters[(int(o.number())+i)%len(voters)].Peer; peer == s.Shards.Peer || s.Shards.Roster.Alive(peer) {
			peers = append(peers, peer)
		}
	}
	return peers
}

// owners lists the peers to try as an office's owner: its shard's living voters, and at last this node.
func (s *Service) owners(within *protocol.Shard, o office) []string {
	return append(s.livingVoters(within, o), s.Shards.Peer)
}

// send has the office's owner serve a request.
func (s *Service) send(ctx context.Context, mail *protocol.Mail) (*protocol.Mailbox, error) {
	o := officeNumbered(mail.Office)
	within, err := s.shardOf(ctx, o)
	if err != nil {
		return nil, err
	}
	for _, peer := range s.owners(within, o) {
		if peer == s.Shards.Peer {
			break
		}
		resp, err := s.Shards.Call(ctx, peer, &protocol.Request{Op: &protocol.Request_Mail{Mail: mail}})
		if ctx.Err() != nil {
			return nil, ctx.Err()
		}
		if err != nil || resp.Mail == nil {
			continue
		}
		for _, later := range resp.Shards {
			if shard.Valid(later) && shard.Space(later) == keyspace.Mail {
				s.Shards.Maps[keyspace.Mail].Learn(later)
			}
		}
		if resp.Mail.Failure != protocol.MailReply_FAILURE_NONE {
			return nil, remoteError{resp.Mail}
		}
		return resp.Mail.Mailbox, nil
	}
	return s.serve(ctx, mail)
}

// request sends a Mail as a request of its own.
func (s *Service) request(ctx context.Context, o office, mail *protocol.Mail) (*protocol.Mailbox, error) {
	mail.Office, mail.Stamp, mail.Token = o.number(), s.Shards.StampAbove(0), s.Shards.Runtime.Random()
	return s.send(ctx, mail)
}

// Post returns once a write's letters are numbered and on a majority. It may be repeated.
func (s *Service) Post(ctx context.Context, stamp uint64, post *protocol.Post) error {
	return s.sendEach(ctx, post.Deliveries, func(part *protocol.Post) *protocol.Mail {
		return &protocol.Mail{Stamp: stamp, Token: post.Token, Op: &protocol.Mail_Post{Post: part}}
	})
}

// Touch returns once some chains have taken in a commit or, at level 1, the present state of some quads.
func (s *Service) Touch(ctx context.Context, deliveries []*protocol.Delivery) error {
	for {
		err := s.sendEach(ctx, deliveries, func(part *protocol.Post) *protocol.Mail {
			return &protocol.Mail{Op: &protocol.Mail_Touch{Touch: part}}
		})
		if !errors.Is(err, ErrBusy) {
			return err
		}
	}
}

func (s *Service) sendEach(ctx context.Context, deliveries []*protocol.Delivery, wrap func(*protocol.Post) *protocol.Mail) error {
	groups := byOffice(deliveries, func(d *protocol.Delivery) Addressed { return d })
	errs := make([]error, len(groups))
	run.Each(s.Shards.Runtime, len(groups), len(groups), func(i int) {
		mail := wrap(&protocol.Post{Deliveries: groups[i]})
		mail.Office = officeOf(groups[i][0]).number()
		_, errs[i] = s.send(ctx, mail)
	})
	return cmp.Or(errs...)
}

// Acknowledge lets a subscription forget its letters up to seq.
func (s *Service) Acknowledge(ctx context.Context, name string, seq uint64) error {
	// The ID keeps a late copy of the call from a later subscription of the name.
	box := s.boxOfOpen(name)
	if box == nil {
		r, err := s.Find(ctx, name)
		if err != nil {
			return err
		}
		box = r.Mailbox
	}
	return s.acknowledge(ctx, box, seq)
}

func (s *Service) acknowledge(ctx context.Context, box *protocol.Mailbox, seq uint64) error {
	ack := &protocol.Mailbox{Name: box.Name, Id: box.Id, Acknowledged: seq, Owner: source.OwnerIn(ctx)}
	_, err := s.request(ctx, officeOf(box), &protocol.Mail{Op: &protocol.Mail_Acknowledge{Acknowledge: ack}})
	return err
}

// RemoveNamed ends whichever subscription has a name.
func (s *Service) RemoveNamed(ctx context.Context, name string) error {
	box, err := s.locate(ctx, name)
	if err != nil {
		return err
	}
	return s.Remove(ctx, box)
}

// Remove ends the subscription of a mailbox.
func (s *Service) Remove(ctx context.Context, box *protocol.Mailbox) error {
	which := &protocol.Mailbox{Name: box.Name, Id: box.Id, Owner: source.OwnerIn(ctx)}
	_, err := s.request(ctx, officeOf(box), &protocol.Mail{Op: &protocol.Mail_Remove{Remove: which}})
	return err
}
