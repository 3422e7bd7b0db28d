package expr

import (
	"math/rand/v2"
	"os"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

func TestDatesOfDifferentTypes(t *testing.T) {
	expectAll(t, `
		"2021-05-04"^^xsd:date < "2022-01-01T00:00:00Z"^^xsd:dateTime → true
		"2021"^^xsd:gYear < "2021-02"^^xsd:gYearMonth → true
		"2021"^^xsd:gYear = "2021-01-01T00:00:00Z"^^xsd:dateTime → true
		"2021"^^xsd:gYear != "2021-05-04"^^xsd:date → true
		"2021-05-04T10:00:00Z"^^xsd:dateTime > "2021-05-04"^^xsd:date → true
		"2021-05-04T10:00:00"^^xsd:dateTime <= "2021-05-04"^^xsd:date → false
		"2006-08-23T09:00:00+01:00"^^xsd:dateTime > "2006-08-22"^^xsd:date → error
		"2006-08-22"^^xsd:date < "2006-08-23T09:00:00+01:00"^^xsd:dateTime → error
		"2006-08-23T09:00:00+01:00"^^xsd:dateTime >= "2006-08-22"^^xsd:date → true
		"2006-08-23T09:00:00+01:00"^^xsd:dateTime > "2006-08-22Z"^^xsd:date → true
		"2006-08-23T15:00:00+01:00"^^xsd:dateTime > "2006-08-22"^^xsd:date → true
		"2006-08-21T09:00:00+01:00"^^xsd:dateTime > "2006-08-22"^^xsd:date → false
		"10:00:00"^^xsd:time < "2021"^^xsd:gYear → error
		"--02-29"^^xsd:gMonthDay < "--03-01"^^xsd:gMonthDay → true
		"--02"^^xsd:gMonth < "--03-01"^^xsd:gMonthDay → error
		"2021-05-04T10:00:00Z"^^xsd:dateTime - "2021-05-04"^^xsd:date → "PT10H"^^xsd:dayTimeDuration`)
}

func TestDurations(t *testing.T) {
	expectAll(t, `
		"PT1H"^^xsd:dayTimeDuration * 2 → "PT2H"^^xsd:dayTimeDuration
		2.1 * "PT2H10M"^^xsd:dayTimeDuration → "PT4H33M"^^xsd:dayTimeDuration
		"P2Y11M"^^xsd:yearMonthDuration * 2.3 → "P6Y9M"^^xsd:yearMonthDuration
		"P2Y11M"^^xsd:yearMonthDuration / 1.5e0 → "P1Y11M"^^xsd:yearMonthDuration
		"PT1S"^^xsd:duration / 3 → "PT0.333333333333333333333333S"^^xsd:duration
		"PT1S"^^xsd:duration / 0 → error
		"PT1S"^^xsd:duration * "NaN"^^xsd:double → error
		"P1D"^^xsd:duration * 1e30 → error
		"P1M"^^xsd:duration * 1e30 → error
		"PT1H"^^xsd:dayTimeDuration / "PT1M"^^xsd:duration → "60"^^xsd:decimal
		"P3Y4M"^^xsd:yearMonthDuration / "-P1Y4M"^^xsd:yearMonthDuration → -2.5
		"P1M"^^xsd:duration / "P1D"^^xsd:duration → error
		"P1D"^^xsd:duration / "PT0S"^^xsd:duration → error
		"PT1H"^^xsd:duration + "PT30M"^^xsd:dayTimeDuration → "PT1H30M"^^xsd:duration
		"P1Y"^^xsd:yearMonthDuration + "P1D"^^xsd:dayTimeDuration → "P1Y1D"^^xsd:duration
		"P1Y"^^xsd:duration - "P1D"^^xsd:duration → error
		-"P1Y"^^xsd:duration → "-P1Y"^^xsd:duration
		"P1Y"^^xsd:duration > "P364D"^^xsd:duration → true
		"P1Y"^^xsd:duration > "P365D"^^xsd:duration → error
		"P1M"^^xsd:duration < "P32D"^^xsd:dayTimeDuration → true
		fn:days-from-duration("P3DT55H"^^xsd:dayTimeDuration) → 5
		fn:hours-from-duration("-P3DT10H"^^xsd:dayTimeDuration) → -10
		fn:minutes-from-duration("PT125M"^^xsd:duration) → 5
		fn:seconds-from-duration("-PT256.5S"^^xsd:dayTimeDuration) → -16.5
		fn:years-from-duration("P20Y15M"^^xsd:duration) → 21
		fn:months-from-duration("-P20Y18M"^^xsd:duration) → -6`)
}

func TestTimeFunctions(t *testing.T) {
	expectAll(t, `
		fn:year-from-date("1999-05-31"^^xsd:date) → 1999
		fn:hours-from-time("11:23:00"^^xsd:time) → 11
		fn:timezone-from-dateTime("1999-05-31T13:20:00-05:00"^^xsd:dateTime) → "-PT5H"^^xsd:dayTimeDuration
		fn:dateTime("1999-12-31Z"^^xsd:date, "12:00:00"^^xsd:time) → "1999-12-31T12:00:00Z"^^xsd:dateTime
		fn:dateTime("1999-12-31Z"^^xsd:date, "12:00:00+01:00"^^xsd:time) → error
		fn:adjust-dateTime-to-timezone("2002-03-07T10:00:00-07:00"^^xsd:dateTime, "PT10H"^^xsd:dayTimeDuration) → "2002-03-08T03:00:00+10:00"^^xsd:dateTime
		fn:adjust-dateTime-to-timezone("2002-03-07T10:00:00"^^xsd:dateTime, "-PT10H"^^xsd:dayTimeDuration) → "2002-03-07T10:00:00-10:00"^^xsd:dateTime
		fn:adjust-dateTime-to-timezone("2002-03-07T10:00:00-07:00"^^xsd:dateTime) → "2002-03-07T17:00:00Z"^^xsd:dateTime
		fn:adjust-dateTime-to-timezone("2002-03-07T10:00:00-07:00"^^xsd:dateTimeStamp, "") → "2002-03-07T10:00:00"^^xsd:dateTime
		fn:adjust-date-to-timezone("2002-03-07-07:00"^^xsd:date, "-PT10H"^^xsd:dayTimeDuration) → "2002-03-06-10:00"^^xsd:date
		fn:adjust-time-to-timezone("10:00:00-07:00"^^xsd:time, "PT10H"^^xsd:dayTimeDuration) → "03:00:00+10:00"^^xsd:time
		fn:adjust-time-to-timezone("10:00:00"^^xsd:time, "PT15H"^^xsd:dayTimeDuration) → error
		fn:current-date() → "2020-02-03Z"^^xsd:date
		afn:now() → "2020-02-03T04:05:06Z"^^xsd:dateTime`)
}

func TestStringFunctions(t *testing.T) {
	expectAll(t, `
		fn:upper-case("mill"@en) → "MILL"@en
		fn:concat("a"@en, 1.50, <x:b>) → "a1.5x:b"
		fn:concat("a", BNODE()) → error
		fn:compare("abc", "abd") → -1
		fn:normalize-space(" a \t\n b\u00A0 "@en) → "a b\u00A0"@en
		fn:normalize-unicode("e\u0301") → "é"
		fn:normalize-unicode("ﬁé"@fr, " nfkd ") → "fie\u0301"@fr
		fn:normalize-unicode("e\u0301", "") → "e\u0301"
		fn:normalize-unicode("a", "NFX") → error
		REPLACE(fn:normalize-unicode("Córdoba", "NFD"), "\\p{M}", "") → "Cordoba"
		fn:translate("--aéa--", "aéa-", "AÉx") → "AÉA"
		fn:iri-to-uri("http://e.org/a b#bé%20") → "http://e.org/a%20b#b%C3%A9%20"
		fn:escape-html-uri("a bé") → "a b%C3%A9"
		fn:resolve-uri("../a") → "http://example.org/a"^^xsd:anyURI
		fn:resolve-uri("b", <http://e.org/a/>) → "http://e.org/a/b"^^xsd:anyURI
		fn:not(fn:boolean("")) → true
		afn:localname(<http://e.org/a#b>) → "b"
		afn:localname(<http://e.org/id/42>) → "42"
		afn:localname(<urn:isbn:123>) → "123"
		afn:localname("http://e.org/a") → error
		<http://jena.hpl.hp.com/ARQ/function#namespace>(<http://e.org/a/b:c>) → "http://e.org/a/"
		afn:substr("東京都", 1, 2) → "京"
		afn:substr("abc", 4) → error
		afn:strjoin("-", "a", 2, "c"@en) → "a-2-c"
		afn:sha1sum("abc"@en) → "a9993e364706816aba3e25717850c26c9cd0d89d"
		afn:sprintf("%s has %03d, or %.1f%%", "it", 7, 0.25) → "it has 007, or 0.3%"
		afn:sprintf("%2$-4S|%1$,d|%1$x|%3$,10.2f|%3$.1e", 1234567, "é", -1234.5e0) → "É   |1,234,567|12d687| -1,234.50|-1.2e+03"
		afn:sprintf("%d", 1.5) → error
		afn:sprintf("%s") → error`)
}

func TestNumberFunctions(t *testing.T) {
	expectAll(t, `
		math:sqrt(9) → 3.0E0
		math:sqrt(-1) → "NaN"^^xsd:double
		math:sqrt("9") → error
		math:pow(2, 10) → 1.024E3
		math:exp10(23) → 1.0E23
		math:log10(1000) → 3.0E0
		math:log(0) → "-INF"^^xsd:double
		math:atan2(1, 0) * 2 = math:pi() → true
		math:cos(math:pi()) → -1.0E0
		fn:round(-2.5) → "-2"^^xsd:decimal
		fn:round(1.125, 2) → 1.13
		fn:round(8452, -2) → 8500
		fn:round(35.425e0, 2) → 3.542E1
		fn:round(-0.04e0, 1) → -0.0E0
		fn:round(0.004, 1) → "0"^^xsd:decimal
		fn:round(1, -9223372036854775807) → 0
		fn:round(1.5, 1.5) → error
		fn:round-half-to-even(2.5) → "2"^^xsd:decimal
		fn:round-half-to-even(-3.5) → "-4"^^xsd:decimal
		fn:round-half-to-even(35612.25, -2) → "35600"^^xsd:decimal
		fn:number("x") → "NaN"^^xsd:double
		fn:number(" 12 ") → 1.2E1
		fn:numeric-mod(-7, 2) → -1
		fn:numeric-mod(4.5, 1.2) → 0.9
		fn:numeric-mod(100000000000000000000001, 10) → 1
		fn:numeric-mod(1, 0) → error
		fn:numeric-integer-divide(-7, 2) → -3
		fn:numeric-integer-divide(1, 1.000000000000000000000000000001) → 0
		fn:numeric-integer-divide(1e0, 0) → error
		afn:max(1, 2.5) → 2.5
		afn:min(1, "a") → error
		fn:format-number(12345678.9, "#,###.00") → "12,345,678.90"
		fn:format-number(12345678.9, "9,99,999") → "123,45,679"
		fn:format-number(0.145, "01%") → "14%"
		fn:format-number(-6, "000") → "-006"
		fn:format-number(-0.5e0, "0.0#;(#.0#)") → "(.5)"
		fn:format-number(0, "#") → "0"
		fn:format-number(1, "0#") → error`)
}

func TestCastsToTheRarerTypes(t *testing.T) {
	expectAll(t, `
		xsd:gMonthDay("2020-02-29T10:00:00Z"^^xsd:dateTime) → "--02-29Z"^^xsd:gMonthDay
		xsd:gMonthDay("--02-30") → error
		xsd:gMonth("2020-02-29"^^xsd:date) → "--02"^^xsd:gMonth
		xsd:gDay(" ---31+01:00") → "---31+01:00"^^xsd:gDay
		xsd:gYear("2021-05"^^xsd:gYearMonth) → "2021"^^xsd:gYear
		xsd:gDay("--31") → error
		xsd:date("--02-29"^^xsd:gMonthDay) → error
		DAY("--02-29"^^xsd:gMonthDay) → 29
		YEAR("--02-29"^^xsd:gMonthDay) → error
		xsd:anyURI(<x:a>) → "x:a"^^xsd:anyURI
		xsd:anyURI(1) → error
		xsd:token(" a \t b ") → "a b"^^xsd:token
		xsd:normalizedString("a\tb ") → "a b "^^xsd:normalizedString
		xsd:integer("12"^^xsd:token) → 12
		xsd:language("en-GB") → "en-GB"^^xsd:language
		xsd:language("en_GB") → error
		xsd:Name("é:a") → "é:a"^^xsd:Name
		xsd:NCName("é:a") → error
		xsd:NMTOKEN(1.50) → "1.5"^^xsd:NMTOKEN
		xsd:hexBinary("0fb7") → "0FB7"^^xsd:hexBinary
		xsd:hexBinary("0fb") → error
		xsd:base64Binary("0FB7"^^xsd:hexBinary) → "D7c="^^xsd:base64Binary
		xsd:hexBinary("D7 c="^^xsd:base64Binary) → "0FB7"^^xsd:hexBinary`)
}

func TestEveryFunctionIsInTheManual(t *testing.T) {
	manual, err := os.ReadFile("../../../docs/functions.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, name := range Functions() {
		local := name.Value()[strings.LastIndexAny(name.Value(), "#/:")+1:]
		if !strings.Contains(string(manual), "`"+local+"`") && !strings.Contains(string(manual), "`"+local+"(") {
			t.Errorf("docs/functions.md lacks %s", name)
		}
	}
}

// Lists pass over most of their constants, and chains become lists. Neither may change a result, not even an error.
func TestChainsAndListsAgree(t *testing.T) {
	all := append(ascending(t), terms(t, `"a"@EN "x:a" "2000"^^xsd:gYear "2000-01-01Z"^^xsd:date "2000-01-02+14:00"^^xsd:date
		1e300 1e-60 "0"^^xsd:float 0.00000000000000000000000000000000000000000000000001 1000000000000000000000000000000000000000`)...)
	random, gathered := rand.New(rand.NewPCG(1, 1)), 0
	for i := range 2000 {
		connective, test := []string{" || ", " && "}[i%2], []string{" = ", " != "}[i%2]
		var operands []string
		for range 2 + random.IntN(4) {
			item := all[3+random.IntN(len(all)-3)].String()
			operands = append(operands, []string{
				"?a" + test + item, "?a" + test + item, item + test + "?a", "STR(?a)" + test + item, "?a" + test + "?b", "?a IN ()",
				"?a IN (" + item + ")", "?a NOT IN (" + item + ")", "(?a" + test + item + connective + "?b)",
			}[random.IntN(9)])
		}
		text := strings.Join(operands, connective)
		plain := compile(t, new(Env), strings.NewReplacer("?a IN ()", "false", " NOT IN (", " != (", " IN (", " = (").Replace(text))
		simple := Simplify(parse(t, text))
		quick, err := new(Env).Compile(simple, testScope)
		if err != nil {
			t.Fatal(err)
		}
		if strings.Count(syntax.FormatExpr(simple), "?a") < strings.Count(text, "?a") {
			gathered++
		}
		for _, a := range all {
			if got, want := quick([]rdf.Term{a, `""`}), plain(a, `""`); got != want {
				t.Fatalf("%s for %s is %q, and as %s it is %q", text, a, want, syntax.FormatExpr(simple), got)
			}
		}
	}
	if gathered < 500 {
		t.Errorf("only %d chains became shorter", gathered)
	}
}

func TestSimplify(t *testing.T) {
	for text, want := range map[string]string{
		`?a = 1 || ?b || (2 = ?a || ?a IN (3, 4))`:   `?a IN (1, 2, 3, 4) || ?b`,
		`fn:lower-case(?a) != "x" && LCASE(?a) != 1`: `LCASE(?a) NOT IN ("x", 1)`,
		`RAND() = 1 || RAND() = 2`:                   `RAND() = 1 || RAND() = 2`,
	} {
		if got := syntax.FormatExpr(Simplify(parse(t, text))); got != syntax.FormatExpr(parse(t, want)) {
			t.Errorf("%s becomes %s, want %s", text, got, want)
		}
	}
}
