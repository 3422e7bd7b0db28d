package syntax_test

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
)

var options = syntax.Options{Prefixes: map[string]string{"": "x:"}}

var shorten = strings.NewReplacer(
	"<http://www.w3.org/2001/XMLSchema#", "<", "<http://www.w3.org/1999/02/22-rdf-syntax-ns#", "<", "<x:", "<")

var expressions = map[string]string{
	`?a || ?b && !?c || ?d`:      `(?a || (?b && (!?c)) || ?d)`,
	`?a - ?b - ?c * -?d`:         `((?a - ?b) - (?c * (-?d)))`,
	`?a -1*?b`:                   `(?a - ("1"^^<integer> * ?b))`,
	`-1.5 < .5e-3`:               `("-1.5"^^<decimal> < ".5e-3"^^<double>)`,
	`?a<?b`:                      `(?a < ?b)`,
	`$a not in ()`:               `(?a NOT IN ())`,
	`isURI(uri('a\tb'@en-GB))`:   `ISIRI(IRI("a\tb"@en-GB))`,
	`"""a"b"""^^:t = TRUE`:       `("a\"b"^^<t> = "true"^^<boolean>)`,
	`:f(:a\.b%20c, <x:\u00e9>)`:  `<f>(<a.b%20c>, <é>)`,
	`"\\u0041"`:                  `"\\u0041"`,
	`not exists { ?s a [] }`:     `NOT EXISTS { ?s <type> _:anon1 . }`,
	`exists { _:anon1 :p [] . }`: `EXISTS { _:anonanon1 <p> _:anon1 . }`,
}

func TestExpressions(t *testing.T) {
	for text, want := range expressions {
		e, err := syntax.ParseExpression(text, options)
		if err != nil {
			t.Errorf("%s: %v", text, err)
		} else if got := shorten.Replace(syntax.FormatExpr(e)); got != want {
			t.Errorf("%s\n got %s\nwant %s", text, got, want)
		}
	}
}

var queries = map[string]string{
	"\ufeffBASE <x:/a/> SELECT ?s ?s { ?s <../b> 1. }": `SELECT ?s WHERE { ?s </b> "1"^^<integer> . }`,
	`SELECT * { ?s ^:a/:b*|!(:c|^:d) (?o) }`: `SELECT * WHERE { _:anon1 <first> ?o . _:anon1 <rest> <nil> . ` +
		`?s ((^<a>/(<b>)*)|!(<c>|^<d>)) _:anon1 . }`,
	`SELECT * { {} UNION {} UNION {} OPTIONAL {} MINUS {} GRAPH ?g {} SERVICE SILENT :e {} BIND(?g AS ?h) } VALUES ?x { UNDEF }`: `` +
		`SELECT * WHERE { { } UNION { } UNION { } OPTIONAL { } MINUS { } GRAPH ?g { } SERVICE SILENT <e> { } BIND(?g AS ?h) } ` +
		`VALUES (?x) { (UNDEF) }`,
	`SELECT DISTINCT ?k (group_concat(?v; separator="|") AS ?all) {} GROUP BY (STR(?v) AS ?k) HAVING (COUNT(*)) ORDER BY DESC(?k) OFFSET 1 LIMIT 2`: `` +
		`SELECT DISTINCT ?k (GROUP_CONCAT(?v; SEPARATOR="|") AS ?all) WHERE { } GROUP BY (STR(?v) AS ?k) HAVING (COUNT(*)) ` +
		`ORDER BY DESC(?k) LIMIT 2 OFFSET 1`,
}

func TestQueries(t *testing.T) {
	for text, want := range queries {
		q, err := syntax.ParseQuery(text, options)
		if err != nil {
			t.Errorf("%s: %v", text, err)
		} else if got := shorten.Replace(syntax.FormatPattern(q.Select)); got != want {
			t.Errorf("%s\n got %s\nwant %s", text, got, want)
		}
	}
}

