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
	o := officeNumbered(mail.GetOffice())
	if within := s.Shards.Maps[keyspace.Mail].At(o.prefix(registerKind)); within != nil && s.owners(within, o)[0] != s.Shards.Peer {
		resp.Shards = []*protocol.Shard{within}
	}
	return resp
}

func (s *Service) serve(ctx context.Context, mail *protocol.Mail) (*protocol.Mailbox, error) {
	j, o := &job{}, officeNumbered(mail.GetOffice())
	var names []string
	switch op := mail.GetOp().(type) {
	case *protocol.Mail_Open:
		if slices.ContainsFunc(op.Open.GetSubscription().GetAnchors(), func(key []byte) bool { return !isAnchor(key) }) {
			return nil, errors.New("the subscription has a malformed anchor")
		}
		names = []string{op.Open.GetSubscription().GetName()}
		j.reads = [][]byte{o.nameKey(subscriptionKind, names[0]), o.nameKey(pointerKind, names[0])}
		j.apply = func(d *draft) error { return d.open(j, mail, op.Open) }
	case *protocol.Mail_Remove:
		names = []string{op.Remove.GetName()}
		j.reads = [][]byte{o.nameKey(subscriptionKind, names[0])}
		j.apply = func(d *draft) error { return d.remove(j, mail, op.Remove) }
	case *protocol.Mail_Acknowledge:
		names = []string{op.Acknowledge.GetName()}
		j.apply, j.patient = func(d *draft) error { return d.acknowledge(j, op.Acknowledge) }, true
	case *protocol.Mail_Detach:
		names = []string{op.Detach.GetName()}
		j.apply = func(d *draft) error { return d.detach(op.Detach) }
	case *protocol.Mail_Complain:
		names = []string{op.Complain.GetName()}
		j.apply = func(d *draft) error { return d.complain(op.Complain) }
	case *protocol.Mail_Relay:
		return nil, s.serveOffer(ctx, op.Relay)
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
		if name == "" || o.isFirst() && firstOfficeOf(name) != o {
			return nil, errors.New("the call is addressed to the wrong office")
		}
		j.reads = append(j.reads, o.nameKey(mailboxKind, name))
	}
	// A round's stamp must be above its receipts'.
	if s.Shards.StampAbove(mail.Stamp) <= mail.Stamp {
		return nil, fmt.Errorf("the call's stamp, %d, is beyond any clock", mail.Stamp)
	}
	j.reads = append(j.reads, o.receiptKey(mail.Stamp, mail.Token))
	box, err := s.submit(ctx, o, j, proto.Size(mail))
	switch {
	case err != nil || j.subscription == nil:
	case mail.GetRemove() == nil:
		err = s.place(ctx, Record{j.subscription, box})
	case s.mayPlace():
		s.Watches.Withdraw(ctx, j.subscription)
	}
	return box, err
}

// served reports whether a request has left its receipt.
func (d *draft) served(mail *protocol.Mail) bool {
	return d.values[string(d.office.receiptKey(mail.Stamp, mail.Token))] != nil
}

func (d *draft) leaveReceipt(mail *protocol.Mail) {
	d.set(d.office.receiptKey(mail.Stamp, mail.Token), mark)
}

func (d *draft) subscription(name string) (*protocol.Subscription, error) {
	sub := &protocol.Subscription{}
	return sub, decode(d.values[string(d.office.nameKey(subscriptionKind, name))], sub)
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
	case open.Resumes && (b == nil || b.Id != wanted.Id):
		j.refusal = missing(wanted.Name)
		return nil
	case b == nil && d.sendsElsewhere(j, wanted):
		return nil
	case d.served(mail):
		if b == nil || b.Feed != open.Feed {
			j.refusal = takenOver(wanted.Name)
			return nil
		}
	case b == nil && d.round.Subscriptions >= maxSubscriptions:
		j.refusal = fmt.Errorf("%w: a shard of the mailboxes has reached its limit of %d subscriptions", source.ErrSubscription, maxSubscriptions)
		return nil
	case b == nil:
		b, existing = d.create(wanted)
	case !existing.Durable || !proto.Equal(existing.Interest, wanted.Interest):
		j.refusal = fmt.Errorf("%w: the name %q is in use for something else, or by another caller or with other rights; unsubscribe it or choose another", source.ErrSubscription, wanted.Name)
		return nil
	default:
		j.refusal = refuseWebhook(existing, open)
	}
	if j.refusal != nil {
		return nil
	}
	d.setWebhook(existing, open)
	d.leaveReceipt(mail)
	b.Feed, b.Reader, j.mailbox, j.subscription = open.Feed, open.Reader, b.Mailbox, existing
	return nil
}

