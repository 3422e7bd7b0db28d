package shard

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// auditWindow is the number of shards whose copies are read at once.
	auditWindow = 4
	// maxCopyOutput bounds the output of one copy. It has room for the largest entry.
	maxCopyOutput = 24 << 20
	// straggleAttempts is how often a copy that is not live yet is asked before it is left out.
	straggleAttempts = 20
	recountWindow    = 32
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
func (n *Node) ReadCopies(ctx context.Context, set region.Set, program []byte, visit func(Copies) error) error {
	todo, err := n.shares(ctx, set)
	if err != nil {
		return err
	}
	return n.readShares(ctx, todo, program, visit)
}

// ReadCopiesAt is ReadCopies for the keys of some entries.
func (n *Node) ReadCopiesAt(ctx context.Context, e *Entries, program []byte, visit func(Copies) error) error {
	parcels, err := n.address(ctx, e, 0)
	if err != nil {
		return err
	}
	todo := make([]Copies, len(parcels))
	for i, p := range parcels {
		todo[i] = Copies{Shard: p.shard, Set: region.Set{Cuts: p.shard.Region.Cuts}}
		for _, key := range p.keys() {
			todo[i].Set.Spans = append(todo[i].Set.Spans, region.Point(key))
		}
	}
	return n.readShares(ctx, todo, program, visit)
}

func (n *Node) shares(ctx context.Context, set region.Set) ([]Copies, error) {
	cover, err := n.Cover(ctx, set, nil)
	var shares []Copies
	for _, s := range cover {
		if share := set.Within(s.Region); len(share.Spans) > 0 {
			shares = append(shares, Copies{Shard: s, Set: share})
		}
	}
	return shares, err
}

func (n *Node) readShares(ctx context.Context, todo []Copies, program []byte, visit func(Copies) error) error {
	op := &protocol.Request_Read{Read: &protocol.Read{Program: program}}
	for wait := (patience{n: n}); len(todo) > 0; {
		var failed []*outcome
		var again []region.Set
		for shared := range slices.Chunk(todo, auditWindow) {
			window := slices.Clone(shared) // so that the outputs go with it
			outcomes := make([]*outcome, len(window))
			run.Each(n.Runtime, len(window), auditWindow, func(i int) { outcomes[i] = n.readHolders(ctx, &window[i], op) })
			for i, o := range outcomes {
				straggles := slices.ContainsFunc(o.replies, func(r reply) bool { return r.Answer != nil && r.Standing != live })
				switch {
				case ctx.Err() != nil:
					return ctx.Err()
				case slices.ContainsFunc(o.replies, func(r reply) bool { return errors.Is(r.err, ErrTooMuch) }):
					return ErrTooMuch
				case o.decision() != nil || !o.mostLive() || straggles && wait.attempts < straggleAttempts:
					failed, again = append(failed, o), append(again, window[i].Set)
				default:
					if err := visit(window[i]); err != nil {
						return err
					}
				}
			}
		}
		if err := wait.between(ctx, failed, len(todo)); err != nil {
			return err
		}
		todo = nil
		for _, set := range again {
			shares, err := n.shares(ctx, set)
			if err != nil {
				return err
			}
			todo = append(todo, shares...)
		}
	}
	return nil
}

func (n *Node) readHolders(ctx context.Context, c *Copies, op *protocol.Request_Read) *outcome {
	holders := c.Shard.Holders
	o := &outcome{c.Shard, make([]reply, len(holders))}
	c.Outputs = make([]CopyOutput, len(holders))
	run.Each(n.Runtime, len(holders), len(holders), func(h int) {
		r, out := &o.replies[h], &c.Outputs[h]
		if r.Answer, r.err = n.readCopy(ctx, c, holders[h], op, out); r.err != nil {
			*out = CopyOutput{Err: r.err}
		} else if r.Standing != live {
			*out = CopyOutput{Err: errNoCopy}
		}
	})
	return o
}

