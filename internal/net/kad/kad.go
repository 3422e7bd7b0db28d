// Package kad keeps the trie's records in a swarm's own Kademlia DHT. Records
// live in memory and expire, so their owners must put them again.
package kad

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	dht "github.com/libp2p/go-libp2p-kad-dht"
	pb "github.com/libp2p/go-libp2p-kad-dht/pb"
	"github.com/libp2p/go-libp2p-kad-dht/records"
	kbucket "github.com/libp2p/go-libp2p-kbucket"
	record "github.com/libp2p/go-libp2p-record"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	libp2pprotocol "github.com/libp2p/go-libp2p/core/protocol"
	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/net/link"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// MaxRecord bounds a record's key and value together.
	MaxRecord = 256 << 10
	// RecordLife is how long a record lasts after it was put.
	RecordLife = 48 * time.Hour

	namespace      = "trie"
	keyPrefix      = "/" + namespace + "/"
	maxMessage     = 1 << 20
	requestTimeout = 10 * time.Second
	// forever turns off the DHT's own expiry, which goes by the wall clock.
	forever = 0
)

// ErrNotFound means that no node within reach has the record.
var ErrNotFound = errors.New("no such record in the DHT")

// Validator judges records. It sees keys as they were given to Put.
type Validator interface {
	Validate(key string, value []byte) error
	// Select returns the index of the best value: the first, among equals.
	Select(key string, values [][]byte) (int, error)
}

// Records is one node's access to the DHT. It is safe for concurrent use.
type Records struct {
	dht       *dht.IpfsDHT
	local     *records.ValueStore
	validator Validator
}

// New joins a swarm's DHT. Only a server stores records for others. With a nil
// validator, every record is refused. Records are taken only from peers that write, and given only to those that read.
func New(links *link.Links, swarm string, server bool, validator Validator, writes, reads func(peer.ID) bool) (*Records, error) {
	mode := dht.ModeClient
	if server {
		mode = dht.ModeServer
	}
	id := protocol.KademliaID(swarm)
	bounded := boundedValidator{validator}
	validators := record.NamespacedValidator{namespace: bounded}
	values := newExpiring(time.Now)
	table, err := dht.New(links.Host(),
		dht.Mode(mode),
		dht.ProtocolPrefix("/triplemesh"),
		dht.V1ProtocolOverride(libp2pprotocol.ID(id)),
		dht.Validator(validators),
		dht.ValueDatastore(values),
		dht.MaxRecordAge(forever),
		dht.DisableProviders(),
		dht.QueryFilter(func(_ any, info peer.AddrInfo) bool { return !links.IsDown(info.ID) }),
		dht.RoutingTableFilter(func(_ any, id peer.ID) bool { return writes(id) }),
		dht.OnRequestHook(func(_ context.Context, s network.Stream, request *pb.Message) {
			if !writes(s.Conn().RemotePeer()) {
				request.Record = nil // a put without one is refused
			}
			if !reads(s.Conn().RemotePeer()) {
				request.Key = nil // and so is any request without this
			}
		}),
		dht.WithCustomMessageSender(func(host.Host, []libp2pprotocol.ID) pb.MessageSenderWithDisconnect {
			return sender{links.NewCaller(id, maxMessage), writes}
		}))
	if err != nil {
		return nil, fmt.Errorf("start the DHT: %w", err)
	}
	return &Records{dht: table, local: records.NewValueStore(values, validators, forever), validator: bounded}, nil
}

// Put stores a record here and on the 20 closest nodes within reach, wherever
// no better one is stored. Success does not promise that another node has it.
func (r *Records) Put(ctx context.Context, key string, value []byte) error {
	key = keyPrefix + key
	if err := r.validator.Validate(key, value); err != nil {
		return fmt.Errorf("invalid DHT record: %w", err)
	}
	err := r.dht.PutValue(ctx, key, value)
	if err == nil || errors.Is(err, kbucket.ErrLookupFailure) || r.superseded(ctx, key, value) {
		return nil
	}
	return fmt.Errorf("put a DHT record: %w", err)
}

