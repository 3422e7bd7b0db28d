package xsd

import (
	"cmp"
	"strconv"
	"strings"

	"github.com/triplemesh/triplemesh/rdf"
)

// Period is a duration, yearMonthDuration or dayTimeDuration. Its months and
// its whole seconds must each fit an int64, and never differ in sign.
type Period struct {
	Seconds Number
	Months  int64
	Type    Type
}

// periodFields lists a duration's fields in order; those from clockField on follow the T.
var periodFields = [...]struct {
	letter          byte
	months, seconds int64
}{{'Y', 12, 0}, {'M', 1, 0}, {'D', 0, secondsPerDay}, {'H', 0, 3600}, {'M', 0, 60}, {'S', 0, 1}}

const (
	dayField   = 2
	clockField = 3
)

// ParsePeriod reads a literal of a type for which IsDuration holds.
func ParsePeriod(text string, typ Type) (Period, bool) {
	text, negative := strings.CutPrefix(text, "-")
	text, ok := strings.CutPrefix(text, "P")
	calendar, clock, hasClock := strings.Cut(text, "T")
	if !ok || !typ.IsDuration() || text == "" || hasClock && clock == "" {
		return Period{}, false
	}
	months, seconds := NewInteger(0), NewInteger(0)
	for i, field := range periodFields {
		rest, numberType := &calendar, Integer
		if i >= clockField {
			rest = &clock
		}
		if field.letter == 'S' {
			numberType = Decimal
		}
		end := len(*rest) - len(strings.TrimLeft(*rest, "0123456789."))
		if end == len(*rest) || (*rest)[end] != field.letter {
			continue
		}
		n, ok := parseExact((*rest)[:end], numberType)
		if !ok || end > MaxDigits/2 || typ == YearMonthDuration && i >= dayField || typ == DayTimeDuration && i < dayField {
			return Period{}, false
		}
		*rest = (*rest)[end+1:]
		months, seconds = addMultiple(months, n.Floor(), field.months), addMultiple(seconds, n, field.seconds)
	}
	if negative {
		months, seconds = months.Neg(), seconds.Neg()
	}
	p, ok := newPeriod(months, seconds, typ)
	return p, ok && calendar == "" && clock == ""
}

// addMultiple returns sum + n × factor, for numbers well short of MaxDigits.
func addMultiple(sum, n Number, factor int64) Number {
	n, _ = n.Mul(NewInteger(factor))
	sum, _ = sum.Add(n)
	return sum
}

func newPeriod(months, seconds Number, typ Type) (Period, bool) {
	return Period{Seconds: seconds, Months: months.bits, Type: typ}, months.Abs().big == nil && seconds.Abs().Floor().big == nil
}

// monthExtremes are the days, listed by XML Schema, from which runs of months are longest and shortest.
var monthExtremes = [...]Moment{
	{Year: 1696, Month: 9, Day: 1, Type: DateTime}, {Year: 1697, Month: 2, Day: 1, Type: DateTime},
	{Year: 1903, Month: 3, Day: 1, Type: DateTime}, {Year: 1903, Month: 7, Day: 1, Type: DateTime},
}

// Compare orders two periods. It fails where the order depends on the lengths
// of months, as for P1M and P30D.
func (p Period) Compare(q Period) (order int, ok bool) {
	byMonths, bySeconds := cmp.Compare(p.Months, q.Months), p.Seconds.CompareExactly(q.Seconds)
	if byMonths*bySeconds >= 0 {
		return cmp.Or(byMonths, bySeconds), true
	}
	// Cycles of 400 years are equally long from all those days, but P400Y is still not P146097D.
	for _, start := range monthExtremes {
		a, aFits := start.Add(p)
		b, bFits := start.Add(q)
		found := a.Compare(b)
		if !aFits || !bFits || found == 0 || found == -order {
			return 0, false
		}
		order = found
	}
	return order, true
}

// Neg returns the period of the opposite sign.
func (p Period) Neg() Period { return Period{p.Seconds.Neg(), -p.Months, p.Type} }

// Add returns p + q, which is a plain duration if their types differ. It fails if the months and the seconds of the sum differ in sign.
func (p Period) Add(q Period) (Period, bool) {
	var sum PeriodSum
	sum.Add(p, 1)
	sum.Add(q, 1)
	return sum.Period()
}

// PeriodSum adds up periods, in any order. The zero value is ready to use.
type PeriodSum struct {
	months, seconds Number
	typ             Type
}

// Add adds a period so many times.
func (s *PeriodSum) Add(p Period, times int64) {
	if s.typ == NotLiteral {
		*s = PeriodSum{NewInteger(0), NewInteger(0), p.Type}
	} else if s.typ != p.Type {
		s.typ = Duration
	}
	s.months, s.seconds = addMultiple(s.months, NewInteger(p.Months), times), addMultiple(s.seconds, p.Seconds, times)
}

// Period returns the sum of one period or more, as Period.Add does.
func (s *PeriodSum) Period() (Period, bool) {
	sum, ok := newPeriod(s.months, s.seconds, s.typ)
	return sum, ok && s.months.Sign()*s.seconds.Sign() >= 0
}

// Scale multiplies or divides p by a finite number, as op says. Months are rounded to whole ones, and seconds to 24 places.
func (p Period) Scale(op func(n, m Number) (Number, bool), by Number) (Period, bool) {
	by, ok := by.Convert(Decimal)
	if !ok {
		return Period{}, false
	}
	months, monthsOK := op(NewInteger(p.Months), by)
	seconds, secondsOK := op(p.Seconds, by)
	if !monthsOK || !secondsOK {
		return Period{}, false
	}
	months, _ = months.Round().Convert(Integer)
	seconds, secondsOK = seconds.RoundTo(quotientDigits, true)
	scaled, ok := newPeriod(months, seconds, p.Type)
	return scaled, ok && secondsOK
}

