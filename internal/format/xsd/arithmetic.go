package xsd

import (
	"cmp"
	"math"
	"math/bits"

	"github.com/cockroachdb/apd/v3"
)

// quotientDigits is how many significant digits a decimal quotient that does
// not end is given, beyond those of its whole part.
const quotientDigits = 24

// unrounded adds and multiplies exactly.
var unrounded = apd.BaseContext

// Compare orders two numbers after promoting them to a common type, as SPARQL's
// operators do. It fails if either is NaN. Promotion rounds, so this order is
// not transitive: sort with CompareExactly.
func (n Number) Compare(m Number) (order int, ok bool) {
	if typ := max(n.typ, m.typ); typ >= Float {
		a, b := n.promoted(typ), m.promoted(typ)
		return cmp.Compare(a, b), !math.IsNaN(a) && !math.IsNaN(b)
	}
	if a, b, _, ok := align(n, m); ok {
		return cmp.Compare(a, b), true
	}
	var a, b apd.Decimal
	return n.decimal(&a).Cmp(m.decimal(&b)), true
}

// CompareExactly is a total order on mathematical values, with NaN first. It
// agrees with Compare wherever that finds a difference.
func (n Number) CompareExactly(m Number) int {
	switch {
	case n.IsExact() && m.IsExact():
		order, _ := n.Compare(m)
		return order
	case n.IsExact():
		return -m.CompareExactly(n)
	}
	f := n.floating()
	if order := cmp.Compare(f, m.Float64()); order != 0 || !m.IsExact() {
		return order
	}
	if math.IsInf(f, 0) {
		return n.Sign()
	}
	if m.big == nil && m.scale == 0 && magnitude(m.bits) <= 1<<53 {
		return 0
	}
	order, _ := exactValue(f).Compare(m)
	return order
}

// exactValue returns every digit of a finite float, which is mantissa × 2^exponent.
func exactValue(f float64) Number {
	fraction, exponent := math.Frexp(f)
	exponent -= 53
	d := apd.New(int64(fraction*(1<<53)), 0)
	base := int64(2)
	if exponent < 0 {
		base, d.Exponent = 5, int32(exponent)
	}
	var power apd.BigInt
	d.Coeff.Mul(&d.Coeff, power.Exp(apd.NewBigInt(base), apd.NewBigInt(int64(max(exponent, -exponent))), nil))
	n, _ := fromBig(d, Decimal) // no float64 comes near MaxDigits
	return n
}

// align brings two small exact numbers to one scale, if they fit.
func align(n, m Number) (a, b int64, scale uint8, ok bool) {
	switch {
	case n.big != nil || m.big != nil:
		return 0, 0, 0, false
	case n.scale == m.scale:
		return n.bits, m.bits, n.scale, true
	case n.scale < m.scale:
		a, ok = multiply(n.bits, powersOfTen[m.scale-n.scale])
		return a, m.bits, m.scale, ok
	default:
		b, ok = multiply(m.bits, powersOfTen[n.scale-m.scale])
		return n.bits, b, n.scale, ok
	}
}

func multiply(a, b int64) (product int64, ok bool) {
	high, low := bits.Mul64(magnitude(a), magnitude(b))
	return a * b, high == 0 && low <= math.MaxInt64
}

func viaBig(op func(d, x, y *apd.Decimal) (apd.Condition, error), n, m Number, typ Type) (Number, bool) {
	var a, b, result apd.Decimal
	if _, err := op(&result, n.decimal(&a), m.decimal(&b)); err != nil {
		return Number{}, false
	}
	return fromBig(&result, typ)
}

// Add returns n + m. Like Sub and Mul, it fails only beyond MaxDigits.
func (n Number) Add(m Number) (Number, bool) {
	typ := max(n.typ, m.typ)
	if typ >= Float {
		return newFloating(n.promoted(typ)+m.promoted(typ), typ), true
	}
	if a, b, scale, ok := align(n, m); ok && (a+b > a) == (b > 0) {
		return Number{bits: a + b, scale: scale, typ: typ}, true
	}
	return viaBig(unrounded.Add, n, m, typ)
}

// Sub returns n - m.
func (n Number) Sub(m Number) (Number, bool) {
	if typ := max(n.typ, m.typ); typ >= Float {
		return newFloating(n.promoted(typ)-m.promoted(typ), typ), true
	}
	return n.Add(m.Neg())
}

// Mul returns n × m.
func (n Number) Mul(m Number) (Number, bool) {
	typ := max(n.typ, m.typ)
	if typ >= Float {
		return newFloating(n.promoted(typ)*m.promoted(typ), typ), true
	}
	if n.big == nil && m.big == nil && n.scale+m.scale <= smallDigits {
		if product, ok := multiply(n.bits, m.bits); ok {
			return Number{bits: product, scale: n.scale + m.scale, typ: typ}, true
		}
	}
	return viaBig(unrounded.Mul, n, m, typ)
}

// Div returns n ÷ m, which is a Decimal for two Integers. An exact quotient is
// rounded, half to even, to 24 significant digits beyond its whole part.
// Dividing by zero fails unless one side is a Float or a Double.
func (n Number) Div(m Number) (Number, bool) {
	if typ := max(n.typ, m.typ); typ >= Float {
		return newFloating(n.promoted(typ)/m.promoted(typ), typ), true
	}
	if m.Sign() == 0 {
		return Number{}, false
	}
	if a, b, _, ok := align(n, m); ok && a != math.MinInt64 {
		for scale := uint8(0); ok && scale <= 6; scale++ {
			if a%b == 0 {
				return Number{bits: a / b, scale: scale, typ: Decimal}, true
			}
			a, ok = multiply(a, 10)
		}
	}
	return viaBig(divide, n, m, Decimal)
}

