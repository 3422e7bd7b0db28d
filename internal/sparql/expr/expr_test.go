package expr

import (
	"errors"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/format/xsd"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

var parseOptions = syntax.Options{Prefixes: map[string]string{
	"xsd": xsdNamespace, "fn": fnNamespace, "math": mathNamespace, "afn": afnNamespace,
	"geof": geofNamespace, "geo": "http://www.opengis.net/ont/geosparql#", "uom": "http://www.opengis.net/def/uom/OGC/1.0/", "unit": "http://qudt.org/vocab/unit/",
}}

// testScope binds ?a, ?b and ?c.
var testScope = Scope{Slot: func(v syntax.Var) int { return slices.Index([]syntax.Var{"a", "b", "c"}, v) }}

func parse(t testing.TB, text string) syntax.Expr {
	t.Helper()
	x, err := syntax.ParseExpression(text, parseOptions)
	if err != nil {
		t.Fatalf("%s: %v", text, err)
	}
	return x
}

// term reads a constant, or "error" for the empty term.
func term(t testing.TB, text string) rdf.Term {
	t.Helper()
	if text == "error" {
		return ""
	}
	return parse(t, text).(syntax.Const).Term
}

func terms(t testing.TB, texts string) (list []rdf.Term) {
	for text := range strings.FieldsSeq(texts) {
		list = append(list, term(t, text))
	}
	return list
}

func compile(t testing.TB, env *Env, text string) func(...rdf.Term) rdf.Term {
	t.Helper()
	evaluate, err := env.Compile(parse(t, text), testScope)
	if err != nil {
		t.Fatalf("%s: %v", text, err)
	}
	return func(row ...rdf.Term) rdf.Term { return evaluate(row) }
}

// expectAll checks lines of "expression → result", first with the constants in
// place and then with each in a variable, since constants take other paths.
func expectAll(t *testing.T, table string) {
	t.Helper()
	for line := range strings.Lines(strings.TrimSpace(table)) {
		text, result, _ := strings.Cut(strings.TrimSpace(line), " → ")
		env := &Env{Base: "http://example.org/dir/", Now: time.Date(2020, 2, 3, 4, 5, 6, 0, time.UTC)}
		want := term(t, result)
		if got := compile(t, env, text)(); got != want {
			t.Errorf("%s = %s, want %s", text, got, result)
		}
		var row []rdf.Term
		x := syntax.Rewrite(parse(t, text), func(x syntax.Expr) syntax.Expr {
			if c, ok := x.(syntax.Const); ok {
				row = append(row, c.Term)
				return syntax.Var(strings.Repeat("#", len(row)))
			}
			return nil
		})
		evaluate, err := env.Compile(x, Scope{Slot: func(v syntax.Var) int { return strings.Count(string(v), "#") - 1 }})
		if err != nil || evaluate(row) != want || evaluate(row) != want || env.Err() != nil {
			t.Errorf("%s on variables is not %s; errors: %v, %v", text, result, err, env.Err())
		}
	}
}

func TestLogicAndComparison(t *testing.T) {
	expectAll(t, `
		1/0 || true → true
		1/0 || false → error
		1/0 && false → false
		!"" → true
		!"x"^^xsd:integer → error
		!"NaN"^^xsd:double → true
		!<x:a> → error
		IF(1/0, 1, 2) → error
		IF(0.0, 1/0, 02) → 02
		COALESCE(?unbound, 1/0, "01"^^xsd:byte) → "01"^^xsd:byte
		BOUND(?unbound) → false
		1 = 1.0e0 → true
		0.1 = "0.1"^^xsd:float → true
		9007199254740993 > 9007199254740992 → true
		"NaN"^^xsd:double = "NaN"^^xsd:double → false
		"NaN"^^xsd:double >= 1 → false
		"a"@en = "a"@EN → true
		sameTerm("a"@en, "a"@EN) → true
		sameTerm(1 + 1, 2) → true
		"a"@en < "b" → error
		"a" < "a b" → true
		1 = "1" → false
		1 < "2" → error
		"a"^^<x:t> = "a"^^<x:t> → true
		"a"^^<x:t> != "b"^^<x:t> → error
		false < "1"^^xsd:boolean → true
		"2000-01-01T01:00:00+01:00"^^xsd:dateTime = "2000-01-01T00:00:00"^^xsd:dateTime → true
		"2000-01-01"^^xsd:date < "2001-01-01T00:00:00"^^xsd:dateTime → true
		"PT36H"^^xsd:dayTimeDuration > "P1D"^^xsd:duration → true
		"P1M"^^xsd:duration < "P30D"^^xsd:duration → error
		2 IN (1/0, 2.0) → true
		2 IN (1/0, 3) → error
		2 NOT IN () → true
		"a"@en IN ("a", <x:a>) → false
		"x:a" IN (<x:a>) → false
		<x:a> NOT IN ("x:a", <x:a>) → false
		"a"^^<x:t> IN ("a") → error`)
}

func TestNumbersAndTimes(t *testing.T) {
	expectAll(t, `
		0.1 + 0.2 → 0.3
		9223372036854775807 + 1 → 9223372036854775808
		"100"^^xsd:byte * "100"^^xsd:byte → 10000
		1 / 4 → 0.25
		1 / 0e0 → "INF"^^xsd:double
		1 + "1"^^xsd:float → "2.0E0"^^xsd:float
		1 + "1" → error
		-(1 - 3) → 2
		ABS(-1.50) → 1.5
		ROUND(-2.5) → "-2"^^xsd:decimal
		ROUND(0.49999999999999994e0) → 0.0E0
		CEIL(-0.5e0) → -0.0E0
		FLOOR(-0.5) → "-1"^^xsd:decimal
		NOW() → "2020-02-03T04:05:06Z"^^xsd:dateTime
		YEAR("-0044-03-15"^^xsd:date) → -44
		DAY("1999-12-31T24:00:00"^^xsd:dateTime) → 1
		MONTH("2000"^^xsd:gYear) → error
		SECONDS("2000-01-01T00:00:07.250Z"^^xsd:dateTime) → 7.25
		TIMEZONE("2000-01-01T00:00:00-05:30"^^xsd:dateTime) → "-PT5H30M"^^xsd:dayTimeDuration
		TIMEZONE("2000-01-01T00:00:00"^^xsd:dateTime) → error
		TZ("2000-01-01T00:00:00"^^xsd:dateTime) → ""
		"2000-03-01"^^xsd:date - "2000-02-01"^^xsd:date → "P29D"^^xsd:dayTimeDuration
		NOW() - "P1Y"^^xsd:duration → "2019-02-03T04:05:06Z"^^xsd:dateTime`)
}

func TestStringsAndTerms(t *testing.T) {
	expectAll(t, `
		STRLEN("𝄞é"@fr) → 2
		STRLEN(12) → error
		SUBSTR("東京都"@ja, 2) → "京都"@ja
		SUBSTR("12345", 0, 3) → "12"
		SUBSTR("12345", 1.5, 2.6) → "234"
		SUBSTR("12345", 2, -1) → ""
		SUBSTR("12345", 0e0/0, 3) → ""
		SUBSTR("12345", -42, 1e0/0) → "12345"
		UCASE("straße"@de) → "STRASSE"@de
		LCASE("ÀB") → "àb"
		STRSTARTS("ab"@en, "a") → true
		STRENDS("ab", "b"@en) → error
		STRBEFORE("ab"@en, "") → ""@en
		STRAFTER("ab"@en, "z") → ""
		CONCAT("a"@en, "b"@en) → "ab"@en
		CONCAT("a"@en, "b", "c"@en) → "abc"
		CONCAT() → ""
		ENCODE_FOR_URI("a b/é~[@") → "a%20b%2F%C3%A9~%5B%40"
		LANGMATCHES("en-GB", "EN") → true
		LANGMATCHES("eng", "en") → false
		LANGMATCHES("", "*") → false
		MD5("abc") → "900150983cd24fb0d6963f7d28e17f72"
		STR(01) → "01"
		STR(01 + 0) → "1"
		STR(BNODE()) → error
		DATATYPE(xsd:short("7")) → xsd:short
		DATATYPE("a"^^<x:t>) → <x:t>
		DATATYPE(<x:a>) → error
		LANG(1) → ""
		isNumeric("300"^^xsd:byte) → false
		IRI("../a") → <http://example.org/a>
		IRI("a b") → error
		STRDT("01", xsd:integer) + 1 → 2
		STRDT("a", xsd:string) → "a"
		STRLANG("a", "en-GB") → "a"@en-GB
		STRLANG("a", "x\"@en") → error
		STRLANG("a", "") → error`)
}

func TestCasts(t *testing.T) {
	expectAll(t, `
		xsd:integer(" 12\n") → 12
		xsd:integer("1.5") → error
		xsd:integer(-1.9e0) → -1
		xsd:integer("INF"^^xsd:double) → error
		xsd:integer("1"@en) → error
		xsd:byte(127.9) → "127"^^xsd:byte
		xsd:byte(128) → error
		xsd:decimal(1e-7) → 0.0000001
		xsd:double(true) → 1.0E0
		xsd:float(1e300) → "INF"^^xsd:float
		xsd:boolean("NaN"^^xsd:double) → false
		xsd:boolean("yes") → error
		xsd:string(1.50) → "1.5"
		xsd:string(<x:a>) → "x:a"
		xsd:date("2000-01-02T03:04:05-05:00"^^xsd:dateTime) → "2000-01-02-05:00"^^xsd:date
		xsd:dateTime("2000-01-02"^^xsd:date) → "2000-01-02T00:00:00"^^xsd:dateTime
		xsd:date("2000-02-30") → error
		xsd:dayTimeDuration("P1Y2D"^^xsd:duration) → "P2D"^^xsd:dayTimeDuration`)
}

func TestRegularExpressions(t *testing.T) {
	expectAll(t, `
		REGEX("Alice"@en, "^ali", "i") → true
		REGEX("\u212Aelvin", "kelvin", "i") → true
		REGEX("ab\n", "b$") → false
		REGEX("ab\nc", "b$", "m") → true
		REGEX("a\rb", "a.b") → false
		REGEX("a\rb", "a.b", "s") → true
		REGEX("a b", "a [ ] b", "x") → true
		REGEX("A.b", "a.B", "qi") → true
		REGEX("é٣", "^\\w\\d$") → true
		REGEX("a-", "^[\\w][\\W]$") → true
		REGEX("a", "\\p{Lu}", "i") → false
		REGEX("ひ", "\\p{IsHiragana}") → true
		REGEX("a:1", "^\\i\\c+$") → true
		REGEX("B", "[a-z-[aeiou]]", "i") → true
		REGEX("E", "[a-z-[aeiou]]", "i") → false
		REGEX("b", "[^a-[b]]") → false
		REGEX("c", "[a-z-[a-d-[c]]]") → true
		REGEX("A", "[^a]", "i") → false
		REGEX("-", "[a-]") → true
		REGEX("\n", "[\\s\\S]") → true
		REGEX("a", "[a-[a]]") → false
		REGEX("a b", "\\bb") → true
		REGEX("a", "(") → error
		REGEX("a", "[a") → error
		REGEX("a", "[z-a]") → error
		REGEX("a", "a", "z") → error
		REGEX(<x:a>, "a") → error
		REPLACE("abab"@en, "(a)(b)", "$2$1\\$") → "ba$ba$"@en
		REPLACE("ab", "(a)|(z)", "[$2$5$10]") → "[a0]b"
		REPLACE("aaa", "^a", "b") → "baa"
		REPLACE("a.b", ".", "$1", "q") → "a$1b"
		REPLACE("a", "a", "$") → error
		REPLACE("a", "b*", "c") → error`)
}

func TestUnsupportedFeaturesAreReported(t *testing.T) {
	for _, text := range []string{`<x:f>(1)`, `fn:abs(1, 2)`, `xsd:int()`, `math:sqrt(DISTINCT 1)`, `REGEX(?a, "(?R)")`, `REGEX(?a, "(a){1001}")`} {
		if _, err := new(Env).Compile(parse(t, text), testScope); !errors.Is(err, ErrUnsupported) {
			t.Errorf("%s: got %v", text, err)
		}
	}
	env := new(Env)
	compile(t, env, `REGEX("a", ?a)`)(`"(?R)"`)
	if !errors.Is(env.Err(), ErrUnsupported) {
		t.Errorf("recursion in a variable: got %v", env.Err())
	}
}

func TestLongStringsFailTheRequest(t *testing.T) {
	large := rdf.Literal(strings.Repeat(" ", maxString/2+1))
	for _, text := range []string{
		`CONCAT(?a, ?a)`, `ENCODE_FOR_URI(?a)`, `REPLACE("xx", "x", ?a)`, `fn:concat(?a, ?a)`, `afn:strjoin(?a, 1, 2, 3)`, `fn:iri-to-uri(?a)`,
		`fn:translate(?a, " ", "é")`, `afn:sprintf("%s%s", ?a, ?a)`, strings.Repeat(`STRLEN(CONCAT(?a)) + `, 32) + "0",
	} {
		env := new(Env)
		if got := compile(t, env, text)(large); got != "" || !errors.Is(env.Err(), ErrLimit) {
			t.Errorf("%.40s gave %d bytes and the error %v", text, len(got), env.Err())
		}
	}
}

func TestFreshValues(t *testing.T) {
	env := new(Env)
	for _, text := range []string{"RAND()", "UUID()", "STRUUID()", "BNODE()"} {
		evaluate := compile(t, env, text)
		if first := evaluate(); first == evaluate() || first.Validate() != nil {
			t.Errorf("%s gave %s twice, or it is not valid", text, first)
		}
	}
	if id := compile(t, env, "STRUUID()")(); !regexp.MustCompile(`^"\w{8}-\w{4}-4\w{3}-[89ab]\w{3}-\w{12}"$`).MatchString(string(id)) {
		t.Errorf("%s is not a version 4 UUID", id)
	}
	named, again := compile(t, env, `BNODE("a")`), compile(t, env, `BNODE("a")`)
	first := named()
	if again() != first {
		t.Error("one name gave two nodes in one solution")
	}
	env.NextSolution()
	if named() == first {
		t.Error("two solutions share a node")
	}
}

func TestExists(t *testing.T) {
	scope := testScope
	scope.Exists = func(*syntax.Exists) (func([]rdf.Term) bool, error) {
		return func(row []rdf.Term) bool { return row[0] != "" }, nil
	}
	passes, err := new(Env).CompileTest(parse(t, "NOT EXISTS { ?a ?b ?c }"), scope)
	if err != nil || passes([]rdf.Term{"_:a"}) || !passes([]rdf.Term{""}) {
		t.Errorf("NOT EXISTS does not negate its hook; error: %v", err)
	}
}

func TestPortable(t *testing.T) {
	if text := `?s != ?p && CONTAINS(LCASE(?o), "b") && !BOUND(?g) && REGEX(afn:localname(?s), "(?i)\\bé")`; !Portable(parse(t, text)) {
		t.Errorf("%s is not portable", text)
	}
	for _, text := range []string{"RAND() < 0.5", "?o < NOW()", "EXISTS { }", "REGEX(?o, ?s)", `CONCAT(?o, ?o) = ""`,
		`REGEX(?o, "(.)\\1")`, `fn:matches(?o, ?s)`, `fn:concat(?o, ?o)`, "afn:now()", "afn:uuid()", "<x:f>()"} {
		if Portable(parse(t, text)) {
			t.Errorf("%s is portable", text)
		}
	}
}

var commonFilters = map[string]string{
	"range":      `?a >= 100 && ?a < 2000.5`,
	"arithmetic": `?a * 1.5 + 2 > ?a / 4`,
	"date":       `?b > "2000-01-01"^^xsd:date && YEAR(?b) < 2030`,
	"prefix":     `STRSTARTS(STR(?c), "Some") && LANG(?c) = "en"`,
	"regex":      `REGEX(?c, "label$")`,
	"in":         `STR(?c) IN ("a", "b", "c")`,
}

// filterRun returns a function that tests a different row at each call.
func filterRun(t testing.TB, text string) func() {
	rows := [][]rdf.Term{
		{xsd.NewInteger(1234).Term(), term(t, `"2020-02-03"^^xsd:date`), `"Some ordinary label"@en`},
		{xsd.NewInteger(567).Term(), term(t, `"2010-11-12"^^xsd:date`), `"Some other text"@en`},
	}
	passes, err := new(Env).CompileTest(parse(t, text), testScope)
	if err != nil {
		t.Fatal(err)
	}
	turn := 0
	return func() {
		turn ^= 1
		passes(rows[turn])
	}
}

func TestCommonFiltersDoNotAllocate(t *testing.T) {
	for _, text := range commonFilters {
		if n := testing.AllocsPerRun(10, filterRun(t, text)); n != 0 {
			t.Errorf("%s allocates %v times a row", text, n)
		}
	}
}

func BenchmarkFilter(b *testing.B) {
	for name, text := range commonFilters {
		b.Run(name, func(b *testing.B) {
			for run := filterRun(b, text); b.Loop(); {
				run()
			}
		})
	}
}

// FuzzEvaluate checks that no expression panics or makes a malformed term.
func FuzzEvaluate(f *testing.F) {
	for _, text := range commonFilters {
		f.Add(text, "2020-02-03")
	}
	f.Add(`REPLACE("a1-é", ?a, "$1", "ix")`, `([^\d-[\p{L}a-c]]|\W){1,2}`)
	f.Add(`xsd:date(?a) + xsd:duration("P1M") - xsd:date(SUBSTR(?a, 1, 10))`, "2020-02-03Z")
	f.Add(`STRDT(STR(IRI(?a)), DATATYPE(ROUND(xsd:float(?a) / 3)))`, "1e3")
	f.Add(`SUBSTR(STR(xsd:duration(?a) * 1.5 / 7 + -xsd:duration(?a)), xsd:duration(?a) / xsd:duration(?a))`, "P1DT2.5S")
	f.Add(`fn:adjust-dateTime-to-timezone(xsd:dateTime(?a), xsd:dayTimeDuration("-PT5H")) < xsd:gYear(xsd:dateTime(?a))`, "2020-02-03T00:00:00Z")
	f.Add(`fn:concat(fn:format-number(-1234.5, ?a), afn:sprintf(?a, 1, 2.5), xsd:base64Binary(?a))`, "#,##0.0%;%05d %.1f")
	f.Add(`geof:sfWithin(geof:centroid(?a), geof:buffer(?a, 1, uom:degree)) || geof:distance(?a, "POINT(1 2)", unit:KiloM)`, "LINESTRING(0 0, 1 1)")
	for _, name := range Functions() {
		arguments := strings.Repeat(", ?a", min(functions[name].most, 3))
		f.Add(name.String()+"("+strings.TrimPrefix(arguments, ", ")+")", "NFC")
	}
	f.Fuzz(func(t *testing.T, text, argument string) {
		x, err := syntax.ParseExpression(text, parseOptions)
		wellFormed := err == nil && rdf.Literal(argument).Validate() == nil
		// A query may hold what cannot be stored, such as a relative IRI.
		syntax.Walk(x, func(x syntax.Expr) bool {
			c, isConst := x.(syntax.Const)
			wellFormed = wellFormed && (!isConst || c.Term.Validate() == nil)
			return wellFormed
		})
		if !wellFormed {
			return
		}
		if evaluate, err := new(Env).Compile(Simplify(x), testScope); err == nil {
			if got := evaluate([]rdf.Term{rdf.Literal(argument), "_:b", ""}); got != "" && got.Validate() != nil {
				t.Errorf("%s gave %q, which %v", text, string(got), got.Validate())
			}
		}
	})
}
