package read

import (
	"bytes"
	"context"
	"errors"
	"slices"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/base/readstats"
	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/shard/quorum"
	"github.com/triplemesh/triplemesh/internal/shard/route"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// readWindow bounds the shards asked in one round trip.
	readWindow = 1024
	// leastWindow is what that shrinks to at most, while pages fill up before the holders get to all the shards.
	leastWindow = 32
	// readAheadBytes bounds the output held for shards whose turn has not come.
	readAheadBytes = 8 << 20
	// askBytes bounds the spans and cuts sent in one round trip, beyond those of its first shard.
	askBytes = 8 << 20
	// leastSpread is the fewest shards whose work gains by being shared among their holders.
	leastSpread = 32
	// With leastDelegates other holders, asking about all the shards and checking the answers is this node's fair share of such work.
	leastDelegates = 4
	// maxWatched bounds the spans in which a voter that does not read is asked to wait for writes.
	maxWatched = 8
)

// Cursor runs a program over a set, shard by shard. It belongs to one goroutine,
// and holds nothing at the holders between calls.
type Cursor struct {
	session *Session
	moment  *moment
	program []byte
	stats   *readstats.Cost
	// sets wait to be cut into pieces.
	sets   []region.Set
	pieces []*piece
	// ends go with the outputs that Next last returned.
	ends [][]byte
	wait route.Retry
	// window is how many pieces the next round asks about.
	window int
	// spreads says that this node is not preferred as the reader of many shards.
	spreads bool
	// follows says that the cursor only looks up what another has found, so that the snapshot cannot be too old for it.
	follows bool
	begun   bool
	// changedAfter is as in protocol.Read.
	changedAfter uint64
}