// sendsElsewhere answers a request for a name that has no mailbox here, if its mailbox is to be in another office.
func (d *draft) sendsElsewhere(j *job, wanted *protocol.Subscription) bool {
	if !d.office.isFirst() {
		return false
	}
	key := d.office.nameKey(pointerKind, wanted.Name)
	if d.values[string(key)] == nil && !officeOf(wanted).isFirst() {
		d.set(key, []byte{byte(officeOf(wanted))})
	}
	address := addressIn(d.values[string(key)])
	switch {
	case address == 0:
		return false
	case len(wanted.Anchors) > 0:
		j.refusal = fmt.Errorf("%w: the name %q belongs to a mailbox that this node's release cannot read; upgrade the node, or choose another name",
			source.ErrSubscription, wanted.Name)
	default:
		j.mailbox = &protocol.Mailbox{Name: wanted.Name, Office: address}
	}
	return true
}

func takenOver(name string) error {
	return fmt.Errorf("%w: another client has taken over %q", source.ErrSubscription, name)
}

func (d *draft) create(wanted *protocol.Subscription) (*openBox, *protocol.Subscription) {
	b, sub := d.addBox(wanted.Name), proto.CloneOf(wanted)
	b.Id, b.Dormant, sub.Office = sub.Id, len(sub.Anchors) == 0, b.Office
	b.Owner = sub.Interest.GetOwner()
	d.set(d.office.nameKey(subscriptionKind, sub.Name), encode(sub))
	if !sub.Durable {
		d.set(d.office.nameKey(unnamedKind, sub.Name), mark)
	}
	d.setAnchors(sub, true)
	d.round.Subscriptions++
	return b, sub
}

// isAnothers reports whether a request is kept to an owner that the mailbox does not have.
func isAnothers(b *openBox, asked *protocol.Mailbox) bool {
	return asked.Owner != "" && asked.Owner != b.Owner
}

func (d *draft) remove(j *job, mail *protocol.Mail, which *protocol.Mailbox) error {
	b, err := d.box(which.Name, which.Id)
	if err != nil || d.served(mail) {
		return err
	}
	d.leaveReceipt(mail)
	if b == nil || isAnothers(b, which) {
		j.refusal = missing(which.Name)
		return nil
	}
	sub, err := d.subscription(which.Name)
	if err != nil {
		return err
	}
	b.removed, j.subscription = true, sub
	d.setAnchors(sub, false)
	d.set(d.office.nameKey(mailboxKind, b.Name), nil)
	d.set(d.office.nameKey(subscriptionKind, b.Name), nil)
	if !sub.Durable {
		d.set(d.office.nameKey(unnamedKind, b.Name), nil)
	}
	if sub.Webhook != nil {
		d.set(d.office.nameKey(webhookKind, b.Name), nil)
	}
	d.set(d.office.numberKey(trashKind, b.Id), mark)
	d.round.Subscriptions--
	return nil
}

func (d *draft) acknowledge(j *job, ack *protocol.Mailbox) error {
	b, err := d.box(ack.Name, ack.Id)
	switch {
	case b == nil, isAnothers(b, ack):
		j.refusal = missing(ack.Name)
	case ack.Acknowledged > b.Last:
		j.refusal = fmt.Errorf("%w: %q has had only %d notifications, so number %d is not one of them",
			source.ErrSubscription, ack.Name, b.Last, ack.Acknowledged)
	default:
		b.Acknowledged, b.Trouble = max(b.Acknowledged, ack.Acknowledged), ""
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
		case b == nil, b.Dormant:
		case mail.Stamp < d.forgottenBelow():
			b.fresh = append(b.fresh, &protocol.Letter{Missed: "a write took more than 7 days to finish, so its matches cannot be told from repeats"})
		default:
			b.fresh = append(b.fresh, delivery.Letters...)
		}
	}
	return nil
}
