package store

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/triplemesh/triplemesh/internal/storage/region"
)

// link is a version of a key, and where it is kept.
type link struct {
	version Version
	value   []byte
	// ended is as in pastCursor. It is 0 for the version in the key's own place.
	ended uint64
	// stored is false for a version that has just arrived.
	stored bool
}

// finder looks up the versions of keys that come in order.
type finder struct {
	view *View
	// few keys are each looked up through the filters. Many are walked along with the rows.
	few            bool
	sought, atARow bool
	// pastOf is the space to whose past the view has been confined, for many keys.
	pastOf    byte
	stem, end []byte
}

// find returns what a key has in its own place. The value lasts until the next call.
func (f *finder) find(key []byte) (l link, err error) {
	rows, s := &f.view.rows, f.view.store
	if f.few {
		f.atARow = rows.SeekPrefixGE(key)
	} else if !f.sought || f.atARow && bytes.Compare(rows.Key(), key) < 0 {
		f.sought, f.atARow = true, rows.SeekGE(key)
	}
	if !f.atARow || !bytes.Equal(rows.Key(), key) {
		l.version, l.value, l.stored = f.view.segments.find(key)
		return l, cmp.Or(rows.Error(), f.view.segments.failure())
	}
	switch value := rows.Value(); {
	case isBlank(value):
		return l, nil
	case len(value) < versionBytes:
		return l, s.noteShort(key)
	default:
		e := decode(key, value)
		return link{version: e.Version, value: e.Value, stored: true}, nil
	}
}

// chain appends a key's versions, from the highest down to the first that is not above a given one.
func (f *finder) chain(key []byte, downTo Version, links []link) ([]link, error) {
	own, err := f.find(key)
	if own.stored {
		links = append(links, own)
	}
	past := &f.view.past
	if err != nil || own.stored && own.version <= downTo || !past.open(f.view, key[0]) || !f.view.store.KeepsHistory(key) {
		return links, cmp.Or(err, past.err)
	}
	f.stem = appendPastStem(f.stem[:0], past.shape, key)
	f.end = append(append(f.end[:0], f.stem[:len(f.stem)-1]...), pastMark+1)
	if f.few {
		past.view.Confine(region.Span{Lo: f.stem, Hi: f.end})
	} else if f.pastOf != key[0] {
		f.pastOf = key[0]
		past.view.Confine(region.Prefix(f.stem[:1:1]))
	}
	past.view.segments.window = window{}
	err = past.view.Scan(region.Span{Lo: f.stem, Hi: f.end}, nil, func(e Entry) bool {
		var version Version
		past.Key, version, _ = splitPastKey(past.Key[:0], past.shape, e.Key)
		links = append(links, link{version, bytes.Clone(e.Value), e.Version.Stamp(), true})
		return version > downTo
	})
	return links, err
}

// chainMerger merges arriving versions into those that the store has.
type chainMerger struct {
	store  *Store
	stored finder
	out    sink
	// past holds the changes to the pasts, which come after all the others in key order.
	past  *entryList
	links []link
	key   []byte
}

// merge takes one key's versions, and counts the change into a tally.
func (m *chainMerger) merge(arriving *Chain, change *Tally) (err error) {
	s, key, highest := m.store, arriving.Key, arriving.Versions[0]
	m.links, err = m.stored.chain(key, arriving.Versions[len(arriving.Versions)-1], m.links[:0])
	switch {
	case err != nil:
		return err
	case len(m.links) == 0 && len(arriving.Versions) == 1 && highest.Live():
	case len(m.links) > 0 && m.links[0].version == highest && len(arriving.Versions) == 1:
		return nil
	case (highest.Stamp() >= Era || len(m.links) > 0 && m.links[0].version.Stamp() >= Era) && s.KeepsHistory(key):
		return m.mergeHistory(arriving, change)
	case len(m.links) > 0 && m.links[0].version >= highest:
		return nil
	case len(m.links) > 0:
		s.countOut(change, key, m.links[0].version)
		s.waste.add(key, versionBytes+len(m.links[0].value))
	}
	s.countIn(change, key, highest)
	return m.out.set(Entry{key, highest, arriving.Value})
}

func (m *chainMerger) mergeHistory(arriving *Chain, change *Tally) (err error) {
	s, key := m.store, arriving.Key
	shape, _ := s.shapeOf(key[0])
	var before link
	if len(m.links) > 0 {
		before = m.links[0]
	}
	for _, version := range arriving.Versions {
		l := link{version: version}
		if version.Live() {
			l.value = arriving.Value
		}
		m.links = append(m.links, l)
	}
	// Of a version that is both stored and arriving, the stored one stays.
	slices.SortStableFunc(m.links, func(a, b link) int { return cmp.Compare(b.version, a.version) })
	m.links = slices.CompactFunc(m.links, func(a, b link) bool { return a.version == b.version })

	if latest := m.links[0]; !latest.stored {
		s.countIn(change, key, latest.version)
		if before.stored {
			s.countOut(change, key, before.version)
			change.addPast(key, before.version)
		}
		hadOwnPlace := before.stored && before.ended == 0
		if hadOwnPlace {
			s.waste.add(key, versionBytes+len(before.value))
		}
		if latest.version.Live() {
			err = m.out.set(Entry{key, latest.version, latest.value})
		} else if hadOwnPlace {
			err = m.out.forget(key)
		}
	}
	for i, l := range m.links {
		ended := l.version.Stamp()
		switch {
		case i == 0 && l.version.Live():
			continue
		case l.version.Live():
			ended = m.links[i-1].version.Stamp()
		}
		dropped := i > 0 && m.links[i-1].version.Stamp() < Era
		switch {
		case dropped && l.stored:
			change.removePast(key, l.version)
		case dropped, l.ended == ended:
			continue
		case i > 0 && !l.stored:
			change.addPast(key, l.version)
		}
		m.key = appendPastKey(m.key[:0], shape, key, l.version)
		m.past.add(Entry{m.key, NewVersion(ended, l.version.Live()), l.value}, dropped)
		s.hasPast[key[0]].Store(true)
	}
	return err
}

// finish gives the sink the changes to the pasts.
func (m *chainMerger) finish() (err error) {
	for i := 0; i < m.past.len() && err == nil; i++ {
		if e := m.past.at(i); m.past.items[i].forgotten {
			err = m.out.forget(e.Key)
		} else {
			err = m.out.set(e)
		}
	}
	return err
}
