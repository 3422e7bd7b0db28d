package main

import (
	"bufio"
	"cmp"
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"regexp"
	"strconv"
	"strings"
	"time"
)

const (
	textIndex    = "text-index"
	spatialIndex = "spatial-index"

	searchPrefixes = `PREFIX rdfs: <http://www.w3.org/2000/01/rdf-schema#> PREFIX geo: <http://www.w3.org/2003/01/geo/wgs84_pos#>
		PREFIX gs: <http://www.opengis.net/ont/geosparql#> PREFIX geof: <http://www.opengis.net/def/function/geosparql/>
		PREFIX text: <http://jena.apache.org/text#> PREFIX spatial: <http://jena.apache.org/spatial#> `

	// addGeometries is needed because the mixed data has its places as pairs of numbers.
	addGeometries = searchPrefixes + `INSERT { ?place gs:asWKT ?shape } WHERE { ?place geo:lat ?lat; geo:long ?long
		BIND(STRDT(CONCAT("POINT(", STR(?long), " ", STR(?lat), ")"), gs:wktLiteral) AS ?shape) }`
)

// smallSearches have few hits in each copy of the mixed data.
var smallSearches = []query{
	{name: "a rare word", text: searchPrefixes + `SELECT * { (?s ?score ?text) text:query "saguntum" }`},
	{name: "a small window", text: searchPrefixes + `SELECT * { ?place gs:asWKT ?shape
		FILTER(geof:sfWithin(?shape, "POLYGON((12.3 41.7, 12.7 41.7, 12.7 42.1, 12.3 42.1, 12.3 41.7))"^^gs:wktLiteral)) }`},
	{name: "a small window of pairs", text: searchPrefixes + `SELECT * { ?place spatial:withinBox (41.7 12.3 42.1 12.7) }`},
}

// rivalSearches are those on which the two stores agree what a word is.
var rivalSearches = []query{
	containing("a rare word", "saguntum"),
	containing("a common word", "'ancient'"),
	containing("two words", "'gold' AND 'coin'"),
	containing("a phrase", "'byzantine empire'"),
	containing("a prefix", "'sagunt*'"),
}

func containing(name, search string) query {
	return query{name: name, text: fmt.Sprintf("SELECT ?s ?p { ?s ?p ?text . ?text <bif:contains> %q }", search)}
}

// searchLoad measures what each secondary index adds to a load on one node.
func (b *bench) searchLoad(ctx context.Context) error {
	if err := b.indexCost(ctx, textIndex, b.mixedData()); err != nil {
		return err
	}
	return b.indexCost(ctx, spatialIndex, randomPoints())
}

// search times searches on one node that has both.
func (b *bench) search(ctx context.Context) error {
	few, many := b.copies[0], b.targetCopies()
	small, err := b.indexedSwarm(ctx, few)
	if err != nil {
		return err
	}
	defer small.stop()
	if !b.alone && few <= mostRivalCopies {
		if err := b.searchAgainstVirtuoso(ctx, small, few); err != nil {
			return err
		}
	}
	if many == few {
		b.unmeasured("searches on more data", "-copies has only one size")
		return nil
	}
	large, err := b.indexedSwarm(ctx, many)
	if err != nil {
		return err
	}
	defer large.stop()
	return b.searchGrowth(ctx, pair{large.endpoint(nameCopies(many)), small.endpoint(nameCopies(few))})
}

func randomPoints() dataset {
	return dataset{name: "500,000 points", write: func(out io.Writer) error {
		random, buffered := rand.New(rand.NewPCG(1, 1)), bufio.NewWriter(out)
		for i := range 500_000 {
			fmt.Fprintf(buffered, "%s <http://www.opengis.net/ont/geosparql#asWKT> \"POINT(%.5f %.5f)\"^^<http://www.opengis.net/ont/geosparql#wktLiteral> .\n",
				subject(i), 360*random.Float64()-180, 180*random.Float64()-90)
		}
		return buffered.Flush()
	}}
}

// turnOn returns once the indexes are ready.
func (s swarm) turnOn(ctx context.Context, indexes ...string) error {
	for _, index := range indexes {
		if _, err := s[0].run(ctx, "settings", index, "on"); err != nil {
			return err
		}
	}
	return s.settle(ctx)
}

