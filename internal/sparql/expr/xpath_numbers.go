package expr

import (
	"math"

	"github.com/triplemesh/triplemesh/internal/format/xsd"
)

var xpathNumbers = map[string]function{
	"abs":                sameAs("ABS", 1, 1),
	"ceiling":            sameAs("CEIL", 1, 1),
	"floor":              sameAs("FLOOR", 1, 1),
	"round":              takes(1, 2, rounding(false)),
	"round-half-to-even": takes(1, 2, rounding(true)),
	"number":             takes(1, 1, unary(numberOrNaN)),
	"format-number":      local(2, 2, variadic(formatNumber)),
	// XPath writes these two as operators. The names are Jena's.
	"numeric-mod":            takes(2, 2, arithmetic(xsd.Number.Mod)),
	"numeric-integer-divide": takes(2, 2, arithmetic(divideToInteger)),
}

var xpathMath = map[string]function{
	"pi":    doubleConstant(math.Pi),
	"sqrt":  onDouble(math.Sqrt),
	"exp":   onDouble(math.Exp),
	"exp10": onDouble(func(x float64) float64 { return power(10, x) }),
	"log":   onDouble(math.Log),
	"log10": onDouble(commonLogarithm),
	"sin":   onDouble(math.Sin),
	"cos":   onDouble(math.Cos),
	"tan":   onDouble(math.Tan),
	"asin":  onDouble(math.Asin),
	"acos":  onDouble(math.Acos),
	"atan":  onDouble(math.Atan),
	"pow":   onDoubles(power),
	"atan2": onDoubles(math.Atan2),
}

func doubleConstant(f float64) function {
	return takes(0, 0, always(new(value).load(xsd.NewDouble(f).Term())))
}

func onDouble(f func(float64) float64) function {
	return takes(1, 1, numeric(func(n xsd.Number) xsd.Number { return xsd.NewDouble(f(n.Float64())) }))
}

func onDoubles(f func(x, y float64) float64) function {
	return takes(2, 2, arithmetic(func(a, b xsd.Number) (xsd.Number, bool) { return xsd.NewDouble(f(a.Float64(), b.Float64())), true }))
}

// power is math.Pow, but for the whole powers of ten, which that misses by a little.
func power(x, y float64) float64 {
	if x == 10 && y == math.Trunc(y) && math.Abs(y) < 1000 {
		n, _ := xsd.ParseNumber("1e"+xsd.NewInteger(int64(y)).String(), xsd.Double)
		return n.Float64()
	}
	return math.Pow(x, y)
}

// commonLogarithm is exact for powers of ten, so that FLOOR of it counts digits. math.Log10(1000) is just under 3.
func commonLogarithm(x float64) float64 {
	logarithm := math.Log10(x)
	if whole := math.Round(logarithm); math.Abs(whole-logarithm) < 1e-9 && power(10, whole) == x {
		return whole
	}
	return logarithm
}

func rounding(halfToEven bool) builder {
	return variadic(func(out *built, args []*value) *value {
		if !allAre(kindNumber, args) {
			return nil
		}
		places, ok := int64(0), true
		if len(args) == 2 {
			places, ok = args[1].number.Int64()
		}
		if !ok {
			return nil
		}
		return out.out.setNumber(args[0].number.RoundTo(places, halfToEven))
	})
}

func numberOrNaN(out, v *value) *value {
	if n := castToNumber(out, v, xsd.Double); n != nil {
		return n
	}
	return out.setNumber(xsd.NewDouble(math.NaN()), true)
}

func divideToInteger(a, b xsd.Number) (quotient xsd.Number, ok bool) {
	if a.IsExact() && b.IsExact() {
		// A quotient just short of a whole number would be rounded up to it.
		rest, divisible := a.Mod(b)
		if !divisible {
			return quotient, false
		}
		a, divisible = a.Sub(rest)
		if !divisible {
			return quotient, false
		}
	}
	quotient, ok = a.Div(b)
	if !ok {
		return quotient, false
	}
	return quotient.Convert(xsd.Integer)
}