func (r *Records) superseded(ctx context.Context, key string, value []byte) bool {
	held, err := r.local.Get(ctx, key)
	if err != nil || held == nil {
		return false
	}
	best, err := r.validator.Select(key, [][]byte{value, held.Value})
	return err == nil && best != 0
}

// Get returns this node's copy of a record, or else the first that another node
// sends. Either may be out of date.
func (r *Records) Get(ctx context.Context, key string) ([]byte, error) {
	if held, err := r.local.Get(ctx, keyPrefix+key); err == nil && held != nil {
		return held.Value, nil
	}
	return r.search(ctx, keyPrefix+key, false)
}

// GetBest asks all the closest nodes within reach and returns the best record.
// Those that had a worse one, this node included, are brought up to date.
func (r *Records) GetBest(ctx context.Context, key string) ([]byte, error) {
	key = keyPrefix + key
	best, err := r.search(ctx, key, true)
	if err != nil {
		return nil, err
	}
	// Only a copy that exists is replaced: a new one would get no later puts.
	if held, err := r.local.Get(ctx, key); err == nil && held != nil {
		// This fails only if a better record has just arrived.
		_ = r.local.Put(ctx, key, record.MakePutRecord(key, best))
	}
	return best, nil
}

func (r *Records) search(ctx context.Context, key string, toTheEnd bool) ([]byte, error) {
	searching, cancel := context.WithCancel(ctx)
	defer cancel()
	improving, err := r.dht.SearchValue(searching, key)
	if err != nil {
		return nil, fmt.Errorf("search the DHT: %w", err)
	}
	var best []byte
	for best = range improving {
		if !toTheEnd {
			return best, nil
		}
	}
	if ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	if best == nil {
		return nil, ErrNotFound
	}
	return best, nil
}

// AddServer offers the routing table a peer that is known to serve the DHT.
func (r *Records) AddServer(id peer.ID) {
	// The only failure is a full bucket, which needs no more peers.
	_, _ = r.dht.RoutingTable().TryAddPeer(id, true, true)
}

// RemoveServer takes a dead peer out of the routing table.
func (r *Records) RemoveServer(id peer.ID) { r.dht.RoutingTable().RemovePeer(id) }

// Refresh starts to fill the routing table, without waiting.
func (r *Records) Refresh() { r.dht.RefreshRoutingTable() }

// Close stops the DHT.
func (r *Records) Close() error { return r.dht.Close() }

// boundedValidator bounds records, and hides the namespace from the caller's validator.
type boundedValidator struct{ inner Validator }

func (v boundedValidator) Validate(key string, value []byte) error {
	key = strings.TrimPrefix(key, keyPrefix)
	switch size := len(key) + len(value); {
	case v.inner == nil:
		return errors.New("this node has no validator for records")
	case len(value) == 0:
		return errors.New("its value is empty")
	case size > MaxRecord:
		return fmt.Errorf("%d bytes is over the limit of %d", size, MaxRecord)
	}
	return v.inner.Validate(key, value)
}

func (v boundedValidator) Select(key string, values [][]byte) (int, error) {
	return v.inner.Select(strings.TrimPrefix(key, keyPrefix), values)
}

// sender replaces the DHT's own, which takes one request at a time for each
// peer and waits 20 s for one that is frozen.
type sender struct {
	caller exchanger
	writes func(peer.ID) bool
}

// exchanger is a link.Caller.
type exchanger interface {
	Exchange(ctx context.Context, id peer.ID, request, response proto.Message) error
}

var errReader = errors.New("it is a reader, whose answers do not count")

func (s sender) SendRequest(ctx context.Context, id peer.ID, request *pb.Message) (*pb.Message, error) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	response := new(pb.Message)
	if err := s.caller.Exchange(ctx, id, request, response); err != nil {
		return nil, err
	}
	// A search follows others' word on whom to ask, and only a link shows what that peer may do.
	if !s.writes(id) {
		return nil, errReader
	}
	return response, nil
}

// SendMessage serves only provider records, which are turned off.
func (sender) SendMessage(context.Context, peer.ID, *pb.Message) error { return errors.ErrUnsupported }

// OnDisconnect has nothing to do, since the links own the streams.
func (sender) OnDisconnect(context.Context, peer.ID) {}
