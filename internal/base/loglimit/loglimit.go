// Package loglimit keeps a fault that repeats from flooding a log.
package loglimit

import (
	"context"
	"log/slog"
	"regexp"
	"strings"
	"sync"
	"time"
)

// docs/limits.md states these.
const (
	// linesPerPeriod of one kind are written in each period.
	linesPerPeriod = 20
	period         = time.Minute
	// maxKinds are told apart in one period. Any more count as one.
	maxKinds = 1024
	// messageBytes of a message decide its kind.
	messageBytes = 200
)

// numbers are what varies in a message that was formatted: ports, addresses, file numbers and IDs.
var numbers = regexp.MustCompile(`[[:xdigit:]]*[0-9][[:xdigit:]]*`)

// Wrap returns a handler that passes on a bounded number of lines of each kind
// in a period, and at its end says how many it left out. Lines are of one kind if
// they have the same level and, numbers aside, the same message. Debug lines all
// pass. A handler that is limited already is returned as it is.
func Wrap(next slog.Handler) slog.Handler {
	if _, limited := next.(handler); limited {
		return next
	}
	return handler{next, &ledger{out: next}}
}

// Flush has a handler from Wrap say now what it has left out, as before a program ends.
func Flush(limited slog.Handler) {
	if h, ok := limited.(handler); ok {
		h.ledger.flush()
	}
}

type handler struct {
	slog.Handler
	ledger *ledger
}

func (h handler) Handle(ctx context.Context, record slog.Record) error {
	if record.Level >= slog.LevelInfo && !h.ledger.admit(record.Level, record.Message) {
		return nil
	}
	return h.Handler.Handle(ctx, record)
}

func (h handler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return handler{h.Handler.WithAttrs(attrs), h.ledger}
}

func (h handler) WithGroup(name string) slog.Handler {
	return handler{h.Handler.WithGroup(name), h.ledger}
}

type kind struct {
	level slog.Level
	shape string
}

// tally counts the lines of one kind.
type tally struct {
	level            slog.Level
	example          string
	written, leftOut int
}

// ledger is shared by a handler and those derived from it.
type ledger struct {
	out slog.Handler

	mu      sync.Mutex
	ends    time.Time
	tallies map[kind]*tally
	// others counts the kinds beyond maxKinds.
	others *tally
	// untold have left out lines, which timer is set to report.
	untold []*tally
	timer  *time.Timer
}

func (l *ledger) admit(level slog.Level, message string) bool {
	message = strings.ToValidUTF8(message[:min(len(message), messageBytes)], "")
	k := kind{level, numbers.ReplaceAllLiteralString(message, "0")}

	l.mu.Lock()
	defer l.mu.Unlock()
	now := time.Now()
	if !now.Before(l.ends) {
		l.ends, l.tallies = now.Add(period), map[kind]*tally{}
		l.others = &tally{level: slog.LevelInfo, example: "(of too many kinds to tell apart)"}
	}
	t := l.tallies[k]
	if t == nil && len(l.tallies) < maxKinds {
		t = &tally{level: level, example: strings.Clone(message)}
		l.tallies[k] = t
	} else if t == nil {
		t, l.others.level = l.others, max(l.others.level, level)
	}
	if t.written < linesPerPeriod {
		t.written++
		return true
	}
	t.leftOut++
	if t.leftOut == 1 {
		l.untold = append(l.untold, t)
	}
	if l.timer == nil {
		l.timer = time.AfterFunc(l.ends.Sub(now), l.flush)
	}
	return false
}

func (l *ledger) flush() {
	for _, record := range l.summarize() {
		_ = l.out.Handle(context.Background(), record) // a log that fails has nowhere to say so
	}
}

func (l *ledger) summarize() (records []slog.Record) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, t := range l.untold {
		record := slog.NewRecord(time.Now(), t.level, "repeated lines were left out", 0)
		record.AddAttrs(slog.Int("count", t.leftOut), slog.String("like", t.example))
		records, t.leftOut = append(records, record), 0
	}
	if l.timer != nil {
		l.timer.Stop()
	}
	l.untold, l.timer = nil, nil
	return records
}
