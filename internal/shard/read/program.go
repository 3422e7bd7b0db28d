package read

import (
	"bytes"

	"github.com/triplemesh/triplemesh/internal/shard/copies"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// A Read call ends at whichever comes first, so its memory and time are bounded.
const (
	pageBytes = 1 << 20
	pageKeys  = 1 << 20
)

// Program runs at a holder, on parts of one Read call in turn. A large call is shared among several.
type Program func(r *Reading) error

// Reading is a program's access to one part, in a pinned view of the store.
type Reading struct {
	// Spans are the keys wanted, all within Region.
	Spans  region.Spans
	Region *protocol.Region
	// Generation is the shard's.
	Generation uint64
	// At, unless 0, is the stamp whose state is read. Dated says that the shard has changed since, so that Tally tells nothing of it.
	At    uint64
	Dated bool
	// Floor is the copy's, if At is not 0. Versions that ended below it may be gone.
	Floor uint64
	// Whole says that they are all of the shard, which Tally sums up.
	// Uncut says that they are narrowed by no cuts but the shard's.
	Whole, Uncut bool
	Tally        *protocol.Tally
	// Output goes to the caller.
	Output []byte

	page *page
	// newest is a stamp that no version of the copy is above.
	newest  uint64
	cuts    region.Fence
	resume  []byte
	visited uint64
}

// page is one lane's view, and what the part in hand may use of the call's budget.
type page struct {
	call        *readCall
	view        *store.View
	bytes, keys int
	effort      int
	err         error
}

// checkKeys is how many keys of a part are read between calls to check.
const checkKeys = 256

func (p *page) check() {
	p.fail(p.call.ctx.Err())
	p.spend(checkKeys)
}

// spend counts work, and finds the lane a companion when it comes to enough.
func (p *page) spend(effort int) {
	if p.effort < laneEffort {
		p.effort += effort
		if p.effort >= laneEffort {
			p.call.recruit()
		}
	}
}

func (p *page) fail(err error) {
	if p.err == nil {
		p.err = err
	}
}

func (r *Reading) full() bool {
	p := r.page
	return len(r.Output) >= p.bytes || p.keys <= 0 || p.err != nil
}

// Abandoned reports whether the call has failed or its caller has gone. Scans find that out by themselves.
func (r *Reading) Abandoned() bool {
	r.page.fail(r.page.call.ctx.Err())
	return r.page.err != nil
}

// Pause ends the call before the next entry. The caller may ask for more from there.
func (r *Reading) Pause() { r.page.keys = 0 }

// SkipTo, called during a visit, makes the scan go on from a higher key.
func (r *Reading) SkipTo(key []byte) { r.page.view.SkipTo(key) }

// ResumePast keeps the next call from starting among the keys with a prefix, unless that is empty.
func (r *Reading) ResumePast(prefix []byte) {
	if len(prefix) > 0 && bytes.HasPrefix(r.resume, prefix) {
		r.resume = region.Prefix(prefix).Hi
	}
}

// Scan visits a span's live entries. It returns false if the call ended first,
// and the program must then return. An entry's bytes last only for the visit.
func (r *Reading) Scan(span region.Span, visit func(store.Entry)) bool {
	p := r.page
	p.fail(p.view.Scan(span, r.cuts, func(e store.Entry) bool {
		if r.full() {
			r.resume = bytes.Clone(e.Key)
			return false
		}
		r.count()
		if e.Version.Live() {
			visit(e)
		}
		return true
	}))
	return r.resume == nil && r.page.err == nil
}

// ScanAll is Scan over every span.
func (r *Reading) ScanAll(visit func(store.Entry)) {
	for _, span := range r.Spans {
		if !r.Scan(span, visit) {
			return
		}
	}
}

// Peek visits a span's live entries until visit returns false, even if the call's budget is spent.
func (r *Reading) Peek(span region.Span, visit func(store.Entry) bool) {
	r.page.fail(r.page.view.Scan(span, r.cuts, func(e store.Entry) bool {
		r.count()
		return r.page.err == nil && (!e.Version.Live() || visit(e))
	}))
}

// count charges for a key.
func (r *Reading) count() {
	r.page.keys--
	r.visited++
	if r.visited%checkKeys == 0 {
		r.page.check()
	}
}

// packEntries is the program of a Read that names none.
func packEntries(r *Reading) error {
	var packer store.Packer
	r.ScanAll(func(e store.Entry) {
		packer.Add(e)
		r.Output = packer.Bytes
	})
	return nil
}

func (p *page) run(program Program, part *protocol.Part, c *copies.Copy, answer *protocol.Answer) error {
	set, err := c.Wanted(part)
	if err != nil || len(set.Spans) == 0 {
		return err
	}
	r := &Reading{
		Spans: set.Spans, Region: c.Shard.Region, Generation: c.Shard.Generation, Whole: set.Covers(c.Shard.Region), Tally: answer.Tally,
		Uncut: len(set.Cuts) == len(c.Shard.Region.Cuts), page: p, newest: store.MaxStamp, cuts: region.NewFence(set.Cuts),
	}
	if err := p.turnTo(r, c, set, answer); err != nil {
		return err
	}
	keys := int(p.call.keys.Load())
	p.bytes, p.keys = int(p.call.bytes.Load()), keys
	if r.full() {
		answer.Resume = set.Spans[0].Lo
		return p.err
	}
	c.CountRead()
	p.view.Confine(set.Spans.Hull())
	if err := program(r); err != nil {
		answer.Error = err.Error()
	}
	p.call.bytes.Add(int64(-len(r.Output)))
	p.call.keys.Add(int64(p.keys - keys))
	if p.call.account.Charge(p.call.ctx, int64(len(r.Output))) != nil {
		// The output is made already, but no more will be.
		p.call.bytes.Store(0)
	}
	answer.Output, answer.Resume, answer.Visited = r.Output, r.resume, r.visited
	return p.err
}

// ChangedAfter reports whether the shard may have a version above a stamp.
func (r *Reading) ChangedAfter(stamp uint64) bool { return r.newest > stamp }

// ScanChanges visits the keys that have a version above a stamp, as store.View.Changes does. That includes versions above At.
func (r *Reading) ScanChanges(since uint64, visit func(*store.Chain)) {
	if since > 0 && !r.ChangedAfter(since) {
		return
	}
	p := r.page
	for i := 0; i < len(r.Spans) && r.resume == nil; i++ {
		p.fail(p.view.Changes(r.Spans[i], r.cuts, since, func(c *store.Chain) bool {
			if r.full() {
				r.resume = bytes.Clone(c.Key)
				return false
			}
			r.count()
			visit(c)
			return true
		}))
	}
}

// PeekVersions is ScanVersions over one span, until visit returns false, even if the call's budget is spent.
func (r *Reading) PeekVersions(span region.Span, visit func(store.Entry) bool) {
	r.page.fail(r.page.view.Changes(span, r.cuts, 0, func(c *store.Chain) bool {
		r.count()
		return r.page.err == nil && visit(store.Entry{Key: c.Key, Version: c.Versions[0], Value: c.Value})
	}))
}

// ScanVersions visits the highest version of each key, which may be a tombstone.
func (r *Reading) ScanVersions(visit func(store.Entry)) {
	r.ScanChanges(0, func(c *store.Chain) { visit(store.Entry{Key: c.Key, Version: c.Versions[0], Value: c.Value}) })
}
