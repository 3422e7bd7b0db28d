package xsd

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/triplemesh/triplemesh/rdf"
)

const (
	// maxYearDigits keeps a count of days within an int64. Position depends on it.
	maxYearDigits = 16
	secondsPerDay = 24 * 60 * 60
	maxZone       = 14 * 60
)

// Moment is a dateTime, dateTimeStamp, date, gYearMonth, gYear, time, gMonthDay, gMonth or gDay,
// in the proleptic Gregorian calendar with a year 0. The fields that its type lacks are those of its
// first instant. A time is on 1970-01-01, and the other types without a year are in 1972, a leap year.
type Moment struct {
	Year int64
	// Fraction holds the digits after the seconds' point, without trailing zeros.
	Fraction string
	// Zone is in minutes east of UTC, and 0 unless HasZone.
	Zone                             int16
	HasZone                          bool
	Month, Day, Hour, Minute, Second uint8
	Type                             Type
}

// NewDateTime returns t as a dateTime in UTC.
func NewDateTime(t time.Time) Moment {
	m, _ := ParseMoment(t.UTC().Format(time.RFC3339Nano), DateTime)
	return m
}

// ParseMoment reads a literal of a type for which IsMoment holds. A year may be
// negative and have up to 16 digits; 24:00:00 is the start of the next day.
func ParseMoment(text string, typ Type) (Moment, bool) {
	m := Moment{Year: typ.impliedYear(), Month: 1, Day: 1, Type: typ}
	s := fieldScanner{rest: text, bad: !typ.IsMoment()}
	if typ.HasYear() {
		m.Year = s.year()
	} else {
		var found bool
		s.rest, found = strings.CutPrefix(text, typ.leadingDashes())
		s.bad = s.bad || !found
	}
	if typ.HasMonth() {
		m.Month = s.field('-', 1, 12)
	}
	if typ.HasDay() {
		m.Day = s.field('-', 1, daysInMonth(m.Year, m.Month))
	}
	if typ.IsDateTime() {
		s.bad = s.bad || !s.skip('T')
	}
	if m.Type.HasClock() {
		s.clock(&m)
	}
	s.zone(&m)
	if s.bad || s.rest != "" || typ == DateTimeStamp && !m.HasZone {
		return Moment{}, false
	}
	if m.Hour == 24 {
		m.Hour = 0
		if typ != Time {
			m.setDay(m.day() + 1)
		}
	}
	return m, true
}

func (t Type) impliedYear() int64 {
	if t == Time {
		return 1970
	}
	return 1972
}

// leadingDashes stand for the fields that are left out before the first.
func (t Type) leadingDashes() string {
	switch t {
	case GMonthDay, GMonth:
		return "-"
	case GDay:
		return "--"
	default:
		return ""
	}
}

// fieldScanner reads the parts of a Moment, and remembers if any was wrong.
type fieldScanner struct {
	rest string
	bad  bool
}

func (s *fieldScanner) skip(c byte) bool {
	if s.rest == "" || s.rest[0] != c {
		return false
	}
	s.rest = s.rest[1:]
	return true
}

func (s *fieldScanner) twoDigits(low, high uint8) uint8 {
	if len(s.rest) < 2 || s.rest[0]-'0' > 9 || s.rest[1]-'0' > 9 {
		s.bad = true
		return low
	}
	n := (s.rest[0]-'0')*10 + s.rest[1] - '0'
	s.rest = s.rest[2:]
	s.bad = s.bad || n < low || n > high
	return n
}

func (s *fieldScanner) field(separator byte, low, high uint8) uint8 {
	s.bad = !s.skip(separator) || s.bad
	return s.twoDigits(low, high)
}

func (s *fieldScanner) year() int64 {
	negative := s.skip('-')
	var digits string
	digits, s.rest = cutDigits(s.rest)
	if len(digits) < 4 || len(digits) > maxYearDigits || len(digits) > 4 && digits[0] == '0' {
		s.bad = true
		return 0
	}
	if negative {
		return -appendDigits(0, digits)
	}
	return appendDigits(0, digits)
}

func (s *fieldScanner) clock(m *Moment) {
	m.Hour, m.Minute, m.Second = s.twoDigits(0, 24), s.field(':', 0, 59), s.field(':', 0, 59)
	if s.skip('.') {
		m.Fraction, s.rest = cutDigits(s.rest)
		s.bad = s.bad || m.Fraction == ""
		m.Fraction = strings.TrimRight(m.Fraction, "0")
	}
	s.bad = s.bad || m.Hour == 24 && (m.Minute != 0 || m.Second != 0 || m.Fraction != "") || len(m.Fraction) > MaxDigits/2
}

func (s *fieldScanner) zone(m *Moment) {
	m.HasZone = s.rest != ""
	if !m.HasZone || s.skip('Z') {
		return
	}
	west := s.skip('-')
	s.bad = s.bad || !west && !s.skip('+')
	m.Zone = int16(s.twoDigits(0, 14))*60 + int16(s.field(':', 0, 59))
	s.bad = s.bad || m.Zone > maxZone
	if west {
		m.Zone = -m.Zone
	}
}

func daysInMonth(year int64, month uint8) uint8 {
	switch month {
	case 4, 6, 9, 11:
		return 30
	case 2:
		if year%4 == 0 && (year%100 != 0 || year%400 == 0) {
			return 29
		}
		return 28
	default:
		return 31
	}
}

