package read

import (
	"context"
	"errors"
	"slices"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/shard/batch"
	"github.com/triplemesh/triplemesh/internal/shard/copies"
	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/shard/quorum"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// auditWindow is the number of shards whose copies are read at once.
	auditWindow = 4
	// maxCopyOutput bounds the output of one copy. It has room for the largest entry.
	maxCopyOutput = 24 << 20
	// straggleAttempts is how often a copy that is not live yet is asked before it is left out.
	straggleAttempts = 20
)

// ErrTooMuch means that a program gave more output than ReadCopies holds.
var ErrTooMuch = errors.New("a copy gave more output than there is room for")

// Copies is a program's output on a set, at each holder of the shard that has it.
type Copies struct {
	Shard *protocol.Shard
	Set   region.Set
	// Outputs are in the order of Shard.Holders. A majority of the voters' have no Err.
	Outputs []CopyOutput
}

// CopyOutput is what one holder gave.
type CopyOutput struct {
	Pages [][]byte
	// Floor is the stamp below which the copy may have collected tombstones.
	Floor uint64
	Err   error
}

// ReadCopies runs a program on every copy of a set, with no copy brought up to date first.
// It visits each key once, though shards move meanwhile.
func (rd *Reader) ReadCopies(ctx context.Context, set region.Set, program []byte, visit func(Copies) error) error {
	todo, err := rd.shares(ctx, set)
	if err != nil {
		return err
	}
	return rd.readShares(ctx, todo, program, visit)
}

// ReadCopiesAt is ReadCopies for the keys of some entries.
func (rd *Reader) ReadCopiesAt(ctx context.Context, e *batch.Entries, program []byte, visit func(Copies) error) error {
	parcels, err := rd.Sender.Address(ctx, e, 0)
	if err != nil {
		return err
	}
	todo := make([]Copies, len(parcels))
	for i, p := range parcels {
		todo[i] = Copies{Shard: p.Shard, Set: region.Set{Cuts: p.Shard.Region.Cuts}}
		for _, key := range p.Keys() {
			todo[i].Set.Spans = append(todo[i].Set.Spans, region.Point(key))
		}
	}
	return rd.readShares(ctx, todo, program, visit)
}

func (rd *Reader) shares(ctx context.Context, set region.Set) ([]Copies, error) {
	cover, err := rd.Router.Cover(ctx, set, nil)
	var shares []Copies
	for _, s := range cover {
		if share := set.Within(s.Region); len(share.Spans) > 0 {
			shares = append(shares, Copies{Shard: s, Set: share})
		}
	}
	return shares, err
}

func (rd *Reader) readShares(ctx context.Context, todo []Copies, program []byte, visit func(Copies) error) error {
	op := &protocol.Request_Read{Read: &protocol.Read{Program: program, Snapshot: &protocol.Snapshot{}}}
	for wait := rd.Router.NewRetry(); len(todo) > 0; {
		var failed []*quorum.Result
		var again []region.Set
		for shared := range slices.Chunk(todo, auditWindow) {
			window := slices.Clone(shared) // so that the outputs go with it
			results := make([]*quorum.Result, len(window))
			run.Each(rd.Runtime, len(window), auditWindow, func(i int) { results[i] = rd.readHolders(ctx, &window[i], op) })
			for i, o := range results {
				straggles := slices.ContainsFunc(o.Replies, func(r quorum.Reply) bool { return r.Answer != nil && r.Standing != meta.Live })
				switch {
				case ctx.Err() != nil:
					return ctx.Err()
				case slices.ContainsFunc(o.Replies, func(r quorum.Reply) bool { return errors.Is(r.Err, ErrTooMuch) }):
					return ErrTooMuch
				case o.Decision() != nil || !o.MostLive() || straggles && wait.Attempts() < straggleAttempts:
					failed, again = append(failed, o), append(again, window[i].Set)
				default:
					if err := visit(window[i]); err != nil {
						return err
					}
				}
			}
		}
		if err := wait.Between(ctx, failed, len(todo)); err != nil {
			return err
		}
		todo = nil
		for _, set := range again {
			shares, err := rd.shares(ctx, set)
			if err != nil {
				return err
			}
			todo = append(todo, shares...)
		}
	}
	return nil
}

func (rd *Reader) readHolders(ctx context.Context, c *Copies, op *protocol.Request_Read) *quorum.Result {
	holders := c.Shard.Holders
	o := quorum.Unanswered(c.Shard)
	c.Outputs = make([]CopyOutput, len(holders))
	run.Each(rd.Runtime, len(holders), len(holders), func(h int) {
		r, out := &o.Replies[h], &c.Outputs[h]
		r.Answer, r.Err = rd.readCopy(ctx, c, holders[h], op, out)
		if r.Err != nil {
			*out = CopyOutput{Err: r.Err}
		} else if r.Standing != meta.Live {
			*out = CopyOutput{Err: copies.ErrNoCopy}
		}
	})
	return o
}

// readCopy returns the last answer.
func (rd *Reader) readCopy(ctx context.Context, c *Copies, holder *protocol.Holder, op *protocol.Request_Read, out *CopyOutput) (*protocol.Answer, error) {
	if !rd.Alive(holder.Peer) {
		return nil, errors.New("it does not answer")
	}
	for spans, size := c.Set.Spans, 0; ; {
		resp, err := rd.Calls.Call(ctx, holder.Peer, &protocol.Request{
			Incarnation: holder.Incarnation, Op: op, Parts: []*protocol.Part{{Shard: c.Shard.Id, Spans: spans.Wire(), Cuts: c.Set.Cuts}},
		})
		if err != nil {
			return nil, err
		}
		a := resp.Answers[0]
		if a.Error != "" {
			return nil, errors.New(a.Error)
		}
		size += len(a.Output)
		if size > maxCopyOutput {
			return nil, ErrTooMuch
		}
		out.Pages, out.Floor = append(out.Pages, a.Output), a.Floor
		spans = spans.From(a.Resume)
		if len(a.Resume) == 0 || len(spans) == 0 {
			return a, nil
		}
	}
}
