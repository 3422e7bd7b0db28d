package geometry

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/peterstace/simplefeatures/geom"

	"github.com/triplemesh/triplemesh/rdf"
)

func parse(t testing.TB, text string) *Geometry {
	t.Helper()
	g, err := Parse(rdf.Literal(text))
	if err != nil {
		t.Fatalf("%.100s: %v", text, err)
	}
	return g
}

func TestLiteralsAsPeopleWriteThem(t *testing.T) {
	for text, want := range map[string]string{
		" point ( 1.5e1\t+2 ) ":             "POINT(15 2)",
		"POINT Z(1 2 3)":                    "POINT(1 2)",
		"MultiPoint(1 2, (3 4), EMPTY)":     "MULTIPOINT((1 2),(3 4),EMPTY)",
		"<" + CRS84 + "> Point(1 2)":        "POINT(1 2)",
		"<" + EPSG4326 + ">\nPOINT(52 113)": "<" + EPSG4326 + "> POINT(52 113)",
		"":                                  "GEOMETRYCOLLECTION EMPTY",
		"GEOMETRYCOLLECTION(POLYGON EMPTY, MULTILINESTRING((0 0, 1 1)))":               "GEOMETRYCOLLECTION(POLYGON EMPTY,MULTILINESTRING((0 0,1 1)))",
		`{"type": "Feature", "geometry": {"type": "Point", "coordinates": [1, 2, 3]}}`: `{"type":"Point","coordinates":[1,2]}`,
		`{"type": "MultiPolygon", "coordinates": [[[[0, 0], [1, 0], [1, 1]]]]}`:        `{"type":"MultiPolygon","coordinates":[[[[0,0],[1,0],[1,1],[0,0]]]]}`,
	} {
		if got := parse(t, text).Term().Value(); got != want {
			t.Errorf("%s is read as %s, want %s", text, got, want)
		}
	}
}

