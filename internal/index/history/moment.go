package history

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
)

const (
	day = 24 * time.Hour
	// MaxAge bounds an age, and how long the history is kept.
	MaxAge = 36500 * day
	// idDigits is the length of a commit's ID.
	idDigits = 16
)

// Moment is a place in the history as users name it: a commit, a time or an age.
type Moment struct {
	text     string
	isCommit bool
	stamp    uint64
	// at is the zero time for an age.
	at  time.Time
	age time.Duration
}

// ParseMoment fails with source.ErrInvalid.
func ParseMoment(text string) (Moment, error) {
	if stamp, err := strconv.ParseUint(text, 16, 64); err == nil && len(text) == idDigits {
		return Moment{text: text, isCommit: true, stamp: stamp}, nil
	}
	if at, err := time.Parse(time.RFC3339, strings.ToUpper(text)); err == nil {
		return Moment{text: text, at: at.Add(time.Nanosecond)}, nil
	}
	if age, err := ParseAge(text); err == nil {
		return Moment{text: text + " ago", age: age}, nil
	}
	return Moment{}, fault.Mark(source.ErrInvalid, fmt.Errorf(
		"%.80q is not a commit (16 hexadecimal digits), a time such as 2026-03-01T12:00:00Z, or an age such as 2h or 3d", text))
}

func (m Moment) timeFrom(now time.Time) time.Time {
	if m.at.IsZero() {
		return now.Add(-m.age)
	}
	return m.at
}

func (m Moment) isNow() bool { return !m.isCommit && m.at.IsZero() && m.age == 0 }

// ParseAge reads a duration as package time does, which may also start with a number of days, as in 1d12h. It fails with source.ErrInvalid.
func ParseAge(text string) (age time.Duration, err error) {
	rest := text
	if days, after, found := strings.Cut(text, "d"); found {
		age, err = time.ParseDuration(days + "h")
		if strings.Trim(days, "0123456789.") != "" {
			age = -1
		}
		age, rest = min(age, MaxAge/24+1)*24, after
	}
	if err == nil && (rest != "" || text == "") {
		var more time.Duration
		more, err = time.ParseDuration(rest)
		age += min(more, MaxAge+1)
	}
	if err != nil || age < 0 || age > MaxAge || strings.ContainsAny(text, "+-") {
		return 0, fault.Mark(source.ErrInvalid, fmt.Errorf("%.80q is not a length of time such as 90s, 2h or 7d, of at most %s", text, FormatAge(MaxAge)))
	}
	return age, nil
}

// FormatAge writes whole seconds as ParseAge reads them.
func FormatAge(age time.Duration) (text string) {
	for i, unit := range []time.Duration{day, time.Hour, time.Minute, time.Second} {
		if age >= unit {
			text, age = fmt.Sprintf("%s%d%c", text, age/unit, "dhms"[i]), age%unit
		}
	}
	if text == "" {
		return "0"
	}
	return text
}
