package mailbox

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/protocol"
)

// maxEvaluations bounds the chains that one call evaluates at once.
const maxEvaluations = 64

// Serve answers a Mail from another node.
func (s *Service) Serve(ctx context.Context, mail *protocol.Mail) *protocol.Response {
	if feeds := mail.GetFeeds(); feeds != nil {
		return &protocol.Response{Mail: &protocol.MailReply{Feeds: s.openAmong(feeds.Feeds)}}
	}
	box, err := s.serve(ctx, mail)
	if s.life.Err() != nil {
		return &protocol.Response{Error: "it has stopped"}
	}
	resp := &protocol.Response{Mail: replyOf(box, err)}
	// A caller with an older shard would go on choosing an owner that the others have left.
	if mailShard := s.Shards.Maps[keyspace.Mail].At(prefix(mail.GetOffice()%MailShards, registerKind)); mailShard != nil && s.owners(mailShard)[0] != s.Shards.Peer {
		resp.Shards = []*protocol.Shard{mailShard}
	}
	return resp
}

func (s *Service) serve(ctx context.Context, mail *protocol.Mail) (*protocol.Mailbox, error) {
	j := &job{}
	var names []string
	switch op := mail.GetOp().(type) {
	case *protocol.Mail_Open:
		if slices.ContainsFunc(op.Open.GetSubscription().GetAnchors(), func(key []byte) bool { return !isAnchor(key) }) {
			return nil, errors.New("the subscription has a malformed anchor")
		}
		names = []string{op.Open.GetSubscription().GetName()}
		j.reads = [][]byte{nameKey(subscriptionKind, names[0])}
		j.apply = func(d *draft) error { return d.open(j, mail, op.Open) }
	case *protocol.Mail_Remove:
		names = []string{op.Remove.GetName()}
		j.reads = [][]byte{nameKey(subscriptionKind, names[0])}
		j.apply = func(d *draft) error { return d.remove(j, mail, op.Remove) }
	case *protocol.Mail_Acknowledge:
		names = []string{op.Acknowledge.GetName()}
		j.apply, j.patient = func(d *draft) error { return d.acknowledge(j, op.Acknowledge) }, true
	case *protocol.Mail_Detach:
		names = []string{op.Detach.GetName()}
		j.apply = func(d *draft) error { return d.detach(op.Detach) }
	case *protocol.Mail_Post:
		for _, delivery := range op.Post.GetDeliveries() {
			names = append(names, delivery.GetName())
		}
		j.apply, j.patient = func(d *draft) error { return d.post(mail, op.Post) }, len(names) > 0
	case *protocol.Mail_Touch:
		deliveries := op.Touch.GetDeliveries()
		errs := make([]error, len(deliveries))
		run.Each(s.Shards.Runtime, len(deliveries), maxEvaluations, func(i int) { errs[i] = s.Evaluate(ctx, deliveries[i]) })
		return nil, cmp.Or(errs...)
	case *protocol.Mail_Prime:
		return nil, s.Evaluate(ctx, op.Prime)
	default:
		return nil, errors.New("it does not know this call; it may run an older version")
	}
	for _, name := range names {
		if name == "" || MailShardOf(name) != mail.Office {
			return nil, errors.New("the call is addressed to the wrong office")
		}
		j.reads = append(j.reads, nameKey(mailboxKind, name))
	}
	// A round's stamp must be above its receipts'.
	if s.Shards.StampAbove(mail.Stamp) <= mail.Stamp {
		return nil, fmt.Errorf("the call's stamp, %d, is beyond any clock", mail.Stamp)
	}
	j.reads = append(j.reads, receiptKey(mail.Office%MailShards, mail.Stamp, mail.Token))
	return s.submit(ctx, mail.Office%MailShards, j, proto.Size(mail))
}

// served reports whether a request has left its receipt.
func (d *draft) served(mail *protocol.Mail) bool {
	return d.values[string(receiptKey(d.mailShard, mail.Stamp, mail.Token))] != nil
}

func (d *draft) leaveReceipt(mail *protocol.Mail) {
	d.set(receiptKey(d.mailShard, mail.Stamp, mail.Token), mark)
}

func (d *draft) subscription(name string) (*protocol.Subscription, error) {
	sub := &protocol.Subscription{}
	return sub, decode(d.values[string(nameKey(subscriptionKind, name))], sub)
}

