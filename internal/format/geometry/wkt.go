package geometry

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/peterstace/simplefeatures/geom"
)

// isLatitudeFirst has the reference systems that are known, under their usual names.
var isLatitudeFirst = map[string]bool{
	CRS84: false, "http://www.opengis.net/def/crs/OGC/0/CRS84": false, "urn:ogc:def:crs:OGC:1.3:CRS84": false, "urn:ogc:def:crs:OGC::CRS84": false,
	EPSG4326: true, "urn:ogc:def:crs:EPSG::4326": true,
}

// wktParser keeps its first error, and after that reads nothing.
type wktParser struct {
	form
	text   string
	at     int
	points int
	err    error
}

func parseWKT(text string) (*Geometry, error) {
	p := &wktParser{text: text}
	p.referenceSystem()
	// GeoSPARQL takes no text for the empty geometry.
	var shape geom.Geometry
	if p.rest() != "" {
		shape = p.tagged(0)
	}
	if p.rest() != "" {
		p.expected("the end of the text")
	}
	if p.err != nil {
		return nil, p.err
	}
	return p.of(shape), nil
}

// placed says at which character of a text something is wrong.
func placed(text string, offset int, err error) error {
	return fmt.Errorf("at character %d, %w", utf8.RuneCountInString(text[:offset])+1, err)
}

func (p *wktParser) failAt(offset int, err error) {
	if p.err == nil && err != nil {
		p.err, p.at = placed(p.text, offset, err), len(p.text)
	}
}

func (p *wktParser) expected(what string) {
	if rest := p.rest(); rest == "" {
		p.failAt(p.at, fmt.Errorf("expected %s, but the text ends", what))
	} else {
		p.failAt(p.at, fmt.Errorf("expected %s, found %.12q", what, rest))
	}
}

// rest passes over white space, and returns what follows.
func (p *wktParser) rest() string {
	rest := strings.TrimLeft(p.text[p.at:], " \t\r\n")
	p.at = len(p.text) - len(rest)
	return rest
}

// accept takes a mark, or a word in any case.
func (p *wktParser) accept(word string) bool {
	rest := p.rest()
	if len(rest) < len(word) || !strings.EqualFold(rest[:len(word)], word) {
		return false
	}
	p.at += len(word)
	return true
}

func (p *wktParser) referenceSystem() {
	if !p.accept("<") {
		return
	}
	name, _, closed := strings.Cut(p.text[p.at:], ">")
	var known bool
	p.latitudeFirst, known = isLatitudeFirst[strings.Replace(name, "https:", "http:", 1)]
	switch {
	case !closed:
		p.failAt(p.at-1, errors.New("the reference system's IRI has no >"))
	case !known:
		p.failAt(p.at-1, fmt.Errorf("the reference system <%.80s> is neither CRS84 nor EPSG 4326", name))
	default:
		p.at += len(name) + 1
	}
}

// list reads EMPTY, or items in brackets.
func list[T any](p *wktParser, item func() T) (items []T) {
	if p.accept("EMPTY") {
		// It takes memory as a point does.
		p.countPoint()
		return nil
	}
	if !p.accept("(") {
		p.expected(`"(" or EMPTY`)
	}
	for more := p.err == nil; more; more = p.accept(",") {
		items = append(items, item())
	}
	if !p.accept(")") {
		p.expected(`"," or ")"`)
	}
	return items
}

func (p *wktParser) countPoint() {
	p.points++
	if p.points > maxPoints {
		p.failAt(p.at, errTooManyPoints)
	}
}

// acceptTag also takes the letters that announce heights and measures.
func (p *wktParser) acceptTag(tag string) bool {
	if !p.accept(tag) {
		return false
	}
	p.accept("Z")
	p.accept("M")
	return true
}

func (p *wktParser) tagged(depth int) geom.Geometry {
	switch {
	case depth > maxNesting:
		p.failAt(p.at, fmt.Errorf("collections are nested more than %d deep", maxNesting))
	case p.acceptTag("POINT"):
		return p.point().AsGeometry()
	case p.acceptTag("LINESTRING"):
		return p.chain(false).AsGeometry()
	case p.acceptTag("POLYGON"):
		return p.polygon().AsGeometry()
	case p.acceptTag("MULTIPOINT"):
		return geom.NewMultiPoint(list(p, p.member)).AsGeometry()
	case p.acceptTag("MULTILINESTRING"):
		return geom.NewMultiLineString(list(p, func() geom.LineString { return p.chain(false) })).AsGeometry()
	case p.acceptTag("MULTIPOLYGON"):
		return geom.NewMultiPolygon(list(p, p.polygon)).AsGeometry()
	case p.acceptTag("GEOMETRYCOLLECTION"):
		return geom.NewGeometryCollection(list(p, func() geom.Geometry { return p.tagged(depth + 1) })).AsGeometry()
	default:
		p.expected("POINT, LINESTRING, POLYGON, one of those after MULTI, or GEOMETRYCOLLECTION")
	}
	return geom.Geometry{}
}

func (p *wktParser) point() geom.Point {
	if p.accept("EMPTY") {
		p.countPoint()
		return geom.Point{}
	}
	if !p.accept("(") {
		p.expected(`"(" or EMPTY`)
	}
	point := p.position().AsPoint()
	if !p.accept(")") {
		p.expected(`")"`)
	}
	return point
}

// member reads a point of a MULTIPOINT, which may go without brackets.
func (p *wktParser) member() geom.Point {
	if p.atNumber() {
		return p.position().AsPoint()
	}
	return p.point()
}

func (p *wktParser) chain(isRing bool) geom.LineString {
	p.rest()
	start := p.at
	line := lineThrough(list(p, p.position))
	p.failAt(start, checkChain(line.Coordinates(), isRing))
	return line
}

func lineThrough(points []geom.XY) geom.LineString {
	numbers := make([]float64, 0, 2*len(points))
	for _, point := range points {
		numbers = append(numbers, point.X, point.Y)
	}
	return geom.NewLineString(geom.NewSequence(numbers, geom.DimXY))
}

func (p *wktParser) polygon() geom.Polygon {
	return geom.NewPolygon(list(p, func() geom.LineString { return p.chain(true) }))
}

func (p *wktParser) position() geom.XY {
	p.rest()
	start := p.at
	point := geom.XY{X: p.number(), Y: p.number()}
	for extra := 0; extra < 2 && p.atNumber(); extra++ {
		p.number()
	}
	if p.latitudeFirst {
		point = swapAxes(point)
	}
	p.failAt(start, checkRange(point))
	p.countPoint()
	return point
}

func (p *wktParser) atNumber() bool {
	rest := p.rest()
	return rest != "" && strings.IndexByte("0123456789+-.", rest[0]) >= 0
}

func (p *wktParser) number() float64 {
	rest := p.rest()
	digits := rest[:len(rest)-len(strings.TrimLeft(rest, "0123456789+-.eE"))]
	n, err := strconv.ParseFloat(digits, 64)
	if err != nil {
		p.expected("a number")
		return 0
	}
	p.at += len(digits)
	return n
}
