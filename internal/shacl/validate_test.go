package shacl_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/base/memory"
	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/shacl"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// These are the cases that the W3C suite lacks.
func TestResults(t *testing.T) {
	const (
		abc     = ":S sh:targetNode :a, :b, :c; "
		numbers = ":a :p 1, 2, 3 . :b :p 4, 5 ."
		person  = ":S sh:targetClass :P; sh:property [ sh:path :name; sh:minCount 1 ], [ sh:path :knows; sh:node :S ] ."
	)
	for name, c := range map[string]struct{ shapes, data, want string }{
		"a circle conforms":              {person, `:a a :P; :name "a"; :knows :b . :b :name "b"; :knows :a .`, ""},
		"a fault spreads round a circle": {person, `:a a :P; :name "a"; :knows :b . :b a :P; :name "b"; :knows :a, :c .`, "a=b b=a b=c"},
		"negated recursion on a chain":   {abc + "sh:not [ sh:path :p; sh:minCount 1; sh:node :S ] .", ":a :p :b . :b :p :c .", "b=b"},
		"a property that nests itself":   {":S sh:targetNode :a; sh:path :p; sh:property :S; sh:nodeKind sh:IRI .", ":a :p :b . :b :p :a, 1 .", "b=1"},
		"an OWL class targets":           {":P a sh:NodeShape, <http://www.w3.org/2002/07/owl#Class>; sh:in (:b) .", ":a a :P .", "a=a"},
		"classes in a circle":            {":S sh:targetClass :A; sh:class :C .", ":A rdfs:subClassOf :B . :B rdfs:subClassOf :A . :a a :B .", "a=a"},
		"tags in any case":               {`:S sh:targetNode "x"@EN; sh:in ("x"@en); sh:property [ sh:path [ sh:inversePath :p ]; sh:maxCount 0 ] .`, `:a :p "x"@En .`, "x"},
		"one language in two spellings":  {abc + "sh:path :p; sh:uniqueLang true .", `:a :p "x"@en, "y"@EN . :b :p "x"@en, "x"@EN .`, "a"},
		"a date is no dateTime":          {abc + `sh:path :p; sh:minInclusive "2000-01-01"^^xsd:date .`, `:a :p "2020-01-01"^^xsd:date . :b :p "2020-01-01T00:00:00"^^xsd:dateTime .`, "b=2020-01-01T00:00:00"},
		"the text of other datatypes": {abc + `sh:path :p; sh:or ([ sh:datatype xsd:hexBinary ] [ sh:datatype xsd:base64Binary ] [ sh:datatype xsd:language ] [ sh:datatype xsd:token ]) .`,
			`:a :p "0aF1"^^xsd:hexBinary, "QUJD QQ=="^^xsd:base64Binary, "QUI="^^xsd:base64Binary, "en-GB"^^xsd:language, "a b"^^xsd:token .
			:b :p "0aF"^^xsd:hexBinary, "QQ=A"^^xsd:base64Binary, "en_GB"^^xsd:language . :c :p "x  y"^^xsd:token .`, "b=0aF b=QQ=A b=en_GB c=x  y"},
		"an inverse sequence":             {abc + "sh:path [ sh:inversePath (:p :q) ]; sh:in () .", ":c :p :b . :b :q :a .", "a=c"},
		"a triple term has no text":       {abc + "sh:path :p; sh:maxLength 99 .", ":a :p <<( :a :b :c )>> .", "a"},
		"another graph is not read":       {abc + "sh:path :p; sh:maxCount 0 .", ":g { :a :p 1 }", ""},
		"groups are each node's":          {abc + selecting("SELECT $this (SUM(?n) AS ?value) { $this :p ?n } GROUP BY $this") + ".", numbers, "a=6 b=9"},
		"a limit is each node's":          {abc + selecting("SELECT $this ?value { $this :p ?value } ORDER BY DESC(?value) LIMIT 1") + ".", numbers, "a=3 b=5"},
		"so is a subquery's":              {abc + selecting("SELECT $this ?value { { SELECT $this ?value { $this :p ?value } ORDER BY ?value OFFSET 1 LIMIT 1 } }") + ".", numbers, "a=2 b=5"},
		"also within EXISTS":              {abc + selecting("SELECT $this { FILTER EXISTS { SELECT $this ?n { $this :p ?n } OFFSET 2 } }") + ".", numbers, "a=a"},
		"a union of unbound branches":     {abc + selecting("SELECT $this ?value { { :b :p ?value FILTER (?value = 4) } UNION { $this :p ?value FILTER (?value = 1) } }") + ".", numbers, "a=1 a=4 b=4 c=4"},
		"a filter in an optional":         {abc + selecting("SELECT $this { OPTIONAL { { ?s :p ?n FILTER (?s = $this) } } FILTER (!BOUND(?n)) }") + ".", numbers, "c=c"},
		"a blank focus node":              {":S sh:targetSubjectsOf :p; sh:path :p; " + selecting("SELECT $this ?value { $this $PATH ?value FILTER (?value > 1) }") + ".", "_:x :p 1, 2 . _:y :p 1 .", "x=2"},
		"a path in $PATH":                 {abc + "sh:path [ sh:oneOrMorePath :p ]; " + selecting("SELECT $this { $this $PATH $this }") + ".", ":a :p :b . :b :p :a . :c :p :a .", "a b"},
		"a named graph in a query":        {abc + selecting("SELECT $this { GRAPH :g { $this :p 1 } }") + ".", ":b :p 1 . :g { :a :p 1 }", "a=a"},
		"the shapes graph within EXISTS":  {abc + ":allows :p; " + selecting("SELECT $this ?value { $this ?p ?value FILTER NOT EXISTS { GRAPH $shapesGraph { $currentShape :allows ?p } } }") + ".", ":a :p 1; :q 2 .", "a=2"},
		"the focus node in a shape graph": {abc + ":bans :b; " + selecting("SELECT $this { GRAPH $shapesGraph { ?s :bans $this } }") + ".", "", "b=b"},
		"a SPARQL target":                 {`:S sh:targetNode :a; sh:in (); sh:target [ sh:select "SELECT ?this { ?this <e:p> ?n MINUS { ?this <e:p> 9 } }" ] .`, numbers + ":c :p 9 .", "a=a b=b"},
		"a type of SPARQL target": {`:S sh:in (); sh:target [ a :Above; :least 4 ] .
			:Above a sh:SPARQLTargetType; sh:parameter [ sh:path :least ]; sh:select "SELECT ?this { ?this <e:p> ?n FILTER (?n >= $least) }" .`, numbers, "b=b"},
		"each value of a lone parameter": {abc + `sh:path :p; :not 1, 5 .
			:C a sh:ConstraintComponent; sh:parameter [ sh:path :not ]; sh:validator [ sh:ask "ASK { FILTER ($value != $not) }" ] .`, numbers, "a=1 b=5"},
	} {
		t.Run(name, func(t *testing.T) {
			report, err := validate(t, c.shapes, c.data)
			if err != nil {
				t.Fatal(err)
			}
			if got := brief(report); got != c.want {
				t.Errorf("the results are %q, want %q", got, c.want)
			}
		})
	}
}

