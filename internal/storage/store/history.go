package store

import (
	"bytes"
	"errors"

	"github.com/triplemesh/triplemesh/internal/storage/region"
)

// Chain is some versions of one key, from the highest down. Value belongs to the first and, where the key keeps a history, to every put.
type Chain struct {
	Key      []byte
	Versions []Version
	Value    []byte
}

// At returns the version that stood at a stamp, or 0 if the chain has none.
func (c *Chain) At(stamp uint64) Version {
	for _, v := range c.Versions {
		if v.Stamp() <= stamp {
			return v
		}
	}
	return 0
}

// Changes visits, in order, the keys of a span that the fence admits and that have a version above a stamp. Each comes with those
// versions, and then with the one that stood at the stamp if that was a put. With 0 it gives all there is. A chain lasts only for its visit.
func (v *View) Changes(span region.Span, fence region.Fence, since uint64, visit func(*Chain) bool) error {
	if err := v.store.Damage(); err != nil {
		return err
	}
	defer v.At(v.at)
	v.segments.window, v.at = window{after: since}, 0
	for _, span := range v.store.bySpace(span) {
		if more := v.changesIn(span, fence, visit); !more || v.failure() != nil {
			break
		}
	}
	return v.store.damage.explain(v.failure())
}

func (v *View) changesIn(span region.Span, fence region.Fence, visit func(*Chain) bool) (more bool) {
	c, past, chain := &v.cursor, &v.past, &v.chain
	c.start(span.Lo, span.Hi)
	past.start(v, span, v.segments.window.after, 0)
	for {
		e, hidden, found := c.entry()
		switch {
		case found && hidden:
			c.next()
			continue
		case !found && !past.valid, !c.fromSegment && c.segments.failure() != nil:
			return true
		}
		found = found && (!past.valid || bytes.Compare(e.Key, past.Key) <= 0)
		chain.Versions = chain.Versions[:0]
		if found {
			chain.Key, chain.Versions, chain.Value = e.Key, append(chain.Versions, e.Version), e.Value
		} else {
			v.pastKey = append(v.pastKey[:0], past.Key...)
			chain.Key, chain.Value = v.pastKey, nil
		}
		for ; past.valid && bytes.Equal(past.Key, chain.Key); past.next() {
			chain.Versions = append(chain.Versions, past.Version)
			if len(chain.Value) == 0 {
				chain.Value = bytes.Clone(past.Value)
			}
		}
		v.skip = nil
		if len(fence) > 0 && !fence.Admits(chain.Key) {
			v.skip = fence.Skip(chain.Key)
		} else if past.failure() != nil || !visit(chain) {
			return false
		}
		switch {
		case v.skip != nil && bytes.Compare(v.skip, chain.Key) > 0:
			if !span.Contains(v.skip) {
				return true
			}
			past.skipTo(v.skip)
			c.skipTo(v.skip)
		case found:
			c.next()
		}
	}
}

// ChangesOf is Changes over each span of a set.
func (v *View) ChangesOf(set region.Set, since uint64, visit func(*Chain) bool) error {
	return v.overSpans(set, func(span region.Span, fence region.Fence) (more bool, err error) {
		more = true
		err = v.Changes(span, fence, since, func(c *Chain) bool {
			more = visit(c)
			return more
		})
		return more, err
	})
}

// Recency says how the versions of some keys lie around a stamp.
type Recency struct {
	// Changed is the highest stamp up to it, and Next the lowest above it. Each is 0 if there is none.
	Changed, Next uint64
}

// Note takes in the stamp of a version.
func (r *Recency) Note(stamp, at uint64) {
	if stamp <= at {
		r.Changed = max(r.Changed, stamp)
	} else if r.Next == 0 || stamp < r.Next {
		r.Next = stamp
	}
}

// Recency looks at the versions of a set that are above since. Once it has met a stamp, it passes over the segments that can add nothing.
func (v *View) Recency(set region.Set, since, at uint64) (r Recency, err error) {
	err = v.ChangesOf(set, since, func(c *Chain) bool {
		for _, version := range c.Versions {
			if version.Stamp() > since {
				r.Note(version.Stamp(), at)
			}
		}
		v.segments.window = window{after: max(since, r.Changed), below: r.Next}
		return true
	})
	return r, err
}

// Lookup returns the version that a key had at a stamp, or 0, and the lowest stamp above that which it has a version of, or 0.
func (v *View) Lookup(key []byte, at uint64) (stood Version, next uint64, err error) {
	v.Confine(region.Point(key))
	f := finder{view: v, few: true}
	chain, err := f.chain(key, NewVersion(at, true), nil)
	for _, link := range chain {
		if link.version.Stamp() <= at {
			return link.version, next, err
		}
		next = link.version.Stamp()
	}
	return 0, next, err
}

// Tally sums up all versions of a set.
func (s *Store) Tally(set region.Set) (t Tally, err error) {
	view, err := s.View()
	if err != nil {
		return t, err
	}
	err = view.ChangesOf(set, 0, func(c *Chain) bool {
		s.countIn(&t, c.Key, c.Versions[0])
		for _, version := range c.Versions[1:] {
			t.addPast(c.Key, version)
		}
		return true
	})
	return t, errors.Join(err, view.Close())
}