func TestErrorsGiveThePlaceAndTheCause(t *testing.T) {
	for text, want := range map[string]string{
		"POINT(1,2)":                    `at character 8, expected a number, found ",2)"`,
		"POINT(1 2":                     `at character 10, expected ")", but the text ends`,
		"POINT(1 2) x":                  "at character 12, expected the end",
		"POINT(NaN 1)":                  "at character 7, expected a number",
		"POINT(1e999 1)":                "at character 7, expected a number",
		"CIRCLE(1 2)":                   "at character 1, expected POINT",
		"LINESTRING(0 0, 35 139)":       "at character 17, the latitude 139 is beyond a pole",
		"LINESTRING(0 0)":               "at character 11, a line needs at least 2",
		"POLYGON(0 0, 1 0, 1 1, 0 0)":   `at character 9, expected "(" or EMPTY`,
		"POLYGON((0 0, 1 0, 1 1, 0 1))": "at character 9, the ring does not end at its first point",
		"POLYGON(EMPTY)":                "at character 9, a ring needs at least 4",
		"<urn:é:27700> POINT(1 2)":      "at character 1, the reference system <urn:é:27700> is neither",
		`{"é": 1, "type" "Point"}`:      "at character 17, invalid character",
		`{"type": "Circle"}`:            "Circle",
		`{"type": "LineString", "coordinates": [[0, 0], [0, 91]]}`: "in part 1, at point 2, the latitude 91",
		strings.Repeat("GEOMETRYCOLLECTION(", 100):                 "nested more than 32 deep",
	} {
		if _, err := Parse(rdf.Literal(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.60s: got %v, want %s", text, err, want)
		}
	}
}

// The figures are pyproj's, but for the last of each kind.
func TestMeasures(t *testing.T) {
	for pair, want := range map[[2]string]float64{
		{"POINT(13.405 52.52)", "<" + EPSG4326 + "> POINT(48.8566 2.3522)"}: 879699.316,
		{"POINT(179.5 10)", "POINT(-179.5 10)"}:                             109639.322,
		{"POINT(0 0)", "POINT(180 0)"}:                                      20003931.459,
		{"POINT(0 0)", "POINT(179.7 0.3)"}:                                  19965251.409,
		{"POINT(10 89)", "POINT(-170 89)"}:                                  223387.730,
		{"LINESTRING(-180 0, 180 0)", "LINESTRING(-180 1, 180 1)"}:          110574.389,
		{"POLYGON((0 0, 9 0, 9 10, 0 10, 0 0))", "POINT(5 11)"}:             110611.187,
		{"POLYGON((170 0, 190 0, 190 9, 170 9, 170 0))", "POINT(-175 5)"}:   0,
	} {
		if got, err := parse(t, pair[0]).Distance(parse(t, pair[1]), nil); err != nil || math.Abs(got-want) > 0.002 {
			t.Errorf("%s are %v m apart, want %v; error: %v", pair, got, want, err)
		}
	}
	for text, want := range map[string][2]float64{
		"POLYGON((0 0, 1 0, 1 1, 0 1, 0 0))":                                                {12308778361, 443770.917},
		"POLYGON((0 80, 90 80, 180 80, -90 80, 0 80))":                                      {2507270031170, 6301599.964},
		"POLYGON((179 0, 179 1, -179 1, -179 0, 179 0))":                                    {24619443759, 666393.055},
		"POLYGON((0 0, 1 0, 1 1, 0 1, 0 0), (.25 .25, .75 .25, .75 .75, .25 .75, .25 .25))": {9231614225, 665659.513},
		"POLYGON((-180 -90, 180 -90, 180 90, -180 90, -180 -90))":                           {5.10065621724e14, 40007862.917},
	} {
		area, _ := parse(t, text).Area(nil)
		length, _ := parse(t, text).Length(nil)
		if math.Abs(area/want[0]-1) > 1e-7 || math.Abs(length-want[1]) > 0.002 {
			t.Errorf("%s has %v m² and %v m, want %v", text, area, length, want)
		}
	}
}

// randomShape returns a valid one. Its points come from next.
func randomShape(random *rand.Rand, next func() geom.XY) *Geometry {
	for {
		a, b, c := next(), next(), next()
		triangle := geom.NewPolygon([]geom.LineString{lineThrough([]geom.XY{a, b, c, a})})
		shape := []geom.Geometry{
			a.AsPoint().AsGeometry(), geom.NewMultiPoint([]geom.Point{a.AsPoint(), b.AsPoint()}).AsGeometry(),
			lineThrough([]geom.XY{a, b, c}).AsGeometry(), triangle.ExteriorRing().AsGeometry(), triangle.AsGeometry(),
		}[random.IntN(5)]
		if shape.Validate() == nil {
			return form{}.of(shape)
		}
	}
}

func TestShortcutsAgreeWithTheOverlay(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	next := func() geom.XY { return geom.XY{X: float64(random.IntN(4)), Y: float64(random.IntN(4))} }
	for range 3000 {
		a, b := randomShape(random, next), randomShape(random, next)
		want, _ := geom.Relate(a.shape, b.shape)
		got, err := a.Relate(b)
		meet, _ := a.Intersects(b)
		if err != nil || string(got) != want || meet == got.Matches("FF*FF****") {
			t.Fatalf("%s and %s: got %s and %v, want %s; error: %v", a.Term(), b.Term(), got, meet, want, err)
		}
	}
}

// around returns a source of points near one place, which is often at the date line or at a pole.
func around(random *rand.Rand, degrees float64) func() geom.XY {
	x, y := []float64{180, 30}[random.IntN(2)], []float64{90, -88, 60, 0, -30}[random.IntN(5)]
	return func() geom.XY {
		return geom.XY{X: x + degrees*(2*random.Float64()-1), Y: min(max(y+degrees*(2*random.Float64()-1), -90), 90)}
	}
}

func TestDistanceIsTheLeastOfAllSamples(t *testing.T) {
	random := rand.New(rand.NewPCG(2, 2))
	samples := func(g *Geometry) (points []geom.XY) {
		eachChain(g.shape.Densify(0.1), func(chain geom.Sequence) {
			for i := range chain.Length() {
				points = append(points, chain.GetXY(i))
			}
		})
		return points
	}
	for range 60 {
		next := around(random, 2)
		a, b := randomShape(random, next), randomShape(random, next)
		got, err := a.Distance(b, nil)
		least, others := math.Inf(1), samples(b)
		for _, p := range samples(a) {
			for _, q := range others {
				least = min(least, between(p, q))
			}
		}
		if meet := geom.Intersects(a.shape, b.shape); err != nil || got > least+0.01 || meet && got > 0 || !meet && got < least-0.1*maxDegree {
			t.Errorf("%s and %s are %v m apart, and their samples %v; error: %v", a.Term(), b.Term(), got, least, err)
		}
	}
}

func TestABufferHasThePointsWithinItsRadius(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 3))
	counts := map[bool]int{}
	for i := range 40 {
		next := around(random, 2)
		g, radius := randomShape(random, next), 1e4*math.Pow(100, random.Float64())
		if i == 0 {
			g, radius = parse(t, "LINESTRING(1 3, 1 6, 1 0)"), 1e5
		}
		buffer, err := g.Buffer(radius, nil)
		if err != nil {
			t.Fatalf("%s by %v m: %v", g.Term(), radius, err)
		}
		corners := g.shape.DumpCoordinates()
		for range 30 {
			p := travel(corners.GetXY(random.IntN(corners.Length())), 7*random.Float64(), radius*(0.9+0.3*random.Float64()))
			point := form{}.of(p.AsPoint().AsGeometry())
			distance, _ := g.Distance(point, nil)
			inside, err := buffer.Intersects(point)
			if err != nil || inside != (distance < radius) && math.Abs(distance/radius-1) > 0.003 {
				t.Fatalf("%s by %v m has %v at %v m: %v; error: %v", g.Term(), radius, p, distance, inside, err)
			}
			counts[inside]++
		}
	}
	if min(counts[true], counts[false]) < 200 {
		t.Errorf("the points inside and outside are %v", counts)
	}
}