func TestTable(t *testing.T) {
	report, err := validate(t, `:S sh:targetClass :P;
		sh:property [ sh:path (:a [ sh:zeroOrMorePath [ sh:inversePath :b ] ]); sh:minCount 1; sh:severity sh:Warning ];
		sh:property [ sh:path :age; sh:datatype xsd:integer ];
		sh:sparql [ sh:message "{$this} ist {?age}"@de, "{$this} is {?age}, {?other}"@en; sh:select "SELECT $this ?age { $this <e:age> ?age }" ] .`,
		`:ada a :P; :age "ten\u001B"^^xsd:integer .`)
	if err != nil {
		t.Fatal(err)
	}
	var table strings.Builder
	if err := report.WriteTable(&table); err != nil {
		t.Fatal(err)
	}
	const want = `SEVERITY   FOCUS NODE  PATH       VALUE                     MESSAGE
Violation  :ada                   :ada                      :ada is ten\u001B, {?other}
Warning    :ada        :a/(^:b)*                            Expected at least 1 value
Violation  :ada        :age       "ten\u001B"^^xsd:integer  Expected a valid xsd:integer
(3 results)
`
	if table.String() != want {
		t.Errorf("the table is\n%s\nwant\n%s", table.String(), want)
	}
}

func TestAMessageTellsWhichUnnamedShapeIsMeant(t *testing.T) {
	for constraint, want := range map[string]string{
		`sh:node [ sh:property [ sh:path :zip; sh:minCount 1 ] ]`:          "Expected to conform to [sh:property ([sh:path :zip])]",
		`sh:or ([ sh:nodeKind sh:Literal ] [ sh:pattern "x"; sh:in (1) ])`: `of ([sh:nodeKind sh:Literal] [sh:pattern "x"; sh:in …])`,
	} {
		report, err := validate(t, ":S sh:targetNode :a; "+constraint+" .", "")
		if err != nil {
			t.Fatal(err)
		}
		if got := report.Summary(); !strings.HasSuffix(got, want) {
			t.Errorf("%s gives %q, want %q", constraint, got, want)
		}
	}
}

