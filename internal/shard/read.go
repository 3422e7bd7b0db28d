package shard

import (
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/base/readstats"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// readWindow bounds the shards asked in one round trip.
	readWindow = 1024
	// readAheadBytes bounds the output held for shards whose turn has not come.
	readAheadBytes = 8 << 20
	// askBytes bounds the spans and cuts sent in one round trip, beyond those of its first shard.
	askBytes = 8 << 20
)

// Session is a series of reads that see every write acknowledged before the
// session began. It checks each shard once. It is safe for concurrent use.
type Session struct {
	n       *Node
	mu      sync.Mutex
	checked map[uint64]reader
	// gaps is nil unless the session is stale.
	gaps *readstats.Gaps
}

// reader is a holder whose copy has passed the check. A restart may lose what
// the holder had merged but not synced, so the check holds for one boot.
type reader struct {
	holder int
	boot   uint64
}

// NewSession starts a session.
func (n *Node) NewSession() *Session { return &Session{n: n, checked: map[uint64]reader{}} }

// Cursor runs a program over a set, shard by shard. It belongs to one goroutine,
// and holds nothing at the holders between calls.
type Cursor struct {
	session *Session
	op      *protocol.Request
	stats   *readstats.Cost
	// sets wait to be cut into pieces.
	sets   []region.Set
	pieces []*piece
	// ends go with the outputs that Next last returned.
	ends [][]byte
	wait patience
}

// piece is what remains to be read of one shard.
type piece struct {
	shard *protocol.Shard
	set   region.Set
	// output is a page, which covers the keys below end.
	output, end []byte
	holder      int
	checked     *reader
	// pull lists the voters that the reader, in pullBoot, must merge to pass the check.
	pull     []*protocol.Holder
	pullBoot uint64
	stale    bool
	counted  bool
	// misses counts the holders that a stale read has tried in vain.
	misses int
}

// Read returns a cursor on the program's output for each set in turn. Within a
// set without cuts or zones the output is in key order. stats may be nil.
func (s *Session) Read(program []byte, stats *readstats.Cost, sets ...region.Set) *Cursor {
	if stats == nil {
		stats = &readstats.Cost{}
	}
	op := &protocol.Request{Op: &protocol.Request_Read{Read: &protocol.Read{Program: program}}}
	return &Cursor{session: s, op: op, stats: stats, sets: sets, wait: patience{n: s.n}}
}

// Entries visits the live entries of some spans, until visit returns false.
// An entry's key lasts only for the visit.
func (s *Session) Entries(ctx context.Context, spans region.Spans, visit func(store.Entry) bool) error {
	cursor := s.Read(nil, nil, region.Set{Spans: spans})
	for {
		outputs, err := cursor.Next(ctx)
		if len(outputs) == 0 {
			return err
		}
		for _, packed := range outputs {
			u := store.Unpack(packed)
			for u.Next() {
				if !spans.Contains(u.Key) {
					return errStrayEntry
				}
				if !visit(u.Entry) {
					return nil
				}
			}
			if u.Err() != nil {
				return u.Err()
			}
		}
	}
}

// Next returns the next outputs of the program, none of them empty, or none at the end.
func (c *Cursor) Next(ctx context.Context) ([][]byte, error) {
	for ; len(c.sets) > 0; c.sets = c.sets[1:] {
		pieces, err := c.cut(ctx, c.sets[0])
		if err != nil {
			return nil, err
		}
		c.pieces = append(c.pieces, pieces...)
	}
	for {
		var outputs [][]byte
		for c.ends = c.ends[:0]; len(c.pieces) > 0; {
			head := c.pieces[0]
			if len(head.output) > 0 {
				outputs, c.ends, head.output = append(outputs, head.output), append(c.ends, head.end), nil
			}
			if len(head.set.Spans) > 0 {
				break
			}
			c.pieces = c.pieces[1:]
		}
		if len(outputs) > 0 || len(c.pieces) == 0 {
			return outputs, nil
		}
		if err := c.round(ctx); err != nil {
			return nil, err
		}
	}
}

// End returns the key at which one of the outputs that Next last returned stops.
func (c *Cursor) End(output int) []byte { return c.ends[output] }

// StartAt, called before Next, leaves out the keys below one.
func (c *Cursor) StartAt(key []byte) {
	for i := range c.sets {
		c.sets[i].Spans = c.sets[i].Spans.From(key)
	}
}

func (c *Cursor) cut(ctx context.Context, set region.Set) ([]*piece, error) {
	n := c.session.n
	shards, err := n.Cover(ctx, set, c.stats)
	if c.session.gaps != nil && errors.Is(err, fault.ErrUnavailable) {
		c.session.gaps.Missing.Add(1)
		shards, err = n.withinReach(ctx, set), nil
	}
	pieces := make([]*piece, len(shards))
	for i, s := range shards {
		pieces[i] = &piece{shard: s, set: set.Within(s.Region), holder: n.nearest(s)}
	}
	return pieces, err
}

// nearest picks the holder to read from: this node, or else a living voter that
// depends on both the shard and this node, which spreads the load.
func (n *Node) nearest(s *protocol.Shard) int {
	if h := HolderIndex(s, n.self); h >= 0 {
		return h
	}
	voters := len(Voters(s))
	first := int((s.Id>>1 ^ n.boot) % uint64(voters))
	for i := range voters {
		if h := (first + i) % voters; n.alive(s.Holders[h].Peer) {
			return h
		}
	}
	return first
}