func (d *draft) open(j *job, mail *protocol.Mail, open *protocol.MailOpen) error {
	wanted := open.Subscription
	b, err := d.box(wanted.Name, 0)
	if err != nil {
		return err
	}
	existing, err := d.subscription(wanted.Name)
	switch {
	case err != nil:
		return err
	case d.served(mail):
		if b == nil || b.Feed != open.Feed {
			j.refusal = takenOver(wanted.Name)
			return nil
		}
	case b == nil && d.round.Subscriptions >= maxSubscriptions:
		j.refusal = fmt.Errorf("%w: the swarm has reached its limit of about %d subscriptions", source.ErrSubscription, MailShards*maxSubscriptions)
		return nil
	case b == nil:
		b = d.create(wanted)
	case !existing.Durable || !proto.Equal(existing.Interest, wanted.Interest):
		j.refusal = fmt.Errorf("%w: the name %q is in use for something else; unsubscribe it or choose another", source.ErrSubscription, wanted.Name)
		return nil
	}
	d.leaveReceipt(mail)
	b.Feed, b.Reader, j.mailbox = open.Feed, open.Reader, b.Mailbox
	return nil
}

func takenOver(name string) error {
	return fmt.Errorf("%w: another client has taken over %q", source.ErrSubscription, name)
}

func (d *draft) create(sub *protocol.Subscription) *openBox {
	b := d.addBox(sub.Name)
	b.Id = sub.Id
	d.set(nameKey(subscriptionKind, sub.Name), encode(sub))
	if !sub.Durable {
		d.set(nameKey(unnamedKind, sub.Name), mark)
	}
	anchored := encode(&protocol.Subscription{Name: sub.Name, Id: sub.Id, Interest: sub.Interest})
	for _, key := range sub.Anchors {
		d.set(key, anchored)
	}
	d.count(sub, 1)
	return b
}

func (d *draft) count(sub *protocol.Subscription, change int) {
	d.round.Announces = true
	d.round.Subscriptions += uint32(change)
	for bit := range d.round.Shapes {
		d.round.Shapes[bit] += uint32(change) * (sub.Shapes >> bit & 1)
	}
}

func (d *draft) remove(j *job, mail *protocol.Mail, which *protocol.Mailbox) error {
	b, err := d.box(which.Name, which.Id)
	if err != nil || d.served(mail) {
		return err
	}
	d.leaveReceipt(mail)
	if b == nil {
		j.refusal = missing(which.Name)
		return nil
	}
	sub, err := d.subscription(which.Name)
	if err != nil {
		return err
	}
	b.removed = true
	anchors := slices.DeleteFunc(sub.Anchors, func(key []byte) bool { return !isAnchor(key) })
	for _, key := range append(anchors, nameKey(mailboxKind, b.Name), nameKey(subscriptionKind, b.Name)) {
		d.set(key, nil)
	}
	if !sub.Durable {
		d.set(nameKey(unnamedKind, b.Name), nil)
	}
	d.set(numberKey(d.mailShard, trashKind, b.Id), mark)
	d.count(sub, -1)
	return nil
}

func (d *draft) acknowledge(j *job, ack *protocol.Mailbox) error {
	b, err := d.box(ack.Name, ack.Id)
	switch {
	case b == nil:
		j.refusal = missing(ack.Name)
	case ack.Acknowledged > b.Last:
		j.refusal = fmt.Errorf("%w: %q has had only %d notifications, so number %d is not one of them",
			source.ErrSubscription, ack.Name, b.Last, ack.Acknowledged)
	default:
		b.Acknowledged = max(b.Acknowledged, ack.Acknowledged)
	}
	return err
}

func (d *draft) detach(which *protocol.Mailbox) error {
	b, err := d.box(which.Name, which.Id)
	if b != nil && b.Feed == which.Feed {
		b.Feed, b.Reader = 0, ""
	}
	return err
}

func (d *draft) post(mail *protocol.Mail, post *protocol.Post) error {
	if len(post.GetDeliveries()) == 0 || d.served(mail) {
		return nil
	}
	d.leaveReceipt(mail)
	for _, delivery := range post.Deliveries {
		b, err := d.box(delivery.Name, delivery.Id)
		switch {
		case err != nil:
			return err
		case b == nil:
		case mail.Stamp < d.forgottenBelow():
			b.fresh = append(b.fresh, &protocol.Letter{Missed: "a write took more than 7 days to finish, so its matches cannot be told from repeats"})
		default:
			b.fresh = append(b.fresh, delivery.Letters...)
		}
	}
	return nil
}
