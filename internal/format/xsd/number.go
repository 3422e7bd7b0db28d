package xsd

import (
	"bytes"
	"math"
	"strconv"
	"strings"

	"github.com/cockroachdb/apd/v3"

	"github.com/triplemesh/triplemesh/rdf"
)

// MaxDigits bounds integers and decimals, not counting zeros that lead the
// whole part or trail the fraction. A longer literal has no value, and a longer
// result is an error. Position depends on it, so it cannot change.
const MaxDigits = 4096

// smallDigits is how many decimal digits always fit an int64.
const smallDigits = 18

var powersOfTen = func() (powers [smallDigits + 1]int64) {
	powers[0] = 1
	for i := 1; i < len(powers); i++ {
		powers[i] = powers[i-1] * 10
	}
	return powers
}()

// Number is an immutable Integer, Decimal, Float or Double. Integers and
// decimals are exact. The zero Number is not valid.
type Number struct {
	// big holds an exact value that does not fit bits and scale.
	big *apd.Decimal
	// bits is a float64's bits, or an exact value times 10^scale.
	bits  int64
	scale uint8
	typ   Type
}

// NewInteger returns an xsd:integer.
func NewInteger(n int64) Number { return Number{bits: n, typ: Integer} }

// NewDouble returns an xsd:double.
func NewDouble(f float64) Number { return newFloating(f, Double) }

func newFloating(f float64, typ Type) Number {
	if typ == Float {
		f = float64(float32(f))
	}
	return Number{bits: int64(math.Float64bits(f)), typ: typ}
}

// ParseNumber reads a literal of a numeric type. The types derived from
// xsd:integer are held to their ranges, and give an Integer.
func ParseNumber(text string, typ Type) (Number, bool) {
	switch {
	case typ == Integer || typ == Decimal:
		return parseExact(text, typ)
	case typ == Float || typ == Double:
		return parseFloating(text, typ)
	case typ.IsNumeric():
		n, ok := parseExact(text, Integer)
		return n, ok && n.fits(typ)
	default:
		return Number{}, false
	}
}

func cutSign(text string) (negative bool, rest string) {
	if text != "" && (text[0] == '-' || text[0] == '+') {
		return text[0] == '-', text[1:]
	}
	return false, text
}

func parseExact(text string, typ Type) (Number, bool) {
	negative, rest := cutSign(text)
	whole, rest := cutDigits(rest)
	fraction := ""
	if typ == Decimal && rest != "" && rest[0] == '.' {
		fraction, rest = cutDigits(rest[1:])
	}
	if rest != "" || whole == "" && fraction == "" {
		return Number{}, false
	}
	if len(whole)+len(fraction) > smallDigits {
		whole, fraction = strings.TrimLeft(whole, "0"), strings.TrimRight(fraction, "0")
	}
	switch digits := len(whole) + len(fraction); {
	case digits > MaxDigits:
		return Number{}, false
	case digits > smallDigits:
		d := &apd.Decimal{Negative: negative, Exponent: -int32(len(fraction))}
		d.Coeff.SetString(whole+fraction, 10)
		return fromBig(d, typ)
	}
	n := Number{bits: appendDigits(appendDigits(0, whole), fraction), scale: uint8(len(fraction)), typ: typ}
	if negative {
		n.bits = -n.bits
	}
	return n, true
}

func parseFloating(text string, typ Type) (Number, bool) {
	switch text {
	case "INF", "+INF":
		return newFloating(math.Inf(1), typ), true
	case "-INF":
		return newFloating(math.Inf(-1), typ), true
	case "NaN":
		return newFloating(math.NaN(), typ), true
	}
	// strconv also takes hexadecimal, underscores and words such as "inf".
	for i := range len(text) {
		if c := text[i]; c-'0' > 9 && c != '.' && c != '-' && c != '+' && c|0x20 != 'e' {
			return Number{}, false
		}
	}
	f, err := strconv.ParseFloat(text, typ.floatBits())
	return newFloating(f, typ), err == nil || math.IsInf(f, 0)
}

