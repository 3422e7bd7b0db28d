package geometry

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/peterstace/simplefeatures/geom"
)

// parseGeoJSON reads a geometry, or a Feature that has one.
func parseGeoJSON(text string) (*Geometry, error) {
	written := form{geoJSON: true}
	if strings.TrimSpace(text) == "" {
		return written.of(geom.Geometry{}), nil
	}
	// This bounds the memory of decoding. Each point is an array, and there are fewer lists of points than points.
	if strings.Count(text, "[") > 2*maxPoints {
		return nil, errTooManyPoints
	}
	var object struct {
		Type     any
		Geometry json.RawMessage
	}
	data := []byte(text)
	if err := json.Unmarshal(data, &object); err != nil {
		if flaw, ok := errors.AsType[*json.SyntaxError](err); ok {
			return nil, placed(text, max(int(flaw.Offset)-1, 0), err)
		}
		return nil, placed(text, 0, errors.New("expected a JSON object"))
	}
	if object.Type == "Feature" {
		data = object.Geometry
	}
	shape, err := guarded(func() (geom.Geometry, error) { return geom.UnmarshalGeoJSON(data, geom.NoValidate{}) })
	if err != nil {
		return nil, fmt.Errorf("%.160s", err.Error())
	}
	if depthOf(shape) > maxNesting {
		return nil, fmt.Errorf("collections are nested more than %d deep", maxNesting)
	}
	g := written.of(withClosedRings(shape.Force2D()))
	if g.points > maxPoints {
		return nil, errTooManyPoints
	}
	for i, part := range g.shape.Dump() {
		if err := checkPart(part); err != nil {
			return nil, fmt.Errorf("in part %d, %w", i+1, err)
		}
	}
	return g, nil
}

// withClosedRings adds a ring's first point at its end where that is missing, as it often is in published GeoJSON.
func withClosedRings(shape geom.Geometry) geom.Geometry {
	closed := func(polygon geom.Polygon) geom.Polygon {
		rings := polygon.DumpRings()
		for i, ring := range rings {
			if chain := ring.Coordinates(); chain.Length() > 0 && !ring.IsClosed() {
				points := make([]geom.XY, chain.Length()+1)
				for j := range points {
					points[j] = chain.GetXY(j % chain.Length())
				}
				rings[i] = lineThrough(points)
			}
		}
		return geom.NewPolygon(rings)
	}
	switch shape.Type() {
	case geom.TypePolygon:
		return closed(shape.MustAsPolygon()).AsGeometry()
	case geom.TypeMultiPolygon:
		polygons := shape.MustAsMultiPolygon().Dump()
		for i := range polygons {
			polygons[i] = closed(polygons[i])
		}
		return geom.NewMultiPolygon(polygons).AsGeometry()
	case geom.TypeGeometryCollection:
		collection := shape.MustAsGeometryCollection()
		members := make([]geom.Geometry, collection.NumGeometries())
		for i := range members {
			members[i] = withClosedRings(collection.GeometryN(i))
		}
		return geom.NewGeometryCollection(members).AsGeometry()
	default:
		return shape
	}
}

func depthOf(shape geom.Geometry) (depth int) {
	collection, _ := shape.AsGeometryCollection()
	for i := range collection.NumGeometries() {
		depth = max(depth, 1+depthOf(collection.GeometryN(i)))
	}
	return depth
}

// checkPart checks a point, a line or a polygon.
func checkPart(part geom.Geometry) (err error) {
	eachChain(part, func(chain geom.Sequence) {
		for i := range chain.Length() {
			if flaw := checkRange(chain.GetXY(i)); flaw != nil && err == nil {
				err = fmt.Errorf("at point %d, %w", i+1, flaw)
			}
		}
		if !part.IsPoint() {
			err = cmp.Or(err, checkChain(chain, part.IsPolygon()))
		}
	})
	return err
}
