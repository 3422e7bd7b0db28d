package xsd

import (
	"math/rand/v2"
	"testing"
	"time"
)

func TestMomentsAgreeWithTheStandardLibrary(t *testing.T) {
	r := rand.New(rand.NewPCG(3, 3))
	random := func() (time.Time, Moment) {
		when := time.Unix(r.Int64N(4e11)-2e11, 0).In(time.FixedZone("", (r.IntN(2*maxZone)-maxZone)*60))
		text := when.Format(time.RFC3339)
		m, ok := ParseMoment(text, DateTime)
		if !ok || m.Unix() != float64(when.Unix()) || m.Term().Value() != text {
			t.Fatalf("%s reads as %s at %v, %v; want %d", text, m.Term(), m.Unix(), ok, when.Unix())
		}
		return when, m
	}
	for range 5000 {
		a, m := random()
		b, n := random()
		gap, _ := n.Sub(m)
		reached, ok := m.Add(gap)
		if gap.Seconds.Float64() != float64(b.Unix()-a.Unix()) || !ok || reached.Compare(n) != 0 || m.Compare(n) != a.Compare(b) {
			t.Fatalf("from %s to %s is %s, which reaches %s", a, b, gap.Term(), reached.Term())
		}
	}
}

func TestAddingPeriods(t *testing.T) {
	for _, c := range []struct {
		typ                 Type
		start, period, want string
	}{
		{Date, "2020-01-31", "P1M", "2020-02-29"},
		{Date, "0001-01-01Z", "-P1Y1M", "-0001-12-01Z"},
		{Date, "2020-01-01", "-PT1S", "2019-12-31"},
		{DateTime, "1999-12-31T23:59:59.75", "PT0.5S", "2000-01-01T00:00:00.25"},
		{Time, "23:00:00", "PT2H", "01:00:00"},
		{Date, "9999999999999999-12-31", "P1D", ""},
		{Date, "2020-01-01", "P700000000000000000Y", ""},
	} {
		m, _ := ParseMoment(c.start, c.typ)
		p, _ := ParsePeriod(c.period, Duration)
		if got, ok := m.Add(p); ok != (c.want != "") || ok && got.Term() != typed(c.want, c.typ) {
			t.Errorf("%s + %s = %s, %v; want %q", c.start, c.period, got.Term(), ok, c.want)
		}
	}
}

func TestCanonicalPeriods(t *testing.T) {
	for text, want := range map[string]string{
		"P14M": "P1Y2M", "-P1DT25H61M1.50S": "-P2DT2H1M1.5S", "P0Y": "PT0S", "PT86400S": "P1D", "P1MT1M": "P1MT1M",
		"P": "", "PT": "", "P1DT": "", "P1S": "", "P1M1Y": "", "P-1D": "", "P1.5D": "", "PD": "", "1D": "", "P99999999999999999999Y": "",
	} {
		if p, ok := ParsePeriod(text, Duration); ok != (want != "") || ok && p.Term().Value() != want {
			t.Errorf("%s reads as %s, %v; want %q", text, p.Term(), ok, want)
		}
	}
}

// FuzzCanonicalText checks that whatever has a value keeps it when written out.
func FuzzCanonicalText(f *testing.F) {
	for _, term := range append(commonTerms, typed("-P1Y2DT3.5S", Duration), typed("24:00:00Z", Time)) {
		text, typ := Split(term)
		f.Add(text, uint8(typ))
	}
	f.Fuzz(func(t *testing.T, text string, typeNumber uint8) {
		typ := Type(typeNumber) % typeCount
		if n, ok := ParseNumber(text, typ); ok {
			if again, ok := ParseNumber(Split(n.Term())); !ok || again.CompareExactly(n) != 0 {
				t.Errorf("%q became %s", text, n.Term())
			}
		}
		if m, ok := ParseMoment(text, typ); ok && m.yearFits() {
			if again, ok := ParseMoment(Split(m.Term())); !ok || again != m {
				t.Errorf("%q became %s", text, m.Term())
			}
		}
		if p, ok := ParsePeriod(text, typ); ok {
			if again, ok := ParsePeriod(Split(p.Term())); !ok || again.Term() != p.Term() {
				t.Errorf("%q became %s", text, p.Term())
			}
		}
	})
}
