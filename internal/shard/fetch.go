package shard

import (
	"bytes"
	"context"
	"errors"
	"time"

	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	fetchPageBytes = 4 << 20
	// maxUnpackedBytes also ends a page or a delivery. Keys that share a long start pack into far less than they take in a store.
	maxUnpackedBytes = store.MaxMergeBytes / 4
	// recentWindow spans the writes that may still be on their way to a holder.
	// Copies that differ only in those exchange only those.
	recentWindow = 5 * time.Second
)

var (
	errNoCopy   = errors.New("its copy is not there to be read")
	errBadSpans = errors.New("the spans are malformed")
)

// pull merges into c the entries of a set that a holder has in its copy of a shard.
// They are durable after the store's next Sync.
func (n *Node) pull(ctx context.Context, c *held, from *protocol.Holder, id uint64, set region.Set) error {
	n.mu.Lock()
	floor, ahead := c.floor, c.standing == unknown
	n.mu.Unlock()
	recent := store.NewVersion(stampAt(n.Runtime.Now().Add(-recentWindow)), false)
	view, err := n.Store.View()
	if err != nil {
		return err
	}
	old, all, err := tallyByAge(view, set, recent)
	if err = errors.Join(err, view.Close()); err != nil {
		return err
	}
	fetch := &protocol.Fetch{}
	if all != (store.Tally{}) {
		fetch = &protocol.Fetch{
			Recent: uint64(recent), Old: &protocol.Tally{Digest: old.Digest}, All: &protocol.Tally{Digest: all.Digest},
		}
	}
	for spans := set.Spans; len(spans) > 0; {
		resp, err := n.Call(ctx, from.Peer, &protocol.Request{
			Incarnation: from.Incarnation,
			Parts:       []*protocol.Part{{Shard: id, Spans: spans.Wire(), Cuts: set.Cuts}},
			Op:          &protocol.Request_Fetch{Fetch: fetch},
		})
		if err != nil {
			return err
		}
		a := resp.Answers[0]
		if a.Standing != live && a.Standing != sealed {
			return errNoCopy
		}
		if ahead {
			if err := n.checkRoomForShard(ctx, len(a.Output)); err != nil {
				return err
			}
		}
		p := pulled{Answer: a, clock: resp.Clock, floor: floor, covers: region.Set{Spans: spans, Cuts: set.Cuts}}
		if len(a.Resume) > 0 {
			p.covers.Spans = spans.Within(region.Span{Hi: a.Resume})
		}
		if a.RecentOnly {
			p.from = recent
		}
		if err := n.mergePulled(c, p); err != nil || len(a.Resume) == 0 {
			return err
		}
		spans, fetch = spans.From(a.Resume), &protocol.Fetch{}
		if a.RecentOnly {
			fetch.Recent = uint64(recent)
		}
	}
	return nil
}

// pulled is a page: all that its source has of some keys, from a version up.
type pulled struct {
	*protocol.Answer
	covers region.Set
	from   store.Version
	clock  uint64
	// floor is the puller's own, from before it asked.
	floor uint64
}

func (n *Node) mergePulled(c *held, p pulled) error {
	if len(p.Output) == 0 && p.Floor == 0 && p.Fence == 0 {
		return nil
	}
	defer n.Changed()
	n.writing.Lock()
	defer n.writing.Unlock()
	// A page from before the floor rose may hold a put whose tombstone is now gone.
	if c.standing == dropped || c.standing == sealed || c.outdated || c.standing == live && c.floor != p.floor {
		return errors.New("the copy changed meanwhile")
	}
	n.pulled.Add(uint64(len(p.Output)))
	entries, err := n.reconcile(c, p)
	if err != nil {
		return err
	}
	if err := n.merge([]*held{c}, [][]byte{entries}, p.clock); err != nil {
		return err
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	switch c.standing {
	case unknown:
		c.since = n.Runtime.Now()
	case pending:
		c.marks = c.raised(p.Fence, p.Floor)
	}
	return nil
}

// BytesMoved returns the size of the entries that this node has copied in from others.
func (n *Node) BytesMoved() uint64 { return n.pulled.Load() }

func tallyByAge(view *store.View, set region.Set, recent store.Version) (old, all store.Tally, err error) {
	var young store.Tally
	err = view.ScanSet(set, func(e store.Entry) bool {
		if e.Version < recent {
			old.Add(e.Key, e.Version)
		} else {
			young.Add(e.Key, e.Version)
		}
		return true
	})
	return old, old.Plus(young), err
}

// pin opens a view in which the copies are whole, and marks those dropped since they answered.
func (n *Node) pin(answers []*protocol.Answer, copies []*held) (*store.View, error) {
	view, err := n.Store.View()
	for i, c := range copies {
		if ending := n.droppedAnswer(c); ending != nil {
			answers[i] = ending
		}
	}
	return view, err
}

// droppedAnswer returns nil unless the copy has been dropped.
func (n *Node) droppedAnswer(c *held) *protocol.Answer {
	n.mu.Lock()
	defer n.mu.Unlock()
	if c == nil || c.standing != dropped {
		return nil
	}
	return &protocol.Answer{Standing: dropped, Decision: c.decision}
}

func wanted(part *protocol.Part, c *held) (region.Set, error) {
	spans, ok := region.FromWire(part.Spans)
	if !ok {
		return region.Set{}, errBadSpans
	}
	return region.Set{Spans: spans, Cuts: part.Cuts}.Within(c.shard.Region), nil
}

func (n *Node) serveFetch(parts []*protocol.Part, fetch *protocol.Fetch) (_ []*protocol.Answer, err error) {
	if len(parts) != 1 {
		return nil, errOnePart
	}
	if fetch.GetRemains() != "" {
		return n.serveRemains(parts[0], fetch.Remains)
	}
	answers, copies, err := n.standings(parts, false)
	if err != nil {
		return nil, err
	}
	view, err := n.pin(answers, copies)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, view.Close()) }()
	a := answers[0]
	if a.Decision = nil; a.Standing != live && a.Standing != sealed {
		return answers, nil
	}
	set, err := wanted(parts[0], copies[0])
	if err != nil {
		return nil, err
	}
	if n.marksOf(copies[0]).floor != a.Floor {
		return nil, errors.New("its floor rose meanwhile")
	}
	from := store.Version(fetch.GetRecent())
	if fetch.GetOld() != nil {
		old, all, err := tallyByAge(view, set, from)
		if a.Same = fetch.All != nil && all.Digest == fetch.All.Digest; err != nil || a.Same {
			return answers, err
		}
		if old.Digest != fetch.Old.Digest {
			from = 0
		}
	}
	return answers, fillPage(a, view, set, from)
}

// fillPage answers a Fetch with the first entries of a set, from a version up.
func fillPage(a *protocol.Answer, view *store.View, set region.Set, from store.Version) error {
	var page store.Packer
	unpacked := 0
	err := view.ScanSet(set, func(e store.Entry) bool {
		if len(page.Bytes) >= fetchPageBytes || unpacked >= maxUnpackedBytes {
			a.Resume = bytes.Clone(e.Key)
		} else if e.Version >= from {
			page.Add(e)
			unpacked += len(e.Key) + len(e.Value)
		}
		return a.Resume == nil
	})
	a.Output, a.RecentOnly = page.Bytes, from > 0
	return err
}