func (t Type) floatBits() int {
	if t == Float {
		return 32
	}
	return 64
}

// fits reports whether an Integer lies in the range of a derived type.
func (n Number) fits(typ Type) bool {
	within := func(low, high int64) bool { return n.big == nil && low <= n.bits && n.bits <= high }
	switch typ {
	case Long:
		return n.big == nil
	case Int:
		return within(math.MinInt32, math.MaxInt32)
	case Short:
		return within(math.MinInt16, math.MaxInt16)
	case Byte:
		return within(math.MinInt8, math.MaxInt8)
	case UnsignedLong:
		return n.Sign() >= 0 && (n.big == nil || n.big.Coeff.IsUint64())
	case UnsignedInt:
		return within(0, math.MaxUint32)
	case UnsignedShort:
		return within(0, math.MaxUint16)
	case UnsignedByte:
		return within(0, math.MaxUint8)
	case PositiveInteger:
		return n.Sign() > 0
	case NonNegativeInteger:
		return n.Sign() >= 0
	case NegativeInteger:
		return n.Sign() < 0
	case NonPositiveInteger:
		return n.Sign() <= 0
	default:
		return true
	}
}

// fromBig takes d over. Whatever fits the small form gets it, and a big form
// has no trailing zeros in its fraction and no positive exponent.
func fromBig(d *apd.Decimal, typ Type) (Number, bool) {
	if d.Exponent < 0 {
		d.Reduce(d)
	}
	if d.Exponent > 0 {
		var power apd.BigInt
		d.Coeff.Mul(&d.Coeff, power.Exp(apd.NewBigInt(10), apd.NewBigInt(int64(d.Exponent)), nil))
		d.Exponent = 0
	}
	var signed apd.BigInt
	signed.Set(&d.Coeff)
	if d.Negative && !d.IsZero() {
		signed.Neg(&signed)
	}
	if signed.IsInt64() && -d.Exponent <= smallDigits {
		return Number{bits: signed.Int64(), scale: uint8(-d.Exponent), typ: typ}, true
	}
	return Number{big: d, typ: typ}, max(d.NumDigits(), int64(-d.Exponent)) <= MaxDigits
}

// decimal returns an exact number as an apd.Decimal, using scratch if need be.
func (n Number) decimal(scratch *apd.Decimal) *apd.Decimal {
	if n.big != nil {
		return n.big
	}
	return scratch.SetFinite(n.bits, -int32(n.scale))
}

// Type returns Integer, Decimal, Float or Double.
func (n Number) Type() Type { return n.typ }

// Size returns about how many bytes n holds outside itself.
func (n Number) Size() int {
	if n.big == nil {
		return 0
	}
	return 64 + n.big.Coeff.BitLen()/8
}

// IsExact reports whether n is an Integer or a Decimal.
func (n Number) IsExact() bool { return n.typ <= Decimal }

// IsNaN reports whether n is the Float or Double "NaN".
func (n Number) IsNaN() bool { return !n.IsExact() && math.IsNaN(n.floating()) }

func (n Number) floating() float64 { return math.Float64frombits(uint64(n.bits)) }

// Sign returns -1, 0 or 1; it is 0 for NaN.
func (n Number) Sign() int {
	switch {
	case n.big != nil:
		return n.big.Sign()
	case n.IsExact() && n.bits > 0, !n.IsExact() && n.floating() > 0:
		return 1
	case n.IsExact() && n.bits < 0, !n.IsExact() && n.floating() < 0:
		return -1
	default:
		return 0
	}
}

// Int64 returns an Integer that fits 64 bits.
func (n Number) Int64() (int64, bool) { return n.bits, n.typ == Integer && n.big == nil }

// Float64 returns the nearest float64.
func (n Number) Float64() float64 { return n.promoted(Double) }

