package expr

import (
	"github.com/triplemesh/triplemesh/internal/format/xsd"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
)

// utc is the offset of the implicit time zone.
var utc = xsd.Period{Seconds: xsd.NewInteger(0), Type: xsd.DayTimeDuration}

// xpathTimes lists XPath's functions on dates, times and durations. One that reads a field takes any type that has it.
func xpathTimes() map[string]function {
	table := map[string]function{
		"dateTime":          takes(2, 2, binary(dateWithTime)),
		"current-dateTime":  sameAs("NOW", 0, 0),
		"current-date":      local(0, 0, nowAs(xsd.Date)),
		"current-time":      local(0, 0, nowAs(xsd.Time)),
		"implicit-timezone": takes(0, 0, always(new(value).load(utc.Term()))),
	}
	calendar := map[string]syntax.Op{"year": "YEAR", "month": "MONTH", "day": "DAY", "timezone": "TIMEZONE"}
	clock := map[string]syntax.Op{"hours": "HOURS", "minutes": "MINUTES", "seconds": "SECONDS", "timezone": "TIMEZONE"}
	for typ, parts := range map[string][]map[string]syntax.Op{"dateTime": {calendar, clock}, "date": {calendar}, "time": {clock}} {
		table["adjust-"+typ+"-to-timezone"] = takes(1, 2, variadic(adjustToZone))
		for _, fields := range parts {
			for field, op := range fields {
				table[field+"-from-"+typ] = sameAs(op, 1, 1)
			}
		}
	}
	for i, field := range []string{"years", "months", "days", "hours", "minutes", "seconds"} {
		table[field+"-from-duration"] = takes(1, 1, unary(func(out, v *value) *value {
			if v.kind != kindPeriod {
				return nil
			}
			return out.setNumber(v.period.Fields()[i], true)
		}))
	}
	return table
}

func nowAs(typ xsd.Type) builder {
	return func(env *Env, _ []node) evaluator {
		return constant(castToMoment(new(value), now(env, nil)(nil), typ)).eval
	}
}

func dateWithTime(out, date, clock *value) *value {
	if date.kind != kindMoment || clock.kind != kindMoment || date.typ != xsd.Date || clock.typ != xsd.Time {
		return nil
	}
	day, m := date.moment, clock.moment
	m.Type, m.Year, m.Month, m.Day = xsd.DateTime, day.Year, day.Month, day.Day
	if !m.HasZone {
		m.Zone, m.HasZone = day.Zone, day.HasZone
	}
	return out.setMoment(m, !day.HasZone || day.Zone == m.Zone)
}

// adjustToZone takes the empty string, as Jena does, for XPath's empty sequence, which removes the zone.
func adjustToZone(out *built, args []*value) *value {
	if args[0].kind != kindMoment {
		return nil
	}
	switch m, zone := args[0].moment, args[len(args)-1]; {
	case len(args) == 1:
		return out.out.setMoment(m.InZone(utc))
	case zone.kind == kindPeriod:
		return out.out.setMoment(m.InZone(zone.period))
	case zone.isPlain() && zone.text == "":
		m.Zone, m.HasZone = 0, false
		if m.Type == xsd.DateTimeStamp {
			m.Type = xsd.DateTime
		}
		return out.out.setMoment(m, true)
	default:
		return nil
	}
}
