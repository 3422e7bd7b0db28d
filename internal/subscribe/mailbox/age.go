package mailbox

import (
	"bytes"
	"cmp"
	"errors"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// Letters and receipts age by time that a janitor has slept through, which no
// clock's reading can change. Stamps only tell which round came first.
// The office's calendar joins the two: it marks some stamps, and counts how old each mark is.

const (
	// In MaxAge a calendar gets so many marks, and is advanced so often: for 7 days, every hour and every 10 minutes.
	calendarMarks    = 7 * 24
	calendarAdvances = 6 * calendarMarks
)

// stopwatch is the time for which this node has seen an office's calendar stand still.
type stopwatch struct {
	calendar []byte
	counted  time.Duration
}

// count notes one of the janitor's visits.
func (s *Service) count(o office, w *stopwatch) error {
	stored, err := s.Shards.Store.Get(o.prefix(calendarKind))
	w.counted += janitorInterval
	if err == nil && !bytes.Equal(stored.Value, w.calendar) {
		*w = stopwatch{calendar: stored.Value}
	}
	return err
}

// age adds the counted time to the calendar when that is due, and drops what has grown too old.
func (s *Service) age(o office, w *stopwatch) error {
	if w.counted < s.MaxAge/calendarAdvances {
		return nil
	}
	seen := *w
	w.counted = 0
	boxes, err := s.boxesWithLetters(o)
	hasReceipts := false
	err = errors.Join(err, s.scanLocal(region.Prefix(o.prefix(receiptKind)), func(store.Entry) bool { hasReceipts = true; return false }))
	if err != nil || len(boxes) == 0 && !hasReceipts {
		return err
	}
	calendar, err := s.advanceCalendar(o, seen)
	if err != nil {
		return err
	}
	w.calendar = encode(calendar)
	horizon := s.horizonOf(calendar)
	errs := make([]error, len(boxes))
	run.Each(s.Shards.Runtime, len(boxes), maxChores, func(i int) { errs[i] = s.dropAgedLetters(boxes[i], horizon) })
	return errors.Join(cmp.Or(errs...), s.dropAgedReceipts(o, horizon))
}

// advanceCalendar leaves a calendar alone that has changed since it was seen, so no time counts twice.
func (s *Service) advanceCalendar(o office, seen stopwatch) (*protocol.OfficeCalendar, error) {
	key, calendar := o.prefix(calendarKind), &protocol.OfficeCalendar{}
	j := &job{reads: [][]byte{key}}
	j.apply = func(d *draft) error {
		value := d.values[string(key)]
		if decode(value, calendar) != nil {
			calendar.Reset() // starting anew only keeps letters longer
		}
		if bytes.Equal(value, seen.calendar) {
			calendar.Marks = advanced(calendar.Marks, uint64(seen.counted.Milliseconds()), uint64(s.MaxAge.Milliseconds()), d.round.Stamp)
			d.set(key, encode(calendar))
		}
		return nil
	}
	_, err := s.submit(s.life, o, j, 0)
	return calendar, err
}

// horizonOf returns the stamp below which rounds are too old, which is at least 1.
func (s *Service) horizonOf(calendar *protocol.OfficeCalendar) uint64 {
	if marks := calendar.Marks; len(marks) > 0 && marks[0].AgeMillis >= uint64(s.MaxAge.Milliseconds()) {
		return max(1, marks[0].Stamp)
	}
	return 1
}

// advanced ages some marks, adds one for a stamp if that is due, and keeps only the last of those past their life.
func advanced(marks []*protocol.OfficeCalendar_Mark, by, life, stamp uint64) []*protocol.OfficeCalendar_Mark {
	for _, m := range marks {
		m.AgeMillis += by
	}
	if len(marks) == 0 || marks[len(marks)-1].AgeMillis >= life/calendarMarks {
		marks = append(marks, &protocol.OfficeCalendar_Mark{Stamp: stamp})
	}
	for len(marks) > 1 && marks[1].AgeMillis >= life {
		marks = marks[1:]
	}
	return marks
}

func (s *Service) boxesWithLetters(o office) (boxes []*protocol.Mailbox, err error) {
	err = s.scanLocal(region.Prefix(o.prefix(mailboxKind)), func(e store.Entry) bool {
		if box := (&protocol.Mailbox{}); decode(e.Value, box) == nil && box.Dropped < box.Last {
			boxes = append(boxes, box)
		}
		return true
	})
	return boxes, err
}

// dropAgedLetters drops those that are acknowledged too.
func (s *Service) dropAgedLetters(box *protocol.Mailbox, horizon uint64) error {
	for box != nil && box.Dropped < box.Last {
		var oldest protocol.Bundle
		var malformed error
		err := s.scanLocal(bundles(box, box.Dropped+1, box.Last)[0], func(e store.Entry) bool {
			malformed = decode(e.Value, &oldest)
			return false
		})
		err = errors.Join(err, malformed)
		if err != nil || oldest.Stamp >= horizon && oldest.First+uint64(len(oldest.Letters)) > box.Acknowledged+1 {
			return err
		}
		dropped := box.Dropped
		box, err = s.changeBox(s.life, box, false, func(b *openBox) { b.horizon = horizon })
		if err != nil || box.GetDropped() == dropped {
			return err
		}
	}
	return nil
}

// dropAgedReceipts goes by the round that stored each. The stamp in its key is the caller's, and may be far lower.
func (s *Service) dropAgedReceipts(o office, horizon uint64) error {
	for span := (region.Span{Lo: o.prefix(receiptKind), Hi: o.numberKey(receiptKind, horizon)}); ; {
		var keys [][]byte
		err := s.scanLocal(span, func(e store.Entry) bool {
			if e.Version.Stamp() < horizon {
				keys = append(keys, bytes.Clone(e.Key))
			}
			return len(keys) < maxPurged
		})
		if err != nil || len(keys) == 0 {
			return err
		}
		j := &job{apply: func(d *draft) error {
			for _, key := range keys {
				d.set(key, nil)
			}
			d.round.Forgotten = max(d.round.Forgotten, horizon)
			return nil
		}}
		if _, err := s.submit(s.life, o, j, len(keys)*purgedBytes); err != nil {
			return err
		}
		span.Lo = region.Point(keys[len(keys)-1]).Hi
	}
}

// forgottenBelow returns the stamp below which a request may have lost its receipt. A clock that was once
// ahead may have left the office's stamps above those of today's writes, which are not old for that.
func (d *draft) forgottenBelow() uint64 {
	return min(d.round.Forgotten, uint64(max(0, d.Shards.Runtime.Now().Add(-d.MaxAge).UnixMicro())))
}