func TestStarProjectsWhatIsInScope(t *testing.T) {
	q, err := syntax.ParseQuery(`SELECT * { ?b :p [] FILTER(?f) MINUS { ?m :p 1 } { SELECT ?a { ?a :p ?inner } } } VALUES ?v {}`, options)
	if err != nil {
		t.Fatal(err)
	}
	if got, want := syntax.InScope(q.Select), []syntax.Var{"b", "a", "v"}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func parseAny(text string) (err error) {
	if strings.HasPrefix(text, "INSERT") || strings.HasPrefix(text, "DELETE") {
		_, err = syntax.ParseUpdate(text, options)
	} else {
		_, err = syntax.ParseQuery(text, options)
	}
	return err
}

func TestErrorsSayWhereAndWhy(t *testing.T) {
	for text, want := range map[string]string{
		"":                                        `line 1, column 1: expected SELECT, CONSTRUCT, DESCRIBE or ASK, but the text ends`,
		"SELECT *\r\n{ ?s ?p }":                   `line 2, column 9: expected a variable, an IRI, a literal or a blank node, found "}"`,
		"ASK\r{ '東京' ?p ?o ?x }":                  `line 2, column 14: expected ".", ";", "," or "}", found "?x"`,
		"ASK { ?s foaf:name ?o }":                 `line 1, column 10: the prefix "foaf:" is not declared`,
		"ASK { ?s <a b> ?o }":                     `line 1, column 10: expected a predicate, found "<"; an IRI must end in >`,
		"ASK { ?s ?p 'a\n' }":                     `line 1, column 13: this string is not closed on its line`,
		`ASK { ?s ?p "\q" }`:                      `line 1, column 14: malformed escape`,
		"ASK { ?s ?p '\xff' }":                    `line 1, column 14: the text is not valid UTF-8`,
		"ASK { FILTER STRLEN(1, 2) }":             `line 1, column 14: STRLEN has 2 arguments; expected 1`,
		"ASK { FILTER(SUM(?x)) }":                 `line 1, column 14: SUM is an aggregate`,
		"SELECT (SUM(MAX(?x)) AS ?y) {}":          `line 1, column 13: MAX is an aggregate`,
		"SELECT ?s (COUNT(*) AS ?n) { ?s ?p ?o }": `line 1, column 8: ?s is not grouped`,
		"SELECT (1 AS ?s) { ?s ?p ?o }":           `line 1, column 8: ?s is already in use`,
		"ASK { ?s ?p ?o BIND(1 AS ?o) }":          `line 1, column 16: ?o is already in use`,
		"ASK { _:a :p 1 OPTIONAL { _:a :p 2 } }":  `line 1, column 27: _:a is already used`,
		"ASK { VALUES (?a ?b) { (1) } }":          `line 1, column 24: expected a value for each variable, 2 in all`,
		"ASK {} LIMIT 1.0":                        `line 1, column 14: expected a whole number without a sign`,
		"INSERT DATA { ?s :p 1 }":                 `line 1, column 15: INSERT DATA cannot hold variables`,
		"INSERT DATA { <s> :p 1 }":                `line 1, column 22: this triple cannot be stored: the subject "<s>" is a relative IRI`,
		"DELETE { [] :p 1 } WHERE {}":             `line 1, column 10: DELETE cannot hold blank nodes`,
		"INSERT DATA {} INSERT DATA {}":           `line 1, column 16: expected ";" or the end of the text`,
	} {
		var located *syntax.Error
		if err := parseAny(text); !errors.As(err, &located) || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%q\n got %v\nwant %s", text, err, want)
		}
	}
}

