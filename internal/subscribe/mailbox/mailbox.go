// Package mailbox keeps subscriptions and their notifications in replicated shards.
//
// A name belongs to one of the eight shards of keyspace.Mail, which the protocol calls offices. A mail shard
// changes in rounds: its owner gathers the requests that wait, and has them agreed as one. Its invariants:
//
//   - A round is agreed in the mail shard's register before any of its entries is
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
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cespare/xxhash/v2"
	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/base/wire"
	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/internal/subscribe/batch"
	"github.com/triplemesh/triplemesh/protocol"
)

// MailShards is the number of mail shards. It is part of the format.
const MailShards = 8

// The third byte of a key in keyspace.Mail says what follows.
const (
	registerKind     = 'r'
	calendarKind     = 't'
	mailboxKind      = 'm' // name
	subscriptionKind = 's' // name
	unnamedKind      = 'u' // name; marks a subscription that ends with its feed
	receiptKind      = 'c' // stamp, token
	contentKind      = 'p' // ID, then 'l' and a bundle's last number, or 's' and a key of a chain's
	trashKind        = 'x' // ID of a removed subscription whose contents remain
)

const (
	defaultMaxBytes = 1 << 30
	defaultMaxAge   = 7 * 24 * time.Hour
	// maxSubscriptions bounds those of one mail shard.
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
	Shards *shard.Node
	Gossip Gossip
	// Evaluate brings a chain up to date with a commit or some quads or, given neither, with all.
	Evaluate func(ctx context.Context, d *protocol.Delivery) error
	// MaxBytes bounds each mailbox; 1 GiB if zero.
	MaxBytes uint64
	// MaxAge is how long letters and receipts are kept, while their mail shard runs; 7 days if zero.
	MaxAge time.Duration
}

// Service is one node's part: the caller of mail shards, the owner of some, and the reader of its feeds.
type Service struct {
	Config
	life   context.Context
	rounds batch.Queue[uint32, *job]
	// ownerships has nil for a mail shard in which this node may have missed a round.
	// Only the mail shard's work in rounds uses it.
	ownerships [MailShards]*ownership
	// settled is the stamp of a round that is on a majority, with all before it.
	settled [MailShards]atomic.Uint64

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

// MailShardOf returns the mail shard that keeps a name.
func MailShardOf(name string) uint32 { return uint32(xxhash.Sum64String(name) % MailShards) }

func mailShardNumber(s *protocol.Shard) uint32 {
	if lo := s.Region.Lo; len(lo) > 1 {
		return uint32(lo[1] >> 5)
	}
	return 0
}

func prefix(mailShard uint32, kind byte) []byte {
	return []byte{keyspace.Mail, byte(mailShard << 5), kind}
}

func nameKey(kind byte, name string) []byte { return append(prefix(MailShardOf(name), kind), name...) }

func numberKey(mailShard uint32, kind byte, n uint64) []byte {
	return binary.BigEndian.AppendUint64(prefix(mailShard, kind), n)
}

func receiptKey(mailShard uint32, stamp, token uint64) []byte {
	return binary.BigEndian.AppendUint64(numberKey(mailShard, receiptKind, stamp), token)
}

// isAnchor reports whether a subscription may keep an entry under a key: one in the CAN that no quad has, ending in an ID.
func isAnchor(key []byte) bool {
	return len(key) > len(anchorPrefix)+idBytes && bytes.HasPrefix(key, anchorPrefix)
}

var anchorPrefix = []byte{keyspace.CAN, '?'}

// bundles returns the keys of the bundles whose last letter is from first to last.
func bundles(box *protocol.Mailbox, first, last uint64) region.Spans {
	return region.Spans{{Lo: bundleKey(box, first), Hi: bundleKey(box, last+1)}}
}

func bundleKey(box *protocol.Mailbox, last uint64) []byte {
	return binary.BigEndian.AppendUint64(append(numberKey(MailShardOf(box.Name), contentKind, box.Id), 'l'), last)
}

// ChainPrefix starts the keys that a subscription's chain may keep.
func ChainPrefix(box *protocol.Mailbox) []byte {
	return slices.Clip(append(numberKey(MailShardOf(box.Name), contentKind, box.Id), 's'))
}

var noticePrefix = []byte{keyspace.Records, 's'}

// Notices is what the mail shards have announced.
type Notices struct {
	// Shapes has a bit for each shape of anchor in use.
	Shapes uint32
	// Edition changes after anchors do, and before the change is acknowledged.
	Edition [MailShards]uint64
}

// NoticeGlance gathers the Notices from the entries that a majority of holders have.
type NoticeGlance struct {
	edition [MailShards]uint64
	shapes  [MailShards]uint32
}

// NoticeKeys returns those of the entries that a NoticeGlance must see.
func NoticeKeys() region.Span { return region.Prefix(noticePrefix) }

// Visit takes one entry.
func (g *NoticeGlance) Visit(e store.Entry) {
	if len(e.Key) != len(noticePrefix)+1 || len(e.Value) != 4 {
		return
	}
	if mailShard := e.Key[len(noticePrefix)] % MailShards; e.Version.Stamp() > g.edition[mailShard] {
		g.edition[mailShard], g.shapes[mailShard] = e.Version.Stamp(), binary.BigEndian.Uint32(e.Value)
	}
}

// Notices has every subscription that was in force before the entries were read.
func (g *NoticeGlance) Notices() Notices {
	n := Notices{Edition: g.edition}
	for _, s := range g.shapes {
		n.Shapes |= s
	}
	return n
}

// ReadNotices sees every subscription that was in force before the call.
func ReadNotices(ctx context.Context, from *shard.Node) (Notices, error) {
	var g NoticeGlance
	err := from.Glance(ctx, NoticeKeys(), g.Visit)
	return g.Notices(), err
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
