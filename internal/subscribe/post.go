package subscribe

import (
	"context"
	"fmt"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/base/wire"
	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/index/writing"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

// postBytes is the size at which a Post ends.
const postBytes = 1 << 20

// PostLetters implements writing.Subscriptions.
func (s *Service) PostLetters(ctx context.Context, chunk shard.Chunk) error {
	var post protocol.Post
	if err := wire.Unmarshal(chunk.Bytes[1:], &post); err != nil {
		return fmt.Errorf("reading the write log: %w", err)
	}
	// In the log, a letter has the number of its commit within the write.
	for _, d := range post.Deliveries {
		for _, letter := range d.Letters {
			letter.Commit += chunk.Commit
		}
	}
	return s.mail.Post(ctx, chunk.Stamp, &post)
}

// change is a put or a delete.
type change struct {
	rdf.Quad
	put bool
	// inferred marks an inferred triple, which is given in the unnamed graph. A write has only such changes, or none.
	inferred bool
	// share numbers the write that made the change, among those that share one.
	share int
	// commit is 0 at level 1, and until the write has committed.
	commit uint64
}

func changesOf(chunk []byte) (changes []change, err error) {
	err = writing.Changes(chunk, func(q rdf.Quad, put bool) {
		c := change{Quad: q, put: put, inferred: q.G == quadkey.InferredGraph}
		if c.inferred {
			c.G = ""
		}
		changes = append(changes, c)
	})
	return changes, err
}

// postBuffer gathers deliveries, and sends them on whenever it is full. Its first error stays.
type postBuffer struct {
	send       func([]*protocol.Delivery) error
	deliveries []*protocol.Delivery
	byID       map[uint64]*protocol.Delivery
	size       int
	err        error
}

func (o *postBuffer) addLetter(to *subscriber, letter *protocol.Letter) {
	d := o.delivery(to, proto.Size(letter)+4)
	d.Letters = append(d.Letters, letter)
}

// addChange tells a chain of a change. From level 2 on its commit is enough.
func (o *postBuffer) addChange(to *subscriber, c change) {
	if c.commit == 0 {
		o.addQuad(to, c)
		return
	}
	d := o.delivery(to, 0)
	d.Commit = max(d.Commit, c.commit)
}

func (o *postBuffer) delivery(to *subscriber, size int) *protocol.Delivery {
	if o.size >= postBytes {
		o.err = o.flush()
	}
	d := o.byID[to.Id]
	if d == nil {
		if o.byID == nil {
			o.byID = map[uint64]*protocol.Delivery{}
		}
		d = &protocol.Delivery{Name: to.Name, Id: to.Id, Office: to.Office}
		o.byID[to.Id], o.deliveries, size = d, append(o.deliveries, d), size+len(to.Name)+16
	}
	o.size += size
	return d
}

func (o *postBuffer) flush() error {
	deliveries := o.deliveries
	o.deliveries, o.byID, o.size = nil, nil, 0
	if o.err != nil || len(deliveries) == 0 {
		return o.err
	}
	return o.send(deliveries)
}