func TestLimits(t *testing.T) {
	deep := func(opening string) string { return strings.Repeat(opening, 10_000) }
	for name, text := range map[string]string{
		"groups":              "ASK " + deep("{"),
		"subqueries":          deep("SELECT * {"),
		"expressions":         "ASK { FILTER " + deep("("),
		"calls":               "ASK { FILTER " + deep("STR("),
		"lists of IN":         "ASK { FILTER (" + deep("1 IN ("),
		"EXISTS":              "ASK " + deep("{ FILTER EXISTS "),
		"paths":               "ASK { ?s " + deep("^("),
		"collections":         "ASK { ?s ?p " + deep("("),
		"blank nodes":         "INSERT DATA { :s " + deep(":p ["),
		"a sum":               "ASK { FILTER(1" + strings.Repeat("+1", 100_000) + ") }",
		"sums within sums":    "ASK { FILTER(" + strings.Repeat("(", 100) + "1" + strings.Repeat(strings.Repeat("*1", 100)+")", 100) + ") }",
		"a graph's name":      "INSERT DATA { GRAPH :" + strings.Repeat("g", 70_000) + " { :s :p 1 } }",
		"uses of a long base": "BASE <x:/" + strings.Repeat("b", 1<<20) + "> DESCRIBE" + strings.Repeat(" </>", 2000),
		"patterns":            "ASK { " + strings.Repeat("?s ?p ?o . ", syntax.MaxPatterns) + "}",
	} {
		if err := parseAny(text); err == nil || !strings.Contains(err.Error(), "limit") {
			t.Errorf("%s: got %v, want a limit", name, err)
		}
	}
	for name, text := range map[string]string{
		"nesting at the limit": "ASK " + strings.Repeat("{", syntax.MaxDepth) + strings.Repeat("}", syntax.MaxDepth),
		"many short sums":      "ASK { FILTER(1" + strings.Repeat(" || ?a + 1 = 2", 100_000) + ") }",
		"words without spaces": "ASK { VALUES ?x { " + strings.Repeat("true-1", 300_000) + " } }",
		"much data":            "INSERT DATA { " + strings.Repeat(":s :p 1 . ", 2*syntax.MaxPatterns) + "}",
	} {
		if err := parseAny(text); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func checkLocated(t *testing.T, text string, err error) {
	var located *syntax.Error
	if !errors.As(err, &located) || located.Line < 1 || located.Column < 1 || located.Line+located.Column > len(text)+2 {
		t.Fatalf("the error %v is not located in the text", err)
	}
}

// checkReparses requires printed text to be valid, unless the brackets that printing adds pass the limit.
func checkReparses(t *testing.T, printed string, err error) {
	if err != nil && !strings.Contains(err.Error(), "limit") {
		t.Fatalf("the printed text does not parse: %v\n%s", err, printed)
	}
}

func FuzzQuery(f *testing.F) {
	for text := range queries {
		f.Add(text)
	}
	f.Add(`PREFIX p: <x:> CONSTRUCT { [] p:a ?o } FROM p:g FROM NAMED p:h { _:b p:b ?o; ?p 1, 2 FILTER(?o) _:b a [ p:c () ] }`)
	f.Add(`VERSION "1.2" SELECT * { << [] :p <<( ?s a "x"@he--rtl )>> ~ ?r >> :q ?o ~ {| :r/:s 1 |} VALUES ?t { <<( :a :b 1 )>> } FILTER(!!isTRIPLE(<<( ?s :p ?o )>>)) }`)
	f.Add(`CONSTRUCT WHERE { _:b :p <<( _:b :p 1 )>> {| :q ?z |} } ORDER BY (?z<<x:a>)`)
	f.Add(`DESCRIBE ?x :y { VALUES (?x ?z) { (1 UNDEF) } }`)
	f.Fuzz(func(t *testing.T, text string) {
		q, err := syntax.ParseQuery(text, options)
		if err != nil {
			checkLocated(t, text, err)
			return
		}
		printed := "ASK " + syntax.FormatPattern(q.Select.Where)
		if q.Form == syntax.FormSelect {
			printed = syntax.FormatPattern(q.Select)
		}
		_, err = syntax.ParseQuery(printed, syntax.Options{})
		checkReparses(t, printed, err)
	})
}

func FuzzExpression(f *testing.F) {
	for text := range expressions {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		e, err := syntax.ParseExpression(text, options)
		if err != nil {
			checkLocated(t, text, err)
			return
		}
		printed := syntax.FormatExpr(e)
		again, err := syntax.ParseExpression(printed, syntax.Options{})
		// Made-up blank node labels change with each parse.
		checkReparses(t, printed, err)
		if err == nil && !strings.Contains(printed, "_:") && syntax.FormatExpr(again) != printed {
			t.Fatalf("%s came back as %s", printed, syntax.FormatExpr(again))
		}
	})
}

func FuzzUpdate(f *testing.F) {
	f.Add(`INSERT DATA { :s :p [ :q (1 "a"@en) ] GRAPH :g { _:b a :c } }; DELETE DATA { :s :p 1.0 }`)
	f.Add(`WITH :g DELETE { ?s ?p ?o } INSERT { GRAPH ?g { [] ?p ?o } } USING NAMED :h WHERE { ?s ?p ?o }; DELETE WHERE { ?s a ?c }`)
	f.Add(`INSERT DATA { :s :p <<( _:b :p "a"@he--rtl )>> ~ :r {| :q << :a :b 1 >> |} }; DELETE WHERE { << ?s ?p ?o ~ ?r >> }`)
	f.Add(`BASE <x:/> LOAD SILENT <a> INTO GRAPH :g; CLEAR ALL; DROP GRAPH :g; CREATE GRAPH :g; MOVE DEFAULT TO :g`)
	f.Fuzz(func(t *testing.T, text string) {
		u, err := syntax.ParseUpdate(text, options)
		if err != nil {
			checkLocated(t, text, err)
			return
		}
		for _, op := range u.Operations {
			if data, ok := op.(*syntax.InsertData); ok {
				for _, q := range data.Quads {
					if err := q.Validate(); err != nil {
						t.Fatal(err)
					}
				}
			}
		}
	})
}
