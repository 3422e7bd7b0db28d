package xsd

import (
	"math/big"
	"math/rand/v2"
	"strings"
	"testing"
)

func mustNumber(t *testing.T, text string, typ Type) Number {
	t.Helper()
	n, ok := ParseNumber(text, typ)
	if !ok {
		t.Fatalf("%q is not a valid %s", text, typ.IRI())
	}
	return n
}

func rational(text string) *big.Rat {
	r, _ := new(big.Rat).SetString(text)
	return r
}

func randomDecimal(r *rand.Rand) string {
	digits := func() string {
		text := make([]byte, pick(r, 1, 1, 2, 9, 17, 18, 19, 30))
		for i := range text {
			text[i] = pick[byte](r, '0', '0', '5', '9', byte('0'+r.IntN(10)))
		}
		return string(text)
	}
	return pick(r, "", "-") + pick(r, digits(), digits(), "0", "9223372036854775807", "9223372036854775808") + pick(r, "", "."+digits())
}

func TestExactArithmeticAgreesWithRationals(t *testing.T) {
	r := rand.New(rand.NewPCG(2, 2))
	for range 10_000 {
		aText, bText := randomDecimal(r), randomDecimal(r)
		a, b, x, y := mustNumber(t, aText, Decimal), mustNumber(t, bText, Decimal), rational(aText), rational(bText)
		check := func(op string, want *big.Rat) func(Number, bool) {
			return func(got Number, ok bool) {
				if !ok || rational(got.String()).Cmp(want) != 0 {
					t.Fatalf("%s %s %s = %s, %v; want %s", aText, op, bText, got, ok, want.FloatString(60))
				}
			}
		}
		floor := func(x *big.Rat) *big.Rat { return new(big.Rat).SetInt(new(big.Int).Div(x.Num(), x.Denom())) }
		check("+", new(big.Rat).Add(x, y))(a.Add(b))
		check("-", new(big.Rat).Sub(x, y))(a.Sub(b))
		check("*", new(big.Rat).Mul(x, y))(a.Mul(b))
		check("floor", floor(x))(a.Floor(), true)
		check("round", floor(new(big.Rat).Add(x, big.NewRat(1, 2))))(a.Round(), true)
		check("truncate", new(big.Rat).SetInt(new(big.Int).Quo(x.Num(), x.Denom())))(a.Convert(Integer))
		if product, _ := a.Mul(b); y.Sign() != 0 && a.big == nil {
			check("* and /", x)(product.Div(b))
		}
		if order, _ := a.Compare(b); order != x.Cmp(y) {
			t.Fatalf("comparing %s with %s gives %d", aText, bText, order)
		}
		double, _ := x.Float64()
		single, _ := x.Float32()
		if a.Float64() != double || a.promoted(Float) != float64(single) {
			t.Fatalf("%s rounds to %v and %v, want %v and %v", aText, a.Float64(), a.promoted(Float), double, single)
		}
		if got, want := a.CompareExactly(NewDouble(double)), x.Cmp(new(big.Rat).SetFloat64(double)); got != want {
			t.Fatalf("comparing %s with its nearest double gives %d, want %d", aText, got, want)
		}
	}
}

func TestCanonicalNumbers(t *testing.T) {
	for _, c := range []struct {
		typ                   Type
		text, term, converted string
	}{
		{Int, "+007", "7", "7"},
		{Decimal, "-00.0500", "-0.05", "-0.05"},
		{Decimal, "100.0", "100", "100"},
		{Decimal, "-0.0", "0", "0"},
		{Decimal, "1000000000000000000000.000", "1000000000000000000000", "1000000000000000000000"},
		{Double, "1", "1.0E0", "1"},
		{Double, "-0", "-0.0E0", "-0"},
		{Double, "1250000", "1.25E6", "1.25E6"},
		{Double, "1e-300", "1.0E-300", "1.0E-300"},
		{Float, "0.1", "1.0E-1", "0.1"},
	} {
		if n := mustNumber(t, c.text, c.typ); n.Term().Value() != c.term || n.String() != c.converted {
			t.Errorf("%s is written %s and cast to %q; want %q and %q", c.text, n.Term(), n, c.term, c.converted)
		}
	}
}

func TestDivision(t *testing.T) {
	for _, c := range [][3]string{
		{"1", "8", "0.125"},
		{"2", "3", "0.666666666666666666666667"},
		{"20", "3", "6.666666666666666666666667"},
		{"40", "3", "13.333333333333333333333333"},
		{"-9223372036854775808", "-1", "9223372036854775808"},
	} {
		if got, ok := mustNumber(t, c[0], Integer).Div(mustNumber(t, c[1], Integer)); !ok || got.Term() != typed(c[2], Decimal) {
			t.Errorf("%s / %s = %s, want %s", c[0], c[1], got.Term(), c[2])
		}
	}
	if _, ok := NewInteger(1).Div(NewInteger(0)); ok {
		t.Error("an integer was divided by zero")
	}
}

func TestResultsStopAtTheDigitLimit(t *testing.T) {
	for _, text := range []string{strings.Repeat("9", MaxDigits/2+1), "0." + strings.Repeat("0", MaxDigits/2) + "1"} {
		n := mustNumber(t, text, Decimal)
		if _, ok := n.Mul(n); ok {
			t.Errorf("the square of %.10s… is within the limit", text)
		}
	}
}
