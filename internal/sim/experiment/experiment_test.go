package experiment

import (
	"bytes"
	"context"
	"encoding/xml"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/rdf"
)

// typedThings returns distinct quads, every other one with the same predicate and object.
func typedThings(count int) []rdf.Quad {
	quads := make([]rdf.Quad, count)
	for i := range quads {
		quads[i] = rdf.Quad{S: rdf.IRI(fmt.Sprint("http://example.org/thing", i/2)), P: rdf.IRI("x:type"), O: rdf.IRI("x:Thing")}
		if i%2 == 1 {
			quads[i].P, quads[i].O = rdf.IRI("x:name"), rdf.Literal(fmt.Sprint("名前", i))
		}
	}
	return quads
}

func cell(t *testing.T, r *Result, row, column string) float64 {
	t.Helper()
	i := slices.IndexFunc(r.Table, func(cells []string) bool { return cells[0] == row })
	number, _, _ := strings.Cut(r.Table[i][slices.Index(r.Table[0], column)], " ")
	value, err := strconv.ParseFloat(strings.TrimSuffix(number, "%"), 64)
	if err != nil {
		t.Fatal(err)
	}
	return value
}

func TestExperimentsSetTheProductApartFromItsBaselines(t *testing.T) {
	type expectation struct {
		row, column string
		least, most float64
	}
	expected := map[string][]expectation{
		"balance": {
			{"relative", "peers with data", 24, 24}, {"relative", "deviation/mean", 0, 10}, {"relative", "moves each", 0.5, 2},
			{"off", "heaviest peer", 2400, 2400}, {"overall", "bound moves", 1, 1000},
		},
		"routing": {{"cold", "reached", searches, searches}, {"cold", "mean hops", 1.1, 4}, {"learned", "most", 1, 1}},
		"splits":  {{"middle, at joining", "peers with data", 1, 2}, {"centroid, at joining", "peers with data", 24, 24}},
		"speeddate": {
			{"speeddate", "load deviation", 8, 20}, {"random", "load deviation", 8, 20}, {"dht", "load deviation", 100, 1000},
			{"speeddate", "recall by key", 90, 100}, {"dht", "recall by key", 100, 100},
		},
		"atlas": {
			{"plain Atlas", "heaviest peer", 1200, 7200}, {"3-tuple index", "heaviest peer", 1200, 7200},
			{"PHT, B=20, levelled", "heaviest peer", 300, 315}, {"PHT, B=20, hashed", "depth", 6, 20},
		},
	}
	quads := typedThings(2400)
	for _, e := range All {
		t.Run(e.Name, func(t *testing.T) {
			options := Options{Peers: 24, Bucket: 20}
			result, err := e.Run(t.Context(), slices.Concat(quads, quads[:100]), options)
			if err != nil {
				t.Fatal(err)
			}
			for _, want := range expected[e.Name] {
				if got := cell(t, result, want.row, want.column); got < want.least || got > want.most {
					t.Errorf("%s has %s %v, want from %v to %v", want.row, want.column, got, want.least, want.most)
				}
			}
			for _, series := range result.Plot.Series {
				if want, ok := map[string]float64{"balance": 2400, "splits": 2400, "atlas": 7200}[e.Name]; ok && sum(series.Values) != want {
					t.Errorf("%s stores %v entries, want %v", series.Name, sum(series.Values), want)
				}
			}
			if again, _ := e.Run(t.Context(), slices.Concat(quads, quads[:100]), options); !reflect.DeepEqual(again, result) {
				t.Error("a second run gave another result")
			}
		})
	}
}

func TestExperimentsTakeTheSmallestInputs(t *testing.T) {
	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	for _, e := range All {
		for _, options := range []Options{{Peers: 1, Replicas: 3}, {Peers: 5}} {
			result, err := e.Run(t.Context(), typedThings(1), options)
			if err != nil || bytes.Contains(result.SVG(), []byte("NaN")) {
				t.Errorf("%s on one triple: error %v, or a plot with NaN", e.Name, err)
			}
		}
		if _, err := e.Run(t.Context(), nil, Options{Peers: 1}); errors.Is(err, ErrNoData) != e.ReadsData() {
			t.Errorf("%s on no triples: %v", e.Name, err)
		}
		if _, err := e.Run(t.Context(), typedThings(1), Options{Peers: -1}); err == nil {
			t.Errorf("%s ran with -1 peers", e.Name)
		}
		if _, err := e.Run(cancelled, typedThings(100), Options{Peers: 5}); !errors.Is(err, context.Canceled) {
			t.Errorf("%s when cancelled: %v", e.Name, err)
		}
	}
}

func TestPlotIsWellFormedAndLabelled(t *testing.T) {
	r := newLoadResult("a < b & c")
	r.addLoads("<one>", []float64{0, 12_000, 3})
	var svg struct {
		Texts []string `xml:"text"`
	}
	if err := xml.Unmarshal(r.SVG(), &svg); err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{"a < b & c", "<one>", "100,000", "entries stored"} {
		if !slices.Contains(svg.Texts, want) {
			t.Errorf("the plot lacks %q among %q", want, svg.Texts)
		}
	}
}
