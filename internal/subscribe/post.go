package subscribe

import (
	"context"
	"fmt"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/base/wire"
	"github.com/triplemesh/triplemesh/internal/index/graph"
	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

const (
	// postChunk is the first byte of a logged chunk that holds a protocol.Post.
	postChunk = 'M'
	// postBytes is the size at which a Post ends.
	postBytes = 1 << 20
)

// Expand is the shard layer's Config.Expand for every kind of chunk. Letters are no entries of the write's own.
func Expand(chunk []byte, stamp uint64, out *shard.Entries) error {
	if len(chunk) > 0 && chunk[0] == postChunk {
		return nil
	}
	return graph.Expand(chunk, stamp, out)
}

// Delivered is the shard layer's Config.Delivered.
func (s *Service) Delivered(ctx context.Context, chunk []byte, stamp uint64) error {
	if len(chunk) == 0 || chunk[0] != postChunk {
		return s.touchChains(ctx, chunk)
	}
	var post protocol.Post
	if err := wire.Unmarshal(chunk[1:], &post); err != nil {
		return fmt.Errorf("reading the write log: %w", err)
	}
	return s.mail.Post(ctx, stamp, &post)
}

// change is a put or a delete.
type change struct {
	rdf.Quad
	put bool
	// inferred marks an inferred triple, which is given in the unnamed graph. A write has only such changes, or none.
	inferred bool
	// share numbers the write that made the change, among those that share one.
	share int
}

func changesOf(chunk []byte) (changes []change, err error) {
	err = graph.Changes(chunk, func(q rdf.Quad, put bool) {
		c := change{Quad: q, put: put, inferred: q.G == quadkey.InferredGraph}
		if c.inferred {
			c.G = ""
		}
		changes = append(changes, c)
	})
	return changes, err
}

// outbox gathers deliveries, and sends them on whenever it is full. Its first error stays.
type outbox struct {
	send       func([]*protocol.Delivery) error
	deliveries []*protocol.Delivery
	byID       map[uint64]*protocol.Delivery
	size       int
	err        error
}

func (o *outbox) addLetter(to *subscriber, letter *protocol.Letter) {
	d := o.delivery(to, proto.Size(letter)+4)
	d.Letters = append(d.Letters, letter)
}

func (o *outbox) addChange(to *subscriber, c change) {
	d := o.delivery(to, sizeOf(c.Quad)+8)
	if c.put {
		d.Quads = appendQuad(d.Quads, c.Quad)
	} else {
		d.Deleted = appendQuad(d.Deleted, c.Quad)
	}
}

func (o *outbox) delivery(to *subscriber, size int) *protocol.Delivery {
	if o.size >= postBytes {
		o.err = o.flush()
	}
	d := o.byID[to.id]
	if d == nil {
		if o.byID == nil {
			o.byID = map[uint64]*protocol.Delivery{}
		}
		d = &protocol.Delivery{Name: to.name, Id: to.id}
		o.byID[to.id], o.deliveries, size = d, append(o.deliveries, d), size+len(to.name)+16
	}
	o.size += size
	return d
}

func (o *outbox) flush() error {
	deliveries := o.deliveries
	o.deliveries, o.byID, o.size = nil, nil, 0
	if o.err != nil || len(deliveries) == 0 {
		return o.err
	}
	return o.send(deliveries)
}