// readCopy returns the last answer.
func (n *Node) readCopy(ctx context.Context, c *Copies, holder *protocol.Holder, op *protocol.Request_Read, out *CopyOutput) (*protocol.Answer, error) {
	if !n.alive(holder.Peer) {
		return nil, errors.New("it does not answer")
	}
	for spans, size := c.Set.Spans, 0; ; {
		resp, err := n.Call(ctx, holder.Peer, &protocol.Request{
			Incarnation: holder.Incarnation, Op: op, Parts: []*protocol.Part{{Shard: c.Shard.Id, Spans: spans.Wire(), Cuts: c.Set.Cuts}},
		})
		if err != nil {
			return nil, err
		}
		a := resp.Answers[0]
		if a.Error != "" {
			return nil, errors.New(a.Error)
		}
		if size += len(a.Output); size > maxCopyOutput {
			return nil, ErrTooMuch
		}
		out.Pages, out.Floor = append(out.Pages, a.Output), a.Floor
		if spans = spans.From(a.Resume); len(a.Resume) == 0 || len(spans) == 0 {
			return a, nil
		}
	}
}

// ScanVersions is ScanAll with the tombstones too.
func (r *Reading) ScanVersions(visit func(store.Entry)) {
	for i := 0; i < len(r.Spans) && r.resume == nil; i++ {
		r.scan(r.Spans[i], true, visit)
	}
}

// IsCommitRecord reports whether a key is that of a write's commit record, which is live until the write has finished.
func IsCommitRecord(key []byte) bool {
	write := logKeyOf(key)
	return write != nil && key[0] == LogSpace && bytes.Equal(key, suffixed(write, valueSuffix))
}

// Restore gives entries, with the versions they have, to all their living holders.
// stamp is a reading of the clock from before the entries were read: a holder that
// may since have collected a later tombstone refuses them.
func (n *Node) Restore(ctx context.Context, entries []store.Entry, stamp uint64) error {
	byKey := func(a, b store.Entry) int { return bytes.Compare(a.Key, b.Key) }
	entries = slices.SortedFunc(slices.Values(entries), func(a, b store.Entry) int {
		return cmp.Or(byKey(a, b), cmp.Compare(b.Version, a.Version))
	})
	a := addresser{n: n}
	for _, e := range slices.CompactFunc(entries, func(a, b store.Entry) bool { return byKey(a, b) == 0 }) {
		if err := a.add(ctx, e); err != nil {
			return err
		}
	}
	return n.deliver(ctx, a.take(), stamp, true)
}

// Recount has the living holders of some shards correct their tallies from their disks.
func (n *Node) Recount(ctx context.Context, shards []*protocol.Shard) error {
	op := &protocol.Request{Op: &protocol.Request_Probe{Probe: &protocol.Probe{Recount: true}}}
	for window := range slices.Chunk(shards, recountWindow) {
		_, err := n.ask(ctx, question{shards: window, op: op, enough: func(_ int, o *outcome) bool { return !n.awaitsAlive(o) }})
		if err != nil {
			return err
		}
	}
	return nil
}

func (n *Node) serveProbe(parts []*protocol.Part, probe *protocol.Probe) ([]*protocol.Answer, error) {
	if err := n.hearClock(probe.GetClock(), maxNudge); err != nil {
		return nil, err
	}
	answers, copies, err := n.standings(parts, probe.GetTally())
	for _, c := range copies {
		if c != nil && probe.GetRecount() {
			err = errors.Join(err, n.recount(c))
		}
	}
	if err == nil && probe.GetTrail() {
		n.addTrails(answers, copies)
	}
	if err == nil && probe.GetTally() {
		err = errors.Join(n.digestBelow(parts, answers, copies), n.syncMerged())
	}
	return answers, err
}

func (n *Node) recount(c *held) error {
	n.writing.Lock()
	n.mu.Lock()
	if c.standing == live {
		c.tally, c.unswept = nil, nil
	}
	n.mu.Unlock()
	n.writing.Unlock()
	return n.count(c)
}

// Finish decides a write that this node began and may have left undecided, and
// delivers it if it was committed. key is what the write's Deciding was given.
func (n *Node) Finish(ctx context.Context, key []byte) error {
	return n.finish(ctx, &leftover{key: key})
}
