package expr

import (
	"math/rand/v2"
	"time"

	"github.com/triplemesh/triplemesh/internal/format/xsd"
	"github.com/triplemesh/triplemesh/rdf"
)

func numeric(f func(xsd.Number) xsd.Number) builder {
	return unary(func(out, v *value) *value {
		if v.kind != kindNumber {
			return nil
		}
		return out.setNumber(f(v.number), true)
	})
}

func arithmetic(f func(a, b xsd.Number) (xsd.Number, bool)) builder {
	return binary(func(out, a, b *value) *value {
		if a.kind != kindNumber || b.kind != kindNumber {
			return nil
		}
		return out.setNumber(f(a.number, b.number))
	})
}

// add and subtract also take times and durations, as in XPath.
func add(out, a, b *value) *value {
	switch {
	case a.kind == kindNumber && b.kind == kindNumber:
		return out.setNumber(a.number.Add(b.number))
	case b.kind == kindPeriod:
		return shift(out, a, b.period)
	case a.kind == kindPeriod:
		return shift(out, b, a.period)
	default:
		return nil
	}
}

func subtract(out, a, b *value) *value {
	switch {
	case a.kind == kindNumber && b.kind == kindNumber:
		return out.setNumber(a.number.Sub(b.number))
	case b.kind == kindPeriod:
		return shift(out, a, b.period.Neg())
	case a.kind == kindMoment && b.kind == kindMoment && shareScale(a, b):
		return out.setPeriod(a.moment.Sub(b.moment))
	default:
		return nil
	}
}

func multiply(out, a, b *value) *value {
	switch {
	case a.kind == kindNumber && b.kind == kindNumber:
		return out.setNumber(a.number.Mul(b.number))
	case a.kind == kindPeriod && b.kind == kindNumber:
		return out.setPeriod(a.period.Scale(xsd.Number.Mul, b.number))
	case a.kind == kindNumber && b.kind == kindPeriod:
		return multiply(out, b, a)
	default:
		return nil
	}
}

func divide(out, a, b *value) *value {
	switch {
	case a.kind == kindNumber && b.kind == kindNumber:
		return out.setNumber(a.number.Div(b.number))
	case a.kind == kindPeriod && b.kind == kindNumber:
		return out.setPeriod(a.period.Scale(xsd.Number.Div, b.number))
	case a.kind == kindPeriod && b.kind == kindPeriod:
		return out.setNumber(a.period.Div(b.period))
	default:
		return nil
	}
}

func plus(out, v *value) *value {
	if v.kind == kindPeriod {
		return out.setPeriod(v.period, true)
	}
	return out.setNumber(v.number, v.kind == kindNumber)
}

func negate(out, v *value) *value {
	switch v.kind {
	case kindNumber:
		return out.setNumber(v.number.Neg(), true)
	case kindPeriod:
		return out.setPeriod(v.period.Neg(), true)
	default:
		return nil
	}
}

func shift(out, v *value, by xsd.Period) *value {
	switch v.kind {
	case kindMoment:
		return out.setMoment(v.moment.Add(by))
	case kindPeriod:
		return out.setPeriod(v.period.Add(by))
	default:
		return nil
	}
}

func random(*Env, []node) evaluator {
	out := new(value)
	return func([]rdf.Term) *value { return out.setNumber(xsd.NewDouble(rand.Float64()), true) }
}

func now(env *Env, _ []node) evaluator {
	if env.Now.IsZero() {
		env.Now = time.Now()
	}
	return constant(new(value).setMoment(xsd.NewDateTime(env.Now), true)).eval
}

func momentField(has func(xsd.Type) bool, field func(*xsd.Moment) xsd.Number) builder {
	return unary(func(out, v *value) *value {
		if v.kind != kindMoment || !has(v.typ) {
			return nil
		}
		return out.setNumber(field(&v.moment), true)
	})
}

func timezone(out, v *value) *value {
	offset := xsd.Period{Seconds: xsd.NewInteger(int64(v.moment.Zone) * 60), Type: xsd.DayTimeDuration}
	return out.setPeriod(offset, v.kind == kindMoment && v.moment.HasZone)
}

func zoneText(out, v *value) *value {
	if v.kind != kindMoment {
		return nil
	}
	return out.setString(string(v.moment.AppendZone(nil)), "")
}