func zigzag(t *testing.T, points int, format string) *Geometry {
	positions := make([]string, points)
	for i := range positions {
		positions[i] = fmt.Sprintf(format, i%2*10, float64(i)/1000)
	}
	return parse(t, "LINESTRING("+strings.Join(positions, ",")+")")
}

func TestLargeWorkEnds(t *testing.T) {
	across, down := zigzag(t, 5000, "%d %g"), zigzag(t, 5000, "%[2]g %[1]d")
	if _, err := across.Relate(down); !errors.Is(err, ErrLimit) {
		t.Errorf("millions of crossings give %v", err)
	}
	if _, err := Parse(rdf.Literal("MULTIPOINT(" + strings.Repeat("0 0,", maxPoints) + "0 0)")); !errors.Is(err, ErrLimit) {
		t.Errorf("too many points give %v", err)
	}
	cancelled := func() error { return context.Canceled }
	_, inLength := across.Length(cancelled)
	_, inDistance := across.Distance(parse(t, "LINESTRING(11 0, 11 5)"), cancelled)
	_, inBuffer := zigzag(t, 100, "%d %g").Buffer(1000, cancelled)
	for i, err := range []error{inLength, inDistance, inBuffer} {
		if !errors.Is(err, context.Canceled) {
			t.Errorf("work %d ends in %v", i, err)
		}
	}
}

// FuzzGeometry checks that nothing panics, and that whatever is read or derived can be read again.
func FuzzGeometry(f *testing.F) {
	f.Add("POLYGON((170 0,190 0,190 9,170 0),(180 1,185 1,185 2,180 1))", "<"+EPSG4326+"> LINESTRING(89 0,90 5)")
	f.Add(`{"type":"GeometryCollection","geometries":[{"type":"Polygon","coordinates":[[[0,0],[1,0],[1,1]]]}]}`, "MULTIPOINT(0 0,(1 1),EMPTY)")
	f.Add("MULTIPOLYGON(((0 0,1 1,1 0,0 1,0 0)),EMPTY)", "GEOMETRYCOLLECTION(POINT Z(1 2 3),MULTILINESTRING((0 0,0 0)))")
	f.Fuzz(func(t *testing.T, first, second string) {
		a, errA := Parse(rdf.Literal(first))
		b, errB := Parse(rdf.Literal(second))
		if errA != nil || errB != nil {
			return
		}
		asked := 0
		briefly := func() error {
			asked++
			if asked > 20 {
				return context.Canceled
			}
			return nil
		}
		measured := func(n float64, err error) {
			if err == nil && (math.IsNaN(n) || math.IsInf(n, 0)) {
				t.Errorf("%s and %s give %v", first, second, n)
			}
		}
		derived := func(g *Geometry, err error) {
			if err == nil {
				if _, err := Parse(g.Term()); err != nil {
					t.Errorf("%s and %s give %s: %v", first, second, g.Term(), err)
				}
			}
		}
		if matrix, err := a.Relate(b); err == nil && !IsPattern(string(matrix)) {
			t.Errorf("%s and %s give %s", first, second, matrix)
		}
		measured(a.Distance(b, briefly))
		measured(a.PlaneDistance(b))
		measured(a.Area(briefly))
		measured(a.Length(briefly))
		derived(a.AsGeoJSON(), nil)
		derived(a.Envelope())
		derived(a.Centroid())
		derived(a.ConvexHull())
		derived(a.Boundary())
		derived(a.Union(b))
		derived(b.Buffer(2e5, briefly))
		derived(b.PlaneBuffer(2, briefly))
	})
}
