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
	"github.com/triplemesh/triplemesh/internal/storage/region"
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

// owners lists the peers to try as a mail shard's owner: its living voters, from a
// place that spreads the mail shards over them, and at last this node.
func (s *Service) owners(mailShard *protocol.Shard) []string {
	voters, first := shard.Voters(mailShard), int(mailShardNumber(mailShard))
	var peers []string
	for i := range voters {
		if peer := voters[(first+i)%len(voters)].Peer; peer == s.Shards.Peer || s.Shards.Roster.Alive(peer) {
			peers = append(peers, peer)
		}
	}
	return append(peers, s.Shards.Peer)
}

// send has the mail shard's owner serve a request.
func (s *Service) send(ctx context.Context, mail *protocol.Mail) (*protocol.Mailbox, error) {
	mailShards, err := s.Shards.Cover(ctx, region.Set{Spans: region.Spans{region.Prefix(prefix(mail.Office, registerKind))}}, nil)
	if err != nil {
		return nil, err
	}
	for _, peer := range s.owners(mailShards[0]) {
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
		for _, mailShard := range resp.Shards {
			if shard.Valid(mailShard) && shard.Space(mailShard) == keyspace.Mail {
				s.Shards.Maps[keyspace.Mail].Learn(mailShard)
			}
		}
		if resp.Mail.Failure != protocol.MailReply_FAILURE_NONE {
			return nil, remoteError{resp.Mail}
		}
		return resp.Mail.Mailbox, nil
	}
	return s.serve(ctx, mail)
}

// request sends a Mail about one name, as a request of its own.
func (s *Service) request(ctx context.Context, name string, mail *protocol.Mail) (*protocol.Mailbox, error) {
	mail.Office, mail.Stamp, mail.Token = MailShardOf(name), s.Shards.StampAbove(0), s.Shards.Runtime.Random()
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
	var parts [MailShards]*protocol.Post
	var mails []*protocol.Mail
	for _, d := range deliveries {
		mailShard := MailShardOf(d.Name)
		if parts[mailShard] == nil {
			parts[mailShard] = &protocol.Post{}
			mail := wrap(parts[mailShard])
			mail.Office, mails = mailShard, append(mails, mail)
		}
		parts[mailShard].Deliveries = append(parts[mailShard].Deliveries, d)
	}
	errs := make([]error, len(mails))
	run.Each(s.Shards.Runtime, len(mails), MailShards, func(i int) { _, errs[i] = s.send(ctx, mails[i]) })
	return cmp.Or(errs...)
}

// Acknowledge lets a subscription forget its letters up to seq.
func (s *Service) Acknowledge(ctx context.Context, name string, seq uint64) error {
	// The ID keeps a late copy of the call from a later subscription of the name.
	id := s.idOfOpen(name)
	if id == 0 {
		r, err := find(ctx, s.Shards.NewSession(), name)
		if err != nil {
			return err
		}
		id = r.Mailbox.Id
	}
	ack := &protocol.Mailbox{Name: name, Id: id, Acknowledged: seq}
	_, err := s.request(ctx, name, &protocol.Mail{Op: &protocol.Mail_Acknowledge{Acknowledge: ack}})
	return err
}

// Remove ends a subscription. With an ID of 0 it ends whichever has the name.
func (s *Service) Remove(ctx context.Context, name string, id uint64) error {
	_, err := s.request(ctx, name, &protocol.Mail{Op: &protocol.Mail_Remove{Remove: &protocol.Mailbox{Name: name, Id: id}}})
	return err
}
