// Package mailbox keeps subscriptions and their notifications in replicated shards.
//
// The mailboxes lie in offices (office.go), each of which is within one shard of keyspace.Mail. An office
// changes in rounds: its owner gathers the requests that wait, and has them agreed as one. Its invariants:
//
//   - A round is agreed in the office's register before any of its entries is
//     stored, and only as the successor of the round that its author last saw.
//     So an owner that has been replaced changes nothing.
//   - A round holds, besides its own entries, all earlier ones that are not yet stored
//     on a majority. A new owner first stores the last round again.
//   - Only letters, acknowledgements and the steps of chains are answered before they are stored.
//   - A request leaves a receipt in the round that serves it, so a repeat has no effect.
//
// Any node can therefore act as an owner. Callers agree on one only to share rounds.
package mailbox

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/base/wire"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/internal/subscribe/batch"
	"github.com/triplemesh/triplemesh/protocol"
)

// The third byte of a key in keyspace.Mail says what follows.
const (
	registerKind     = 'r'
	calendarKind     = 't'
	mailboxKind      = 'm' // name
	subscriptionKind = 's' // name
	unnamedKind      = 'u' // name; marks a subscription that ends with its feed
	pointerKind      = 'd' // name; holds the office of its mailbox, if that is another
	webhookKind      = 'h' // name; marks a subscription that has a webhook
	receiptKind      = 'c' // stamp, token
	contentKind      = 'p' // ID, then 'l' and a bundle's last number, or 's' and a key of a chain's
	trashKind        = 'x' // ID of a removed subscription whose contents remain
)

const (
	defaultMaxBytes = 1 << 30
	defaultMaxAge   = 7 * 24 * time.Hour
	// maxSubscriptions bounds those of one office.
	maxSubscriptions = 1 << 17
)

// idBytes is the size of a subscription's ID in a key.
const idBytes = 8

var errMalformedKey = errors.New("a subscription's record has a malformed key")

// Gossip may lose a message without anyone being told.
type Gossip interface {
	Publish(topic string, data []byte) error
	Listen(topic string, receive func(from string, data []byte)) (cancel func(), err error)
}

// Config is what a Service is handed from outside.
type Config struct {
	Shards  *shard.Node
	Gossip  Gossip
	Watches Watches
	Relays  Relays
	// Evaluate brings a chain up to date with a commit or some quads or, given neither, with all.
	Evaluate func(ctx context.Context, d *protocol.Delivery) error
	// MaxBytes bounds each mailbox; 1 GiB if zero.
	MaxBytes uint64
	// MaxAge is how long letters and receipts are kept, while their office runs; 7 days if zero.
	MaxAge time.Duration
}

// Service is one node's part: the caller of offices, the owner of some, and the reader of its feeds.
type Service struct {
	Config
	life   context.Context
	rounds batch.Queue[office, *job]
	// ownerships has nil for an office in which this node may have missed a round.
	// Only the office's work in rounds uses it.
	ownerships [offices]*ownership
	// settled is the stamp of a round that is on a majority, with all before it.
	settled [offices]atomic.Uint64

	// mu guards feeds, and the shared fields of each.
	mu    sync.Mutex
	feeds []*Feed
	// byToken indexes feeds, and byName the latest of each name.
	byToken map[uint64]*Feed
	byName  map[string]*Feed
	polling bool
}

// Start returns a Service that works until life ends.
func Start(life context.Context, c Config) (*Service, error) {
	c.MaxBytes, c.MaxAge = cmp.Or(c.MaxBytes, defaultMaxBytes), cmp.Or(c.MaxAge, defaultMaxAge)
	s := &Service{Config: c, life: life, byToken: map[uint64]*Feed{}, byName: map[string]*Feed{}}
	s.rounds.Runtime, s.rounds.Work = c.Shards.Runtime, s.serveJobs
	stopListening, err := c.Gossip.Listen(topicOf(c.Shards.Peer), s.hear)
	if err != nil {
		return nil, err
	}
	c.Shards.Runtime.Go(func() {
		defer stopListening()
		s.janitor()
	})
	return s, nil
}

// values returns the values of some spans' entries by key.
func values(ctx context.Context, session *shard.Session, spans []region.Span) (map[string][]byte, error) {
	found := map[string][]byte{}
	err := session.Entries(ctx, region.Union(spans), func(e store.Entry) bool {
		found[string(e.Key)] = e.Value
		return true
	})
	return found, err
}

// encode marshals a message whose strings are known to be UTF-8, which cannot fail.
func encode(m proto.Message) []byte {
	data, _ := proto.Marshal(m)
	return data
}

func decode(data []byte, into proto.Message) error {
	if err := wire.Unmarshal(data, into); err != nil {
		return fmt.Errorf("a subscription's record is malformed: %w", err)
	}
	return nil
}
