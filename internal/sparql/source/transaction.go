package source

import (
	"context"

	"github.com/triplemesh/triplemesh/internal/base/fault"
)

// Transaction is a Write that runs again for as long as other writes overtake it. It must end in Abort, also after Run.
type Transaction struct {
	Write
	// reads is nil until the owner asks for it.
	reads   Snapshot
	release func()
}

// NewTransaction starts a write with a message, which may be empty.
func NewTransaction(store Store, message string) (*Transaction, error) {
	if err := CheckMessage(message); err != nil {
		return nil, fault.Abandonment(err)
	}
	t := &Transaction{Write: store.Write()}
	t.Describe(message)
	return t, nil
}

// Reads is that of the Write, hurried and held. A write that never calls it can share its round trips, and is never overtaken.
func (t *Transaction) Reads() Snapshot {
	if t.reads == nil {
		t.reads = t.Write.Reads()
		t.reads.Hurry()
		t.release = t.reads.Hold()
	}
	return t.reads
}

// Run commits the changes that attempt makes, with those that were kept before. attempt must pass on the errors of its reads.
func (t *Transaction) Run(ctx context.Context, progress func(done, total int64), attempt func() error) (Committed, error) {
	for {
		err := attempt()
		if err == nil {
			err = t.Commit(ctx, progress)
		}
		switch {
		case err == nil:
			return t.Committed(), nil
		case !fault.MayRestart(err) || t.reads == nil:
			return Committed{}, err
		case ctx.Err() != nil:
			return Committed{}, fault.Refusal(ctx.Err())
		}
		if err := t.Restart(ctx); err != nil {
			return Committed{}, fault.Refusal(err)
		}
	}
}

// Abort is that of the Write, and lets go of the state that was read.
func (t *Transaction) Abort() {
	t.Write.Abort()
	if t.release != nil {
		t.release()
	}
}
