package main

import (
	"context"
	"fmt"
	"io/fs"
	"maps"
	"math/rand/v2"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/triplemesh/triplemesh/rdf"
)

const (
	bsbmPrefixes = `PREFIX bsbm: <http://www4.wiwiss.fu-berlin.de/bizer/bsbm/v01/vocabulary/>
		PREFIX rdfs: <http://www.w3.org/2000/01/rdf-schema#> PREFIX dc: <http://purl.org/dc/elements/1.1/> `
	// today is the date from which BSBM's generator counts.
	today = `"2008-06-20T00:00:00"^^<http://www.w3.org/2001/XMLSchema#dateTime>`
	// maxNumericValue is the highest threshold that BSBM draws for a numeric property.
	maxNumericValue = 500
)

// pools are the patterns whose solutions for ?x are the values of a kind of parameter.
var pools = map[string]string{
	"ProductURI":                    "?x a bsbm:Product",
	"OfferURI":                      "?x a bsbm:Offer",
	"ReviewURI":                     "?x a bsbm:Review",
	"ProducerURI":                   "?x a bsbm:Producer",
	"CountryURI":                    "?someone bsbm:country ?x",
	"ProductTypeURI":                "?product a bsbm:Product, ?x . ?x a bsbm:ProductType FILTER NOT EXISTS { ?below rdfs:subClassOf ?x }",
	"ProductTypeRangeURI_0_0_lvleq": "?product a bsbm:Product, ?x . ?x a bsbm:ProductType",
	"ProductTypeRangeURI_1_0_lvleq": "?product a bsbm:Product, ?x . ?x rdfs:subClassOf ?above",
	"ConsecutiveMonth_0":            `?review a bsbm:Review ; dc:date ?date BIND(CONCAT(SUBSTR(STR(?date), 1, 8), "01") AS ?x)`,
}

// unboundKey matches the subquery of BI's query 5 that groups by a ?country which it never binds.
// Leaving that out keeps the answer. With it Virtuoso joins nothing, and answers with no rows.
var unboundKey = regexp.MustCompile(`(Select )\?country (\?product \(avg[^}]*}\s*Group By )\?country `)

// template is a BSBM query, and the kind of each of its parameters.
type template struct {
	query
	parameters []parameter
}

type parameter struct{ name, kind string }

// mixer draws BSBM's query mixes, with parameters from the data.
type mixer struct {
	mix    []template
	random *rand.Rand
	values map[string][]rdf.Term
	// features are those that the products of a type have, and depths how far a type is below the root.
	features map[rdf.Term][]rdf.Term
	depths   map[rdf.Term]int
}

func newMixer(ctx context.Context, files fs.FS, dir string, e endpoint, seed uint64) (*mixer, error) {
	m := &mixer{
		random: rand.New(rand.NewPCG(seed, 0)),
		values: map[string][]rdf.Term{}, features: map[rdf.Term][]rdf.Term{}, depths: map[rdf.Term]int{},
	}
	numbers, err := fs.ReadFile(files, dir+"/querymix.txt")
	if err != nil {
		return nil, err
	}
	for number := range strings.FieldsSeq(string(numbers)) {
		t, err := readTemplate(files, dir, number)
		if err != nil {
			return nil, err
		}
		m.mix = append(m.mix, t)
	}
	each := func(text string, visit func(row []rdf.Term)) {
		if err != nil {
			return
		}
		var found answer
		found, err = e.answer(ctx, query{name: "parameters", text: bsbmPrefixes + text})
		if err == nil && len(found.rows) == 0 {
			err = fmt.Errorf("the data has no parameters for %s", text)
		}
		for _, row := range found.rows {
			visit(row)
		}
	}
	for kind, pattern := range pools {
		each("SELECT DISTINCT ?x {"+pattern+"} ORDER BY ?x", func(row []rdf.Term) { m.values[kind] = append(m.values[kind], row[0]) })
	}
	each("SELECT DISTINCT ?a ?b { ?product a ?a ; bsbm:productFeature ?b } ORDER BY ?b", func(row []rdf.Term) {
		m.features[row[0]] = append(m.features[row[0]], row[1])
	})
	each("SELECT ?a { ?a rdfs:subClassOf+ ?above }", func(row []rdf.Term) { m.depths[row[0]]++ })
	return m, err
}

func readTemplate(files fs.FS, dir, number string) (template, error) {
	text, err := fs.ReadFile(files, dir+"/query"+number+".txt")
	if err != nil {
		return template{}, err
	}
	description, err := fs.ReadFile(files, dir+"/query"+number+"desc.txt")
	if err != nil {
		return template{}, err
	}
	t := template{query: query{name: "q" + number, text: unboundKey.ReplaceAllString(string(text), "$1$2")}}
	for line := range strings.FieldsSeq(string(description)) {
		switch name, kind, _ := strings.Cut(line, "="); {
		case name == "QueryType":
			t.form = strings.ToLower(kind)
		case pools[kind] != "" || slices.Contains(computedKinds, kind):
			t.parameters = append(t.parameters, parameter{name, kind})
		default:
			return template{}, fmt.Errorf("query %s has a parameter of the unknown kind %q", number, kind)
		}
	}
	return t, nil
}

// computedKinds are the kinds of parameter that have no pool.
var computedKinds = []string{"ProductFeatureURI", "ProductPropertyNumericValue", "CurrentDate", "ConsecutiveMonth_1", "ConsecutiveMonth_2"}

// draw returns the queries of some more mixes.
func (m *mixer) draw(mixes int) (queries []query) {
	for range mixes {
		for _, t := range m.mix {
			queries = append(queries, m.fill(t))
		}
	}
	return queries
}

// fill draws a template's parameters. Features belong to the type before them, and months follow the one before.
func (m *mixer) fill(t template) query {
	var productType rdf.Term
	var month time.Time
	for _, p := range t.parameters {
		var value rdf.Term
		switch p.kind {
		case "ProductTypeURI":
			productType = m.pick(m.values[p.kind])
			value = productType
		case "ProductFeatureURI":
			value = m.pick(m.features[productType])
		case "ProductPropertyNumericValue":
			value = rdf.Term(strconv.Itoa(1 + m.random.IntN(maxNumericValue)))
		case "CurrentDate":
			value = today
		case "ConsecutiveMonth_0":
			months := m.values[p.kind]
			value = rdf.Term(m.pick(months[:max(1, len(months)-1)]).Value())
			month, _ = time.Parse(time.DateOnly, string(value))
		case "ConsecutiveMonth_1", "ConsecutiveMonth_2":
			month = month.AddDate(0, 1, 0)
			value = rdf.Term(month.Format(time.DateOnly))
		case "ProductTypeRangeURI_0_0_lvleq", "ProductTypeRangeURI_1_0_lvleq":
			value = m.pickByLevel(m.values[p.kind])
		default:
			value = m.pick(m.values[p.kind])
		}
		t.text = strings.ReplaceAll(t.text, "%"+p.name+"%", string(value))
	}
	return t.query
}

func (m *mixer) pick(values []rdf.Term) rdf.Term { return values[m.random.IntN(len(values))] }

// pickByLevel gives each level of the hierarchy the same chance.
func (m *mixer) pickByLevel(types []rdf.Term) rdf.Term {
	levels := map[int][]rdf.Term{}
	for _, t := range types {
		levels[m.depths[t]] = append(levels[m.depths[t]], t)
	}
	depths := slices.Sorted(maps.Keys(levels))
	return m.pick(levels[depths[m.random.IntN(len(depths))]])
}