// Div returns how many times q goes into p. It fails unless both have only months or only seconds.
func (p Period) Div(q Period) (Number, bool) {
	switch {
	case p.Months == 0 && q.Months == 0:
		return p.Seconds.Div(q.Seconds)
	case p.Seconds.Sign() == 0 && q.Seconds.Sign() == 0:
		return NewInteger(p.Months).Div(NewInteger(q.Months))
	default:
		return Number{}, false
	}
}

// Fields returns p's years, months, days, hours, minutes and seconds, as in its canonical text but each with p's sign.
func (p Period) Fields() (fields [6]Number) {
	whole, _ := p.Seconds.Convert(Integer)
	for i, n := range [...]int64{p.Months / 12, p.Months % 12, whole.bits / secondsPerDay, whole.bits / 3600 % 24, whole.bits / 60 % 60} {
		fields[i] = NewInteger(n)
	}
	fields[5], _ = addMultiple(p.Seconds, NewInteger(whole.bits/60), -60).Convert(Decimal)
	return fields
}

// Convert casts p to a duration type, dropping the part that the type lacks.
func (p Period) Convert(typ Type) Period {
	switch p.Type = typ; typ {
	case YearMonthDuration:
		p.Seconds = NewInteger(0)
	case DayTimeDuration:
		p.Months = 0
	}
	return p
}

// Append appends p's canonical text.
func (p Period) Append(dst []byte) []byte {
	switch {
	case p.Months < 0 || p.Seconds.Sign() < 0:
		dst, p = append(dst, '-'), p.Neg()
	case p.Type == YearMonthDuration && p.Months == 0:
		return append(dst, "P0M"...)
	case p.Months == 0 && p.Seconds.Sign() == 0:
		return append(dst, "PT0S"...)
	}
	field := func(n int64, letter byte) {
		if n != 0 {
			dst = append(strconv.AppendInt(dst, n, 10), letter)
		}
	}
	whole := p.Seconds.Floor().bits
	seconds := addMultiple(p.Seconds, NewInteger(whole/60), -60)
	dst = append(dst, 'P')
	field(p.Months/12, 'Y')
	field(p.Months%12, 'M')
	field(whole/secondsPerDay, 'D')
	if whole%secondsPerDay != 0 || seconds.Sign() != 0 {
		dst = append(dst, 'T')
	}
	field(whole%secondsPerDay/3600, 'H')
	field(whole%3600/60, 'M')
	if seconds.Sign() != 0 {
		dst = append(seconds.Append(dst), 'S')
	}
	return dst
}

// Term returns p as a literal with canonical text.
func (p Period) Term() rdf.Term { return p.Type.literal(p.Append(nil)) }

// Sub returns the dayTimeDuration from other to m, taking no zone as UTC.
func (m Moment) Sub(other Moment) (Period, bool) {
	return newPeriod(NewInteger(0), addMultiple(m.exactUnix(), other.exactUnix(), -1), DayTimeDuration)
}

func (m Moment) exactUnix() Number {
	day, second := m.instant()
	return addMultiple(addMultiple(m.Seconds(), NewInteger(second-int64(m.Second)), 1), NewInteger(day), secondsPerDay)
}

// Add moves a dateTime, date or time by a period: first by its months, keeping
// the day within the month reached, and then by its seconds.
func (m Moment) Add(p Period) (Moment, bool) {
	if !m.Type.HasClock() && m.Type != Date || m.Type == Time && p.Months != 0 {
		return Moment{}, false
	}
	years, month := floorDiv(int64(m.Month)-1+p.Months%12, 12)
	m.Year, m.Month = m.Year+p.Months/12+years, uint8(month+1)
	if !m.yearFits() {
		return Moment{}, false
	}
	m.Day = min(m.Day, daysInMonth(m.Year, m.Month))

	seconds := addMultiple(addMultiple(m.Seconds(), NewInteger(int64(m.Hour)*60+int64(m.Minute)), 60), p.Seconds, 1)
	whole := seconds.Floor()
	days, second := floorDiv(whole.bits, secondsPerDay)
	m.setDay(m.day() + days)
	m.Hour, m.Minute, m.Second = uint8(second/3600), uint8(second/60%60), uint8(second%60)
	_, m.Fraction, _ = strings.Cut(addMultiple(seconds, whole, -1).String(), ".")
	m, _ = m.Convert(m.Type)
	return m, whole.big == nil && m.yearFits()
}

// InZone returns the same instant as a clock shows it at an offset from UTC. A moment without a zone only gets one.
// It fails unless the offset is whole minutes, within 14 hours.
func (m Moment) InZone(offset Period) (Moment, bool) {
	seconds := offset.Seconds.Floor()
	if offset.Months != 0 || seconds.CompareExactly(offset.Seconds) != 0 || seconds.bits%60 != 0 || magnitude(seconds.bits) > maxZone*60 {
		return Moment{}, false
	}
	shift := int64(0)
	if m.HasZone {
		shift = seconds.bits - int64(m.Zone)*60
	}
	m.Zone, m.HasZone = int16(seconds.bits/60), true
	return m.Add(Period{Seconds: NewInteger(shift)})
}

func (m Moment) yearFits() bool { return magnitude(m.Year) < uint64(powersOfTen[maxYearDigits]) }
