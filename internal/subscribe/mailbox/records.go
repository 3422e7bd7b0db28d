package mailbox

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// Record is a subscription with its mailbox.
type Record struct {
	Subscription *protocol.Subscription
	Mailbox      *protocol.Mailbox
}

// find returns the subscription that has a name, or source.ErrNoSubscription.
func find(ctx context.Context, session *shard.Session, name string) (Record, error) {
	found, err := values(ctx, session, []region.Span{region.Point(nameKey(mailboxKind, name)), region.Point(nameKey(subscriptionKind, name))})
	if err != nil {
		return Record{}, err
	}
	if len(found) < 2 {
		return Record{}, missing(name)
	}
	r := Record{&protocol.Subscription{}, &protocol.Mailbox{}}
	return r, errors.Join(
		decode(found[string(nameKey(subscriptionKind, name))], r.Subscription), decode(found[string(nameKey(mailboxKind, name))], r.Mailbox))
}

func missing(name string) error { return fmt.Errorf("%w: %q", source.ErrNoSubscription, name) }

// List returns every subscription, by name.
func (s *Service) List(ctx context.Context) ([]Record, error) {
	var spans []region.Span
	for mailShard := range uint32(MailShards) {
		for _, kind := range []byte{mailboxKind, registerKind, subscriptionKind} {
			spans = append(spans, region.Prefix(prefix(mailShard, kind)))
		}
	}
	var records []Record
	boxes := map[string]store.Entry{}
	var malformed error
	err := s.Shards.NewSession().Entries(ctx, spans, func(e store.Entry) bool {
		switch name := string(e.Key[3:]); e.Key[2] {
		case mailboxKind:
			boxes[name] = e
		case registerKind:
			malformed = mailboxesOfRound(e, func(later Entry, stamp uint64) {
				if box, ok := boxes[string(later.Key[3:])]; ok && box.Version.Stamp() < stamp {
					boxes[string(later.Key[3:])] = store.Entry{Value: later.Value}
				}
			})
		case subscriptionKind:
			if box, ok := boxes[name]; ok {
				r := Record{&protocol.Subscription{}, &protocol.Mailbox{}}
				records, malformed = append(records, r), errors.Join(decode(e.Value, r.Subscription), decode(box.Value, r.Mailbox))
			}
		}
		return malformed == nil
	})
	slices.SortFunc(records, func(a, b Record) int { return cmp.Compare(a.Mailbox.Name, b.Mailbox.Name) })
	return records, errors.Join(err, malformed)
}