// indexCost prints what a load takes without an index, with it, and when it is filled afterwards.
func (b *bench) indexCost(ctx context.Context, index string, d dataset) error {
	b.printHead(index+" on "+d.name, "time, s", "CPU time, s", "disk after a clean stop, MB")
	for _, way := range []struct {
		name          string
		before, after []string
	}{{name: "off"}, {name: "on before the load", before: []string{index}}, {name: "on after the load", after: []string{index}}} {
		if err := b.timeIndexedLoad(ctx, way.name, d, way.before, way.after); err != nil {
			return fmt.Errorf("%s %s: %w", index, way.name, err)
		}
	}
	return nil
}

func (b *bench) timeIndexedLoad(ctx context.Context, name string, d dataset, before, after []string) error {
	s, err := b.freshSwarm(ctx, 1)
	if err != nil {
		return err
	}
	defer s.stop()
	if err := s.turnOn(ctx, before...); err != nil {
		return err
	}
	start := time.Now()
	if _, err := s.load(ctx, d); err != nil {
		return err
	}
	if err := s.turnOn(ctx, after...); err != nil {
		return err
	}
	took := time.Since(start)
	used, err := s.cpu()
	if err != nil {
		return err
	}
	if err := s[0].stopCleanly(); err != nil {
		return err
	}
	size, err := folderSize(ctx, s[0].dir)
	b.printRow(name, figure(took.Seconds()), figure(used.Seconds()), figure(float64(size)/1e6))
	return err
}

// indexedSwarm starts a node that holds copies of the mixed data, with both indexes.
func (b *bench) indexedSwarm(ctx context.Context, copies int) (swarm, error) {
	d := b.copiedData(copies)
	dir, err := b.keptFolder(d.name+"-indexed", func(dir string) error {
		s, err := b.startSwarm(ctx, dir, 1)
		if err != nil {
			return err
		}
		defer s.stop()
		if err := s.turnOn(ctx, textIndex, spatialIndex); err != nil {
			return err
		}
		if _, err := s.load(ctx, d); err != nil {
			return err
		}
		_, err = s[0].run(ctx, "update", addGeometries)
		return err
	})
	if err != nil {
		return nil, err
	}
	return b.restedSwarm(ctx, dir, 1)
}

func (b *bench) searchAgainstVirtuoso(ctx context.Context, s swarm, copies int) error {
	d, err := b.withFile(b.copiedData(copies))
	if err != nil {
		return err
	}
	d.name += "-indexed"
	v, _, err := b.loadedVirtuoso(ctx, d)
	if err != nil {
		return err
	}
	defer v.stop()
	const script = "DB.DBA.RDF_OBJ_FT_RULE_ADD(null, null, 'all'); DB.DBA.VT_INC_INDEX_DB_DBA_RDF_OBJ(); checkpoint;"
	if _, err := v.execute(ctx, script); err != nil {
		return err
	}
	_, err = b.race(ctx, "bif:contains on "+nameCopies(copies), pair{s.endpoint("Triplemesh"), v.endpoint()}, nil, rivalSearches)
	return err
}

// searchGrowth times the small searches on more copies and on fewer. The copies share their literals, so the answers grow too.
func (b *bench) searchGrowth(ctx context.Context, p pair) error {
	b.printHead("search", "data", "rows", "entries read", "ms")
	for _, q := range smallSearches {
		t, failures := timeInTurn(ctx, p, q, b.rounds, [2]error{})
		for i, e := range p {
			rows, err := e.countRows(ctx, q)
			if err := cmp.Or(failures[i], err); err != nil {
				return err
			}
			if rows == 0 {
				b.fault("%s on %s: there are no hits", q.name, e.name)
			}
			read, err := e.entriesRead(ctx, q)
			if err != nil {
				return err
			}
			b.printRow(q.name, e.name, strconv.Itoa(rows), strconv.Itoa(read), figure(t.times[i]))
		}
		b.ratioAtMost(fmt.Sprintf("%s on %s against %s", q.name, p[0].name, p[1].name), t.times, "ms", 2)
	}
	return nil
}

var entriesOfAStep = regexp.MustCompile(`(\d+) read\b`)

// entriesRead adds up the steps of a query's explanation.
func (e endpoint) entriesRead(ctx context.Context, q query) (total int, err error) {
	var plan strings.Builder
	e.url += "?explain"
	err = e.ask(ctx, q, &plan)
	for _, found := range entriesOfAStep.FindAllStringSubmatch(plan.String(), -1) {
		read, _ := strconv.Atoi(found[1])
		total += read
	}
	return total, err
}