// due returns the pieces to ask about next. The first piece is always among them.
func (c *Cursor) due() []*piece {
	var due []*piece
	waiting, asked := 0, 0
	for _, p := range c.pieces[:min(len(c.pieces), readWindow)] {
		if waiting += len(p.output); len(p.output) == 0 && len(p.set.Spans) > 0 && asked < askBytes {
			due, asked = append(due, p), asked+p.set.Size()
		}
	}
	if waiting > readAheadBytes {
		due = due[:1]
	}
	c.session.mu.Lock()
	defer c.session.mu.Unlock()
	for _, p := range due {
		if r, ok := c.session.checked[p.shard.Id]; ok {
			p.holder, p.checked, p.pull = r.holder, &r, nil
		}
	}
	return due
}

// round asks each piece's reader for a page, and in the same round trip asks the
// other voters for the digests that check it.
func (c *Cursor) round(ctx context.Context) error {
	n, due := c.session.n, c.due()
	if c.session.gaps != nil {
		return c.staleRound(ctx, due)
	}
	shards := make([]*protocol.Shard, len(due))
	for i, p := range due {
		shards[i] = p.shard
	}
	c.stats.RoundTrips.Add(1)
	outcomes, err := n.ask(ctx, question{
		shards: shards, op: c.op, cancellable: true, sparing: true,
		part:   func(i, h int) *protocol.Part { return due[i].part(h) },
		enough: func(i int, o *outcome) bool { return n.heardEnough(due[i], o) },
	})
	if err != nil {
		return err
	}
	var failed []*outcome
	pages := 0
	for i, o := range outcomes {
		if cause := o.replies[due[i].holder].GetError(); cause != "" {
			return errors.New(cause)
		}
		if !c.absorb(due[i], o) {
			failed = append(failed, o)
		} else if due[i].checked != nil {
			pages++
		}
	}
	if err := c.wait.between(ctx, failed, len(failed)+pages); err != nil {
		return err
	}
	return c.recut(ctx)
}

func (p *piece) part(h int) *protocol.Part {
	switch {
	case h == p.holder:
		return &protocol.Part{Shard: p.shard.Id, Spans: p.set.Spans.Wire(), Cuts: p.set.Cuts, PullFrom: p.pull}
	case p.checked == nil && h < len(Voters(p.shard)):
		return &protocol.Part{Shard: p.shard.Id}
	default:
		return nil
	}
}

func (n *Node) heardEnough(p *piece, o *outcome) bool {
	r := o.replies[p.holder]
	switch {
	case o.decision() != nil:
		return true
	case r.awaited:
		return false
	case granted(r.Answer) && (p.checked != nil || p.pull != nil || o.vouchesFor(r.Answer)):
		return true
	default:
		return o.mostLive() && !n.awaitsAlive(o)
	}
}

// vouchesFor reports whether a majority of the voters have what the answer's holder has.
func (o *outcome) vouchesFor(a *protocol.Answer) bool {
	return o.most(func(other *protocol.Answer) bool { return isLive(other) && sameEntries(a, other) })
}

// absorb takes a piece's page if the reader is known to be up to date, and
// otherwise sets up the next try. It returns false if the shard's holders are in trouble.
func (c *Cursor) absorb(p *piece, o *outcome) bool {
	r := o.replies[p.holder]
	trusted, pulled := p.checked, p.pull != nil
	p.checked, p.pull = nil, nil
	switch {
	case !granted(r.Answer) || trusted != nil && trusted.boot != r.boot || pulled && p.pullBoot != r.boot:
		c.session.remember(p.shard, nil)
		p.stale = true
		if trusted != nil && o.decision() == nil {
			return true // the other holders were not asked
		}
		return false
	case trusted != nil:
	case pulled && !p.set.Covers(p.shard.Region):
	case pulled || o.vouchesFor(r.Answer):
		c.session.remember(p.shard, &reader{p.holder, r.boot})
	case o.mostLive():
		p.pull, p.pullBoot = o.witnessesAgainst(r.Answer), r.boot
		return true
	default:
		p.stale = true
		return false
	}
	p.checked = &reader{p.holder, r.boot}
	c.takePage(p, r.Answer)
	return true
}

func (c *Cursor) takePage(p *piece, r *protocol.Answer) {
	if p.output, p.end = r.Output, r.Resume; len(r.Resume) == 0 {
		p.end = p.set.Spans.Hull().Hi
	}
	p.set.Spans = p.set.Spans.From(p.end)
	c.stats.Entries.Add(int64(r.Visited))
	if !p.counted {
		p.counted = true
		c.stats.Shards.Add(1)
	}
}

func (s *Session) remember(shard *protocol.Shard, r *reader) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if delete(s.checked, shard.Id); r != nil {
		s.checked[shard.Id] = *r
	}
}

// witnessesAgainst returns voters that differ from the answer, enough to make a
// majority with those that agree.
func (o *outcome) witnessesAgainst(a *protocol.Answer) []*protocol.Holder {
	needed := majority(o.shard) - o.voters(func(other *protocol.Answer) bool { return isLive(other) && sameEntries(a, other) })
	var witnesses []*protocol.Holder
	for h, voter := range Voters(o.shard) {
		if other := o.replies[h].Answer; isLive(other) && !sameEntries(a, other) && len(witnesses) < needed {
			witnesses = append(witnesses, voter)
		}
	}
	return witnesses
}

// recut replaces each stale piece by pieces of the shards now known. A shard that
// is still current gets its next holder as the reader.
func (c *Cursor) recut(ctx context.Context) error {
	for i := 0; i < len(c.pieces); i++ {
		old := c.pieces[i]
		if !old.stale {
			continue
		}
		pieces, err := c.cut(ctx, old.set)
		if err != nil {
			return err
		}
		if len(pieces) == 1 && pieces[0].shard.Id == old.shard.Id {
			pieces[0].holder = (old.holder + 1) % len(old.shard.Holders)
		}
		c.pieces = slices.Replace(c.pieces, i, i+1, pieces...)
		i += len(pieces) - 1
	}
	return nil
}