// The calendar repeats every 400 years. Counting years from March puts the
// leap day last, so that the months before it have fixed offsets.
const (
	daysPerCycle    = 146097
	daysBeforeEpoch = 719468 // from 0000-03-01 to 1970-01-01
)

var daysSinceMarch = [13]int64{1: 306, 337, 0, 31, 61, 92, 122, 153, 184, 214, 245, 275}

// day counts days from 1970-01-01 to m's local date.
func (m Moment) day() int64 {
	year := m.Year
	if m.Month <= 2 {
		year--
	}
	cycle, year := floorDiv(year, 400)
	return cycle*daysPerCycle + year*365 + year/4 - year/100 + daysSinceMarch[m.Month] + int64(m.Day) - 1 - daysBeforeEpoch
}

func (m *Moment) setDay(day int64) {
	cycle, day := floorDiv(day, daysPerCycle)
	year, month, dayOfMonth := time.Unix(day*secondsPerDay, 0).UTC().Date()
	m.Year, m.Month, m.Day = cycle*400+int64(year), uint8(month), uint8(dayOfMonth)
}

// instant returns the day and the second of that day in UTC.
func (m Moment) instant() (day, second int64) {
	carry, second := floorDiv(int64(m.Hour)*3600+(int64(m.Minute)-int64(m.Zone))*60+int64(m.Second), secondsPerDay)
	return m.day() + carry, second
}

// Compare orders moments by their first instants, taking no zone as UTC.
func (m Moment) Compare(other Moment) int {
	day, second := m.instant()
	otherDay, otherSecond := other.instant()
	return cmp.Or(cmp.Compare(day, otherDay), cmp.Compare(second, otherSecond), strings.Compare(m.Fraction, other.Fraction))
}

// Unix returns the seconds since 1970 of m's first instant, taking no zone as
// UTC. It rounds, but never puts a later moment before an earlier one.
func (m Moment) Unix() float64 {
	// Beyond this a float64 cannot count single seconds.
	const exactDays = 100_000_000_000
	day, second := m.instant()
	if magnitude(day) >= exactDays {
		return float64(day) * secondsPerDay
	}
	digits := m.Fraction[:min(len(m.Fraction), 9)]
	return float64(day*secondsPerDay+second) + float64(appendDigits(0, digits))/float64(powersOfTen[len(digits)])
}

// Seconds returns the seconds field with its fraction, as a Decimal.
func (m Moment) Seconds() Number {
	n, _ := parseExact(strconv.Itoa(int(m.Second))+"."+m.Fraction, Decimal)
	return n
}

// Convert casts m to another type as XPath does: a dateTime to any, a date to
// any but time, and the others to themselves. Beyond XPath, any may drop a field.
func (m Moment) Convert(typ Type) (Moment, bool) {
	invents := func(has func(Type) bool) bool { return has(typ) && !has(m.Type) }
	castable := m.Type == Date && typ != Time || !slices.ContainsFunc([]func(Type) bool{Type.HasYear, Type.HasMonth, Type.HasDay, Type.HasClock}, invents)
	if !castable || !typ.IsMoment() || typ == DateTimeStamp && !m.HasZone {
		return Moment{}, false
	}
	m.Type = typ
	if !m.Type.HasClock() {
		m.Hour, m.Minute, m.Second, m.Fraction = 0, 0, 0, ""
	}
	if !typ.HasYear() {
		m.Year = typ.impliedYear()
	}
	if !typ.HasMonth() {
		m.Month = 1
	}
	if !typ.HasDay() {
		m.Day = 1
	}
	return m, true
}

// Append appends m's canonical text, which keeps its zone.
func (m Moment) Append(dst []byte) []byte {
	dst = append(dst, m.Type.leadingDashes()...)
	if m.Type.HasYear() {
		if m.Year < 0 {
			dst = append(dst, '-')
		}
		year := magnitude(m.Year)
		for width := uint64(1000); width > 1 && year < width; width /= 10 {
			dst = append(dst, '0')
		}
		dst = strconv.AppendUint(dst, year, 10)
	}
	if m.Type.HasMonth() {
		dst = appendField(dst, "-", m.Month)
	}
	if m.Type.HasDay() {
		dst = appendField(dst, "-", m.Day)
	}
	if m.Type.IsDateTime() {
		dst = append(dst, 'T')
	}
	if m.Type.HasClock() {
		dst = appendField(appendField(appendField(dst, "", m.Hour), ":", m.Minute), ":", m.Second)
		if m.Fraction != "" {
			dst = append(append(dst, '.'), m.Fraction...)
		}
	}
	return m.AppendZone(dst)
}

// AppendZone appends "Z", an offset such as "-05:00", or nothing.
func (m Moment) AppendZone(dst []byte) []byte {
	sign, minutes := "+", m.Zone
	switch {
	case !m.HasZone:
		return dst
	case minutes == 0:
		return append(dst, 'Z')
	case minutes < 0:
		sign, minutes = "-", -minutes
	}
	return appendField(appendField(dst, sign, uint8(minutes/60)), ":", uint8(minutes%60))
}

func appendField(dst []byte, separator string, n uint8) []byte {
	return append(append(dst, separator...), '0'+n/10, '0'+n%10)
}

// Term returns m as a literal with canonical text.
func (m Moment) Term() rdf.Term {
	var buf [48]byte
	return m.Type.literal(m.Append(buf[:0]))
}