func TestReportKeepsItsBlankNodesApartFromTheData(t *testing.T) {
	report, err := validate(t, ":S sh:targetSubjectsOf :p; sh:nodeKind sh:IRI .", "_:report :p 1 . _:report2-1 :p 1 .")
	if err != nil || len(report.Results) != 2 {
		t.Fatal(report, err)
	}
	for quads := range report.Quads() {
		for _, q := range quads {
			if q.S == report.Results[0].Focus || q.S == report.Results[1].Focus {
				t.Errorf("the report describes a node of the data: %s", q)
			}
		}
	}
}

func TestWarnings(t *testing.T) {
	for shapes, want := range map[string]string{
		":S a sh:NodeShape; sh:class :C .":                               "no shape has a target",
		":S sh:targetClass :Nothing .":                                   "select no node",
		":S sh:targetNode 1; sh:property [ sh:path :p; sh:mincount 1 ].": ":S > sh:property [sh:path :p] > sh:mincount is ignored",
	} {
		report, err := validate(t, shapes, ":a :p 1 .")
		if err != nil || len(report.Warnings) != 1 || !strings.Contains(report.Warnings[0], want) {
			t.Errorf("%s gives %+v, %v; want the warning %q", shapes, report, err, want)
		}
	}
}

// peopleShapes has every kind of constraint that reads the data.
var peopleShapes = `:S sh:targetClass :Person; sh:closed true; sh:ignoredProperties (rdf:type);
	sh:property [ sh:path :id; sh:minCount 1; sh:lessThan :next; :below 1000000 ], [ sh:path :next; sh:maxCount 1 ];
	sh:property [ sh:path :home; sh:class :Place; sh:node [ sh:property [ sh:path :label; sh:minLength 2 ] ] ];
	sh:property [ sh:path (:knows [ sh:inversePath :knows ]); sh:or ([ sh:class :Place ] [ sh:class :Person ]) ];
	sh:property [ sh:path :knows; sh:qualifiedValueShape [ sh:class :Person ]; sh:qualifiedMinCount 1 ];
	` + selecting("SELECT $this { $this :id ?id . ?other :id ?id FILTER (?other != $this) FILTER NOT EXISTS { ?other :twin $this } }") + `.
	:C a sh:ConstraintComponent; sh:parameter [ sh:path :below ]; sh:validator [ sh:ask "ASK { $this <e:next> ?n FILTER (?n < $below) }" ] .`

// unboundedShapes adds those that follow paths of any length.
var unboundedShapes = peopleShapes + `:T sh:targetSubjectsOf :knows; sh:property [ sh:path :knows; sh:node :T ], [ sh:path [ sh:oneOrMorePath :knows ]; sh:maxCount 2 ];
	` + selecting("SELECT $this { { SELECT $this ?n { $this :id ?n } ORDER BY ?n LIMIT 1 } FILTER (?n < 0) }") + "."

// people returns pairs of people who know each other, and who all live in one place. Every hundredth has an extra property.
func people(t testing.TB, n int) []rdf.Quad {
	var data strings.Builder
	data.WriteString(`:Student rdfs:subClassOf :Person . :town a :Place; :label "Town" .`)
	for i := range n {
		fmt.Fprintf(&data, ":p%d a :Student; :id %[1]d; :next %d; :knows :p%d; :home :town .\n", i, i+1, i^1)
		if i%100 == 99 {
			fmt.Fprintf(&data, ":p%d :extra 1 .\n", i)
		}
	}
	return parse(t, data.String())
}