func divide(quotient, x, y *apd.Decimal) (apd.Condition, error) {
	wholeDigits := x.NumDigits() + int64(x.Exponent) - y.NumDigits() - int64(y.Exponent)
	// The quotient has one more whole digit if x's leading digits reach y's.
	var size, shifted apd.Decimal
	shifted.Abs(y).Exponent += int32(wholeDigits)
	if size.Abs(x).Cmp(&shifted) >= 0 {
		wholeDigits++
	}
	context := unrounded
	context.Precision, context.Rounding = uint32(max(wholeDigits, 0)+quotientDigits), apd.RoundHalfEven
	return context.Quo(quotient, x, y)
}

// Neg returns -n.
func (n Number) Neg() Number {
	switch {
	case !n.IsExact():
		return newFloating(-n.floating(), n.typ)
	case n.big == nil && n.bits != math.MinInt64:
		n.bits = -n.bits
		return n
	}
	var scratch, negated apd.Decimal
	n, _ = fromBig(negated.Neg(n.decimal(&scratch)), n.typ) // no digit is added
	return n
}

// Abs returns n without its sign.
func (n Number) Abs() Number {
	if n.Sign() < 0 || !n.IsExact() && math.Signbit(n.floating()) {
		return n.Neg()
	}
	return n
}

// Floor returns the greatest whole number not above n, in n's type.
func (n Number) Floor() Number {
	switch {
	case !n.IsExact():
		return newFloating(math.Floor(n.floating()), n.typ)
	case n.big == nil:
		whole, _ := floorDiv(n.bits, powersOfTen[n.scale])
		return Number{bits: whole, typ: n.typ}
	}
	var whole apd.Decimal
	_, _ = unrounded.Floor(&whole, n.big) // fails only for exponents far beyond MaxDigits
	n, _ = fromBig(&whole, n.typ)
	return n
}

// Ceil returns the least whole number not below n, in n's type.
func (n Number) Ceil() Number { return n.Neg().Floor().Neg() }

// Round returns the nearest whole number, in n's type. Halves go up: -2.5 gives -2.
func (n Number) Round() Number {
	floor := n.Floor()
	if !n.IsExact() {
		f, whole := n.floating(), floor.floating()
		if f-whole >= 0.5 {
			whole++
		}
		return newFloating(math.Copysign(whole, f), n.typ)
	}
	fraction, _ := n.Sub(floor)
	if order, _ := fraction.Compare(Number{bits: 5, scale: 1, typ: Decimal}); order >= 0 {
		return n.Ceil()
	}
	return floor
}

// RoundTo rounds n to so many places after the point, or with a negative number before it, and keeps its type.
// Halves go to the even digit, or else up. A float is rounded by its exact value.
func (n Number) RoundTo(places int64, halfToEven bool) (Number, bool) {
	exact := n
	if !n.IsExact() {
		if n.Sign() == 0 || math.IsInf(n.floating(), 0) {
			return n, true
		}
		exact = exactValue(n.floating())
	}
	var scratch, rounded apd.Decimal
	d := exact.decimal(&scratch)
	if places >= -int64(d.Exponent) {
		return n, true
	}
	rounder := apd.RoundHalfUp
	if halfToEven {
		rounder = apd.RoundHalfEven
	} else if d.Negative {
		rounder = apd.RoundHalfDown
	}
	rounded.Negative, rounded.Exponent = d.Negative, -int32(max(places, -MaxDigits-1))
	var unit, rest apd.BigInt
	unit.Exp(apd.NewBigInt(10), apd.NewBigInt(int64(rounded.Exponent-d.Exponent)), nil)
	rounded.Coeff.QuoRem(&d.Coeff, &unit, &rest)
	if rounder.ShouldAddOne(&rounded.Coeff, d.Negative, rest.Lsh(&rest, 1).Cmp(&unit)) {
		rounded.Coeff.Add(&rounded.Coeff, apd.NewBigInt(1))
	}
	exact, ok := fromBig(&rounded, min(n.typ, Decimal))
	if n.IsExact() {
		return exact, ok
	}
	return newFloating(math.Copysign(exact.promoted(n.typ), n.floating()), n.typ), ok
}

// Mod returns what is left of n after a division by m that rounds towards zero. It fails where Div does.
func (n Number) Mod(m Number) (Number, bool) {
	typ := max(n.typ, m.typ)
	if typ >= Float {
		return newFloating(math.Mod(n.promoted(typ), m.promoted(typ)), typ), true
	}
	if a, b, scale, ok := align(n, m); ok && b != 0 {
		return Number{bits: a % b, scale: scale, typ: typ}, true
	}
	return viaBig(unrounded.WithPrecision(2*MaxDigits).Rem, n, m, typ)
}

// floorDiv divides by a positive number, leaving a remainder that is not negative.
func floorDiv(a, b int64) (quotient, remainder int64) {
	quotient, remainder = a/b, a%b
	if remainder < 0 {
		return quotient - 1, remainder + b
	}
	return quotient, remainder
}
