package mailbox

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"slices"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	janitorInterval = 5 * time.Second
	// A feed counts as gone once it has been closed, or its node silent, for so many of the janitor's visits in a row.
	// A relay gets only the shorter time, since replacing it loses nothing.
	closedVisits = 2
	silentVisits = 6
	// maxPurged bounds the entries that one job deletes, each of which takes about purgedBytes of a round.
	maxPurged   = 1 << 14
	purgedBytes = 64
	// maxChores bounds the janitor's calls and jobs under way.
	maxChores = 64
)

// janitor looks through this node's own copies of the offices, so
// it costs no call while there is nothing to do. What it finds there is only a hint.
func (s *Service) janitor() {
	var notes [offices]janitorNotes
	for run.Sleep(s.life, s.Shards.Runtime, janitorInterval) == nil {
		for _, h := range s.Shards.Holdings() {
			if shard.Space(h.Shard) != keyspace.Mail || h.Entries == 0 {
				continue
			}
			for _, o := range s.localOffices(h.Shard) {
				if err := s.visit(h.Shard, o, &notes[o]); err != nil {
					s.Shards.Logger.Debug("mailboxes could not be tidied", "error", err)
				}
			}
		}
	}
}

// janitorNotes is what the janitor remembers of an office.
type janitorNotes struct {
	// owned counts the visits at which this node was the owner.
	owned           int
	unnamed, relays absences
	calendar        stopwatch
}

// localOffices returns those that have an entry in this node's copy of a shard.
func (s *Service) localOffices(within *protocol.Shard) (found []office) {
	for left := region.SpanOf(within.Region); ; {
		before := len(found)
		// Whoever reads the store next meets the same error.
		_ = s.scanLocal(left, func(e store.Entry) bool {
			if len(e.Key) > 1 {
				found, left.Lo = append(found, office(e.Key[1])), region.Prefix(e.Key[:2]).Hi
			}
			return len(found) == before
		})
		if len(found) == before || left.Empty() {
			return found
		}
	}
}

func (s *Service) visit(within *protocol.Shard, o office, notes *janitorNotes) error {
	// Every holder counts the time, so that little is lost when the owner changes.
	errs := []error{s.finishLastRound(o), s.count(o, &notes.calendar)}
	if s.owners(within, o)[0] != s.Shards.Peer {
		return errors.Join(errs...)
	}
	var errUnnamed, errRelays error
	notes.unnamed, errUnnamed = s.expireUnnamed(o, notes.unnamed)
	notes.relays, errRelays = s.replaceRelays(o, notes.relays)
	errs = append(errs, errUnnamed, errRelays, s.emptyTrash(o), s.age(o, &notes.calendar))
	if notes.owned%placingVisits == 0 {
		errs = append(errs, s.placeLeftovers(o))
	}
	notes.owned++
	return errors.Join(errs...)
}

// localRecord has empty messages for what this node's store lacks.
func (s *Service) localRecord(o office, name string) (Record, error) {
	sub, errSub := s.Shards.Store.Get(o.nameKey(subscriptionKind, name))
	box, errBox := s.Shards.Store.Get(o.nameKey(mailboxKind, name))
	r, err := decodeRecord(sub.Value, box.Value)
	return r, errors.Join(errSub, errBox, err)
}

// scanLocal visits the live entries of a span in this node's store.
func (s *Service) scanLocal(span region.Span, visit func(store.Entry) bool) error {
	return s.Shards.Store.Scan(region.Set{Spans: region.Spans{span}}, func(e store.Entry) bool { return !e.Version.Live() || visit(e) })
}

func (s *Service) localKeys(o office, kind byte) (keys [][]byte, err error) {
	err = s.scanLocal(region.Prefix(o.prefix(kind)), func(e store.Entry) bool {
		keys = append(keys, bytes.Clone(e.Key[3:]))
		return true
	})
	return keys, err
}

// absences counts, for a subscription's ID and its feed, the visits in a row at which that feed was not open.
type absences map[[2]uint64]int