// promoted returns n rounded once to a Float or a Double.
func (n Number) promoted(typ Type) float64 {
	if !n.IsExact() {
		return n.floating()
	}
	// One division of two exactly represented numbers is correctly rounded.
	if n.big == nil {
		if typ == Double && (n.scale == 0 || magnitude(n.bits) <= 1<<53) {
			return float64(n.bits) / float64(powersOfTen[n.scale])
		}
		if typ == Float && n.scale <= 10 && magnitude(n.bits) <= 1<<24 {
			return float64(float32(n.bits) / float32(powersOfTen[n.scale]))
		}
	}
	var buf [32]byte
	f, _ := strconv.ParseFloat(string(n.Append(buf[:0])), typ.floatBits()) // out of range gives the infinity wanted
	return f
}

func magnitude(n int64) uint64 {
	if n < 0 {
		return -uint64(n)
	}
	return uint64(n)
}

// Convert casts n to a numeric type as XPath does: towards zero for integers.
// It fails where the type has no such value. Derived types give an Integer.
func (n Number) Convert(typ Type) (Number, bool) {
	if typ == Float || typ == Double {
		return newFloating(n.promoted(typ), typ), true
	}
	if !n.IsExact() {
		// The shortest digits that name the float: 0.1E0 becomes 0.1.
		var buf [32]byte
		var ok bool
		n, ok = parseExact(string(strconv.AppendFloat(buf[:0], n.floating(), 'f', -1, n.typ.floatBits())), Decimal)
		if !ok {
			return Number{}, false
		}
	}
	if typ == Decimal {
		n.typ = Decimal
		return n, true
	}
	if n.Sign() < 0 {
		n = n.Ceil()
	} else {
		n = n.Floor()
	}
	n.typ = Integer
	return n, n.fits(typ)
}

// Append appends the canonical text of XML Schema 1.1: 1, 1.5, 1.0E0. A whole
// decimal has no point.
func (n Number) Append(dst []byte) []byte {
	switch {
	case !n.IsExact():
		return n.appendScientific(dst)
	case n.big != nil:
		return append(dst, n.big.Text('f')...)
	case n.scale == 0:
		return strconv.AppendInt(dst, n.bits, 10)
	}
	if n.bits < 0 {
		dst = append(dst, '-')
	}
	unit := uint64(powersOfTen[n.scale])
	dst = strconv.AppendUint(dst, magnitude(n.bits)/unit, 10)
	fraction := magnitude(n.bits) % unit
	if fraction == 0 {
		return dst
	}
	// The added unit keeps the fraction's leading zeros, and its 1 becomes the point.
	point := len(dst)
	dst = strconv.AppendUint(dst, unit+fraction, 10)
	dst[point] = '.'
	return bytes.TrimRight(dst, "0")
}

func (n Number) appendScientific(dst []byte) []byte {
	f := n.floating()
	switch {
	case math.IsNaN(f):
		return append(dst, "NaN"...)
	case math.IsInf(f, 1):
		return append(dst, "INF"...)
	case math.IsInf(f, -1):
		return append(dst, "-INF"...)
	}
	var buf [32]byte
	mantissa, exponent, _ := bytes.Cut(strconv.AppendFloat(buf[:0], f, 'E', -1, n.typ.floatBits()), []byte{'E'})
	dst = append(dst, mantissa...)
	if bytes.IndexByte(mantissa, '.') < 0 {
		dst = append(dst, ".0"...)
	}
	dst = append(dst, 'E')
	if exponent[0] == '-' {
		dst = append(dst, '-')
	}
	// strconv pads the exponent to two digits.
	return append(dst, bytes.TrimPrefix(exponent[1:], []byte{'0'})...)
}

// String returns n as XPath casts it to a string: like Append, except that
// floats from a millionth up to a million have no exponent.
func (n Number) String() string {
	if !n.IsExact() {
		if size := math.Abs(n.floating()); size == 0 || newFloating(1e-6, n.typ).floating() <= size && size < 1e6 {
			return strconv.FormatFloat(n.floating(), 'f', -1, n.typ.floatBits())
		}
	}
	var buf [32]byte
	return string(n.Append(buf[:0]))
}

// Term returns n as a literal with canonical text.
func (n Number) Term() rdf.Term {
	var buf [32]byte
	return n.typ.literal(n.Append(buf[:0]))
}