// piece is what remains to be read of one shard.
type piece struct {
	shard *protocol.Shard
	set   region.Set
	// output is a page, which covers the keys below end.
	output, end []byte
	holder      int
	checked     *checkedHolder
	// pull lists the voters that the reader, in pullBoot, must merge to pass the check.
	pull     []*protocol.Holder
	pullBoot uint64
	stale    bool
	counted  bool
	// misses counts the holders that a stale read has tried in vain, and blocked the rounds that an intent has held up.
	misses, blocked int
	// timely says that the snapshot has been found recent enough for all the piece's keys.
	timely bool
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
	if err := c.begin(ctx); err != nil {
		return nil, err
	}
	for {
		var outputs [][]byte
		timely := c.isTimely(c.pieces)
		for c.ends = c.ends[:0]; timely && len(c.pieces) > 0; {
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

// Spread, called before Next, is for a program that does much work for little output. If there are
// many shards, each is then read at a holder of its own, even where this node has a copy.
func (c *Cursor) Spread() { c.spreads = true }

// SetProgram changes the program for the pages that have yet to be asked for.
func (c *Cursor) SetProgram(program []byte) { c.program = program }

// OnlyChangesAfter, called before Next, says that the program looks only at the keys that have a version above a stamp.
func (c *Cursor) OnlyChangesAfter(stamp uint64) { c.changedAfter = stamp }

// Follow, called before Next, says that the cursor only looks up what the session has found already.
func (c *Cursor) Follow() { c.follows = true }

func (c *Cursor) request(snapshot *protocol.Snapshot) *protocol.Request {
	return &protocol.Request{Op: &protocol.Request_Read{Read: &protocol.Read{Program: c.program, Snapshot: snapshot, ChangedAfter: c.changedAfter}}}
}

func (c *Cursor) cut(ctx context.Context, set region.Set) ([]*piece, error) {
	rd := c.session.reader
	shards, err := rd.Router.Cover(ctx, set, c.stats)
	if c.session.gaps != nil && errors.Is(err, fault.ErrUnavailable) {
		c.session.gaps.Missing.Add(1)
		shards, err = rd.Router.WithinReach(ctx, set), nil
	}
	pieces := make([]*piece, len(shards))
	spreads := c.spreads && len(shards) >= leastSpread
	delegates := spreads && rd.otherVoters(shards[:leastSpread]) >= leastDelegates
	for i, s := range shards {
		pieces[i] = &piece{shard: s, set: set.Within(s.Region)}
		if spreads {
			pieces[i].holder = rd.livingVoter(s, delegates)
		} else {
			pieces[i].holder = rd.nearest(s)
		}
	}
	return pieces, err
}

// otherVoters counts the peers, other than this node, that vote on some shards.
func (rd *Reader) otherVoters(shards []*protocol.Shard) int {
	peers := map[string]bool{rd.Peer: true}
	for _, s := range shards {
		for _, voter := range meta.Voters(s) {
			peers[voter.Peer] = true
		}
	}
	return len(peers) - 1
}

// nearest picks the holder to read from: this node, if it is one, or else a voter at its site.
func (rd *Reader) nearest(s *protocol.Shard) int {
	if h := meta.HolderIndex(s, rd.Self); h >= 0 {
		return h
	}
	first, voters := rd.livingVoter(s, false), meta.Voters(s)
	for i := range voters {
		if h := (first + i) % len(voters); rd.Calls.IsNear(voters[h].Peer) && rd.Alive(voters[h].Peer) {
			return h
		}
	}
	return first
}

// livingVoter picks one that depends on both the shard and this node, which spreads the load. With elsewhere, this node is the last choice.
func (rd *Reader) livingVoter(s *protocol.Shard, elsewhere bool) int {
	voters, own := len(meta.Voters(s)), meta.HolderIndex(s, rd.Self)
	choice, skipsOwn := s.Id>>1^rd.Boot, elsewhere && own >= 0 && own < voters && voters > 1
	from, choices := 0, voters
	if skipsOwn {
		from, choices = own+1, voters-1
	}
	first := int(choice % uint64(choices))
	for i := range choices {
		if h := (from + (first+i)%choices) % voters; rd.Alive(s.Holders[h].Peer) {
			return h
		}
	}
	if skipsOwn {
		return own
	}
	return first
}

// due returns the pieces to ask about next. The first piece is always among them.
func (c *Cursor) due() []*piece {
	var due []*piece
	waiting, asked := 0, 0
	for _, p := range c.pieces[:min(len(c.pieces), c.window)] {
		waiting += len(p.output)
		if len(p.output) == 0 && len(p.set.Spans) > 0 && asked < askBytes {
			due, asked = append(due, p), asked+p.set.Size()
		}
	}
	if waiting > readAheadBytes {
		due = due[:1]
	}
	c.session.mu.Lock()
	defer c.session.mu.Unlock()
	for _, p := range due {
		if r, ok := c.moment.checked[p.shard.Id]; ok {
			p.holder, p.checked, p.pull = r.holder, &r, nil
		}
	}
	return due
}

// round asks each piece's reader for a page, and in the same round trip asks the
// other voters for the digests that check it.
func (c *Cursor) round(ctx context.Context) error {
	rd, due := c.session.reader, c.due()
	if c.session.gaps != nil {
		return c.staleRound(ctx, due)
	}
	shards := make([]*protocol.Shard, len(due))
	for i, p := range due {
		shards[i] = p.shard
	}
	c.stats.RoundTrips.Add(1)
	snapshot := c.snapshotFor(due)
	results, err := rd.Calls.Ask(ctx, quorum.Question{
		Shards: shards, Op: c.request(snapshot), Cancellable: true, Thrifty: true,
		Part:   func(i, h int) *protocol.Part { return due[i].part(h) },
		Enough: func(i int, o *quorum.Result) bool { return rd.heardEnough(due[i], o) },
	})
	if err != nil {
		return err
	}
	if again, err := c.judgeSnapshot(snapshot, due, results); again || err != nil {
		return err
	}
	var failed []*quorum.Result
	pages, untouched := 0, 0
	for i, o := range results {
		if cause := o.Replies[due[i].holder].GetError(); cause != "" {
			return errors.New(cause)
		}
		if resume := o.Replies[due[i].holder].GetResume(); bytes.Equal(resume, due[i].set.Spans[0].Lo) {
			untouched++
		}
		if !c.absorb(due[i], o) {
			failed = append(failed, o)
			if err := due[i].noteBlocked(o); err != nil {
				return err
			}
		} else if due[i].checked != nil {
			pages++
		}
	}
	c.adjustWindow(len(due), untouched)
	if err := c.wait.Between(ctx, failed, len(failed)+pages); err != nil {
		return err
	}
	return c.recut(ctx)
}

// adjustWindow keeps a read with much output from asking about the same shards in vain, round after round.
func (c *Cursor) adjustWindow(asked, untouched int) {
	if untouched > 0 {
		c.window = asked - untouched
	}
	c.window = min(max(2*c.window, leastWindow), readWindow)
}

func (p *piece) part(h int) *protocol.Part {
	switch {
	case h == p.holder:
		return &protocol.Part{Shard: p.shard.Id, Spans: p.set.Spans.Wire(), Cuts: p.set.Cuts, PullFrom: p.pull}
	case p.checked == nil && h < len(meta.Voters(p.shard)):
		return &protocol.Part{Shard: p.shard.Id, Watched: p.set.Spans.Coarsen(maxWatched).Wire()}
	default:
		return nil
	}
}

func (rd *Reader) heardEnough(p *piece, o *quorum.Result) bool {
	r := o.Replies[p.holder]
	switch {
	case o.Decision() != nil:
		return true
	case r.Awaited:
		return false
	case meta.Granted(r.Answer) && (p.checked != nil || p.pull != nil || o.Vouches(r.Answer)):
		return true
	default:
		return o.MostLive() && !rd.Calls.AwaitsAlive(o)
	}
}

// absorb takes a piece's page if the reader is known to be up to date, and
// otherwise sets up the next try. It returns false if the shard's holders are in trouble.
func (c *Cursor) absorb(p *piece, o *quorum.Result) bool {
	r := o.Replies[p.holder]
	trusted, pulled := p.checked, p.pull != nil
	p.checked, p.pull = nil, nil
	switch {
	case !meta.Granted(r.Answer) || trusted != nil && trusted.boot != r.Boot || pulled && p.pullBoot != r.Boot:
		c.remember(p.shard, nil)
		p.stale = true
		if trusted != nil && o.Decision() == nil {
			return true // the other holders were not asked
		}
		return false
	case trusted != nil:
	case pulled && (c.changedAfter != 0 || !p.set.Covers(p.shard.Region)):
	case pulled || o.Vouches(r.Answer):
		if c.holdsForAllKeys(o) {
			c.remember(p.shard, &checkedHolder{p.holder, r.Boot})
		}
	case o.Most(meta.Granted):
		p.pull, p.pullBoot = o.Dissenters(r.Answer), r.Boot
		return true
	default:
		p.stale = true
		return false
	}
	p.checked, p.timely = &checkedHolder{p.holder, r.Boot}, true
	c.takePage(p, r.Answer)
	return true
}

func (c *Cursor) takePage(p *piece, r *protocol.Answer) {
	p.output, p.end = r.Output, r.Resume
	if len(r.Resume) == 0 {
		p.end = p.set.Spans.Hull().Hi
	}
	p.set.Spans = p.set.Spans.From(p.end)
	c.stats.Entries.Add(int64(r.Visited))
	if !p.counted {
		p.counted = true
		c.stats.Shards.Add(1)
	}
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
		for _, p := range pieces {
			p.timely, p.blocked = old.timely, old.blocked
		}
		if len(pieces) == 1 && pieces[0].shard.Id == old.shard.Id {
			pieces[0].holder = (old.holder + 1) % len(old.shard.Holders)
		}
		c.pieces = slices.Replace(c.pieces, i, i+1, pieces...)
		i += len(pieces) - 1
	}
	return nil
}
