package node

import (
	"context"
	"errors"

	"github.com/triplemesh/triplemesh/internal/sparql/bulk"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/rdf"
)

// FoldRows puts all that the store has into segments.
func FoldRows(n *Node) error {
	_, err := n.member.Store.Fold(store.WhenAny, func() error { return nil })
	return err
}

// CloseWithQueued closes a node while a write waits in its queue.
func CloseWithQueued(ctx context.Context, n *Node, message string, quads ...rdf.Quad) error {
	n.member.Shards.Stop()
	_, err := bulk.Apply(ctx, n.member.Outbox, bulk.Options{Message: message}, func(change *bulk.Change) error { return change.Put(ctx, quads) })
	err = errors.Join(err, n.Close())
	if waiting, _ := n.member.Outbox.Waiting(); err == nil && waiting != 1 {
		return errors.New("the write has not stayed in the queue")
	}
	return err
}