// absentFeeds asks about the feeds of the mailboxes that have a kind of mark. It returns those whose feeds are gone, and the new counts.
func (s *Service) absentFeeds(o office, kind byte, whileSilent int, before absences) (gone []*protocol.Mailbox, now absences, err error) {
	names, err := s.localKeys(o, kind)
	var readers []string
	byReader := map[string][]*protocol.Mailbox{}
	for _, name := range names {
		entry, errGet := s.Shards.Store.Get(o.nameKey(mailboxKind, string(name)))
		box := &protocol.Mailbox{}
		err = errors.Join(err, errGet, decode(entry.Value, box))
		if box.Id == 0 {
			continue
		}
		if byReader[box.Reader] == nil {
			readers = append(readers, box.Reader)
		}
		byReader[box.Reader] = append(byReader[box.Reader], box)
	}
	open, silent := make([][]uint64, len(readers)), make([]bool, len(readers))
	run.Each(s.Shards.Runtime, len(readers), maxChores, func(i int) { open[i], silent[i] = s.askReader(readers[i], byReader[readers[i]]) })
	now = absences{}
	for i, reader := range readers {
		slices.Sort(open[i])
		for _, box := range byReader[reader] {
			if _, isOpen := slices.BinarySearch(open[i], box.Feed); isOpen {
				continue
			}
			feed := [2]uint64{box.Id, box.Feed}
			now[feed] = before[feed] + 1
			if now[feed] >= whileSilent || !silent[i] && now[feed] >= closedVisits {
				gone = append(gone, box)
			}
		}
	}
	return gone, now, err
}

// expireUnnamed returns, as absentFeeds does, for how many visits each has now been absent.
func (s *Service) expireUnnamed(o office, before absences) (absences, error) {
	gone, now, err := s.absentFeeds(o, unnamedKind, silentVisits, before)
	errs := make([]error, len(gone))
	run.Each(s.Shards.Runtime, len(gone), maxChores, func(i int) {
		if err := s.Remove(s.life, gone[i]); !errors.Is(err, source.ErrNoSubscription) {
			errs[i] = err
		}
	})
	return now, errors.Join(err, cmp.Or(errs...))
}

func (s *Service) askReader(reader string, boxes []*protocol.Mailbox) (open []uint64, silent bool) {
	feeds := &protocol.MailFeeds{}
	for _, box := range boxes {
		feeds.Feeds = append(feeds.Feeds, box.Feed)
	}
	switch reader {
	case s.Shards.Peer:
		return s.openAmong(feeds.Feeds), false
	case "":
		return nil, false
	}
	resp, err := s.Shards.Call(s.life, reader, &protocol.Request{Op: &protocol.Request_Mail{Mail: &protocol.Mail{Op: &protocol.Mail_Feeds{Feeds: feeds}}}})
	return resp.GetMail().GetFeeds(), err != nil
}

// purge deletes a span's entries, in as many rounds as it takes. each runs in every one of them.
func (s *Service) purge(o office, span region.Span, each func(d *draft, done bool)) error {
	for done := false; !done; {
		var last []byte
		j := &job{apply: func(d *draft) error {
			deleted := 0
			err := d.entries(region.Spans{span}, func(e store.Entry) bool {
				d.set(e.Key, nil)
				last = append(last[:0], e.Key...)
				deleted++
				return deleted < maxPurged
			})
			done = deleted < maxPurged
			each(d, done)
			return err
		}}
		if _, err := s.submit(s.life, o, j, maxPurged*purgedBytes); err != nil {
			return err
		}
		span.Lo = last
	}
	return nil
}

// emptyTrash deletes the letters and solutions of removed subscriptions.
func (s *Service) emptyTrash(o office) error {
	ids, err := s.localKeys(o, trashKind)
	errs := make([]error, len(ids))
	run.Each(s.Shards.Runtime, len(ids), maxChores, func(i int) {
		if len(ids[i]) != idBytes {
			errs[i] = errMalformedKey
			return
		}
		id := binary.BigEndian.Uint64(ids[i])
		errs[i] = s.purge(o, region.Prefix(o.numberKey(contentKind, id)), func(d *draft, done bool) {
			if done {
				d.set(o.numberKey(trashKind, id), nil)
			}
		})
	})
	return errors.Join(err, cmp.Or(errs...))
}
