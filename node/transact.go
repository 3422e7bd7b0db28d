package node

import (
	"context"
	"errors"
	"iter"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/net/level"
	"github.com/triplemesh/triplemesh/internal/sparql/bulk"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// Committed is what a write has changed. It is the zero value if the write
// had nothing to put or delete, and in a swarm of level 1, which has no commits.
type Committed struct {
	// ID names the commit.
	ID string
	// Added and Removed count the quads that were absent and are present, and the other way round.
	Added, Removed int64
}

// set does nothing to nil.
func (c *Committed) set(done source.Committed) {
	if c != nil {
		*c = Committed{ID: nameOf(done.ID), Added: done.Added, Removed: done.Removed}
	}
}

func nameOf(id source.CommitID) string {
	if id == 0 {
		return ""
	}
	return id.String()
}

// Transact calls change, and commits what that puts and deletes, as if no other write had run meanwhile.
// The message may be empty. If change returns an error, nothing is written.
//
// Whenever another write alters what change has read, change is called again with a new Tx. So it should have
// no other effects, and it must not write through the Node, which could wait for the transaction itself.
func (n *Node) Transact(ctx context.Context, message string, change func(*Tx) error) (Committed, error) {
	if n.guest.client() != nil {
		return Committed{}, fault.Mark(ErrForbidden, errors.New("a guest of the swarm cannot run a transaction of its own; Update is one too"))
	}
	if err := n.require(level.Commits, "a transaction needs commits"); err != nil {
		return Committed{}, err
	}
	write, err := source.NewTransaction(n.store(""), message)
	if err != nil {
		return Committed{}, err
	}
	defer write.Abort()
	done, err := write.Run(ctx, nil, func() error {
		tx := &Tx{ctx: ctx, node: n, write: write}
		err := change(tx)
		if err == nil {
			err = tx.failure
		}
		if err != nil {
			return fault.Abandonment(err)
		}
		return nil
	})
	var committed Committed
	committed.set(done)
	return committed, err
}

// Tx is a transaction under way. It belongs to one goroutine, and ends when the function that was given it returns.
//
// All its reads see one commit, and none sees its own changes. A quad that it both puts and deletes ends up present.
type Tx struct {
	ctx   context.Context
	node  *Node
	write *source.Transaction
	// failure is that of a Put or a Delete, which may have taken some of its quads.
	failure error
}

// Get is Node.Get within the transaction.
func (tx *Tx) Get(pattern rdf.Pattern) iter.Seq2[rdf.Quad, error] {
	return func(yield func(rdf.Quad, error) bool) {
		from, err := tx.reads()
		if err != nil {
			yield(rdf.Quad{}, err)
			return
		}
		flatten(bulk.Batches(tx.ctx, from, source.ForPattern(pattern)))(yield)
	}
}

// Query is Node.Query within the transaction.
func (tx *Tx) Query(query string, options QueryOptions) (*Result, error) {
	if options.AsOf != "" {
		return nil, errOnlyThePresent
	}
	from, err := tx.reads()
	if err != nil {
		return nil, err
	}
	return tx.node.query(tx.ctx, fixedStore{tx.node.store(""), from}, query, options)
}

// reads returns a confirmed snapshot, so that no read has to be taken back from the caller.
func (tx *Tx) reads() (source.Snapshot, error) {
	from := tx.write.Reads()
	// In an outage, each read finds out whether it needs what is out of reach.
	if err := from.Confirm(tx.ctx); !errors.Is(err, ErrUnavailable) {
		return from, err
	}
	return from, nil
}

// Put adds quads. If it fails, so does the transaction.
func (tx *Tx) Put(quads ...rdf.Quad) error { return tx.note(tx.write.Put(tx.ctx, quads)) }

// Delete removes quads, spelled as they are stored. If it fails, so does the transaction.
func (tx *Tx) Delete(quads ...rdf.Quad) error { return tx.note(tx.write.Delete(tx.ctx, quads)) }

func (tx *Tx) note(err error) error {
	if tx.failure == nil {
		tx.failure = err
	}
	return err
}

// fixedStore always reads the same snapshot.
type fixedStore struct {
	source.Store
	snapshot source.Snapshot
}

func (s fixedStore) Read() source.Snapshot { return s.snapshot }