func TestCallsFollowBatchesAndNotFocusNodes(t *testing.T) {
	shapes := compile(t, unboundedShapes)
	calls := func(n int) int64 {
		counted := &countingSource{Source: sourceOf(t, people(t, n))}
		report, err := shapes.Validate(t.Context(), counted, shacl.Options{Graphs: unnamed})
		if err != nil || len(report.Results) != n/100 || report.FocusNodes != 2*n {
			t.Fatalf("%d people give %+v, %v", n, report, err)
		}
		return counted.calls.Load()
	}
	few, oneBatch, threeBatches := calls(10), calls(2000), calls(6000)
	t.Logf("calls for 10, 2,000 and 6,000 people: %d, %d, %d", few, oneBatch, threeBatches)
	if few > 40 || oneBatch > 2*few || threeBatches > 3*oneBatch {
		t.Errorf("10, 2,000 and 6,000 people take %d, %d and %d calls", few, oneBatch, threeBatches)
	}
}

func TestReportStopsAtItsLimit(t *testing.T) {
	shapes, data := compile(t, peopleShapes), sourceOf(t, people(t, 300))
	for limit, cutShort := range map[int]bool{2: true, 3: false} {
		report, err := shapes.Validate(t.Context(), data, shacl.Options{Limit: limit})
		if err != nil || len(report.Results) != limit || report.CutShort != cutShort || (len(report.Warnings) == 1) != cutShort {
			t.Errorf("a limit of %d gives %+v, %v", limit, report, err)
		}
	}
}

func openAccount(t *testing.T, share int64) *memory.Account {
	account, err := memory.New(new(run.System), memory.Limits{Share: share}).Open(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(account.Close)
	return account
}

func TestMemoryIsCounted(t *testing.T) {
	shapes, data := compile(t, unboundedShapes), sourceOf(t, people(t, 1000))
	want, err := shapes.Validate(t.Context(), data, shacl.Options{})
	if err != nil {
		t.Fatal(err)
	}
	// A batch of them all needs several times this share.
	account := openAccount(t, 768<<10)
	got, err := shapes.Validate(t.Context(), data, shacl.Options{Account: account})
	if err != nil || !maps.Equal(tally(got), tally(want)) {
		t.Fatalf("in little memory the report is %+v, %v", got, err)
	}
	if held := account.Held(); held == 0 || held > 4<<10 {
		t.Errorf("%d bytes stay charged for %d results", held, len(got.Results))
	}

	hub := compile(t, ":S sh:targetNode :town; sh:path ([ sh:inversePath :home ] :id); sh:minCount 1 .")
	account = openAccount(t, 128<<10)
	if _, err := hub.Validate(t.Context(), data, shacl.Options{Account: account}); !errors.Is(err, memory.ErrExhausted) || account.Held() != 0 {
		t.Errorf("a node too large for the share gives %v, and leaves %d bytes charged", err, account.Held())
	}
	if err := shacl.NewGraph(account).Add(t.Context(), people(t, 1000)); !errors.Is(err, memory.ErrExhausted) {
		t.Errorf("a shapes graph too large for the share gives %v", err)
	}
}

// failingSource fails one scan, after so many that succeed.
type failingSource struct {
	source.Source
	left atomic.Int64
}

type failingCursor struct{}

func (failingCursor) Next(context.Context) ([]rdf.Quad, error) { return nil, fault.ErrUnavailable }

func (s *failingSource) Scan(req source.Request) source.Cursor {
	if s.left.Add(-1) == -1 {
		return failingCursor{}
	}
	return s.Source.Scan(req)
}

func TestNoFailedReadGoesUnnoticed(t *testing.T) {
	shapes, data := compile(t, unboundedShapes), sourceOf(t, people(t, 4))
	failures := 0
	for call := range int64(30) {
		failing := &failingSource{Source: data}
		failing.left.Store(call)
		_, err := shapes.Validate(t.Context(), failing, shacl.Options{})
		if failed := failing.left.Load() < 0; failed != errors.Is(err, fault.ErrUnavailable) {
			t.Errorf("call %d failed: %v, and the error is %v", call, failed, err)
		}
		if err != nil {
			failures++
		}
	}
	if failures < 10 {
		t.Errorf("only %d reads were made to fail", failures)
	}
}
