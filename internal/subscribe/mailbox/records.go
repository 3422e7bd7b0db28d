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

// Find returns the subscription that has a name, or source.ErrNoSubscription.
func (s *Service) Find(ctx context.Context, name string) (Record, error) {
	address, err := s.locate(ctx, name)
	if err != nil {
		return Record{}, err
	}
	return find(ctx, s.Shards.NewSession(), address)
}

func find(ctx context.Context, session *shard.Session, which Addressed) (Record, error) {
	sub, box := keyOf(subscriptionKind, which), keyOf(mailboxKind, which)
	found, err := values(ctx, session, []region.Span{region.Point(box), region.Point(sub)})
	if err != nil {
		return Record{}, err
	}
	if len(found) < 2 {
		return Record{}, missing(which.GetName())
	}
	return decodeRecord(found[string(sub)], found[string(box)])
}

func decodeRecord(sub, box []byte) (Record, error) {
	r := Record{&protocol.Subscription{}, &protocol.Mailbox{}}
	return r, errors.Join(decode(sub, r.Subscription), decode(box, r.Mailbox))
}

func missing(name string) error { return fmt.Errorf("%w: %q", source.ErrNoSubscription, name) }

// List returns every subscription, by name.
func (s *Service) List(ctx context.Context) ([]Record, error) {
	return s.list(ctx, s.Shards.NewSession())
}

func (s *Service) list(ctx context.Context, session *shard.Session) ([]Record, error) {
	var spans []region.Span
	for o := range offices {
		for _, kind := range []byte{mailboxKind, registerKind, subscriptionKind} {
			spans = append(spans, region.Prefix(office(o).prefix(kind)))
		}
	}
	var records []Record
	boxes := map[string]store.Entry{}
	var malformed error
	err := session.Entries(ctx, spans, func(e store.Entry) bool {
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
				var r Record
				r, malformed = decodeRecord(e.Value, box.Value)
				records = append(records, r)
			}
		}
		return malformed == nil
	})
	slices.SortFunc(records, func(a, b Record) int { return cmp.Compare(a.Mailbox.Name, b.Mailbox.Name) })
	return records, errors.Join(err, malformed)
}
