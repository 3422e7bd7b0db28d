package expr

import (
	"fmt"

	"github.com/triplemesh/triplemesh/internal/format/geometry"
)

var touchingPatterns = []string{"FT*******", "F**T*****", "F***T****"}

// geoRelations has the patterns of DE-9IM, of which one must fit, for the relations that do not depend on dimensions.
var geoRelations = map[string][]string{
	"sfTouches": touchingPatterns, "sfWithin": {"T*F**F***"}, "sfContains": {"T*****FF*"},

	"ehEquals": {"T*F**FFF*"}, "ehMeet": touchingPatterns, "ehOverlap": {"T*T***T**"},
	"ehCovers": {"T*TFT*FF*"}, "ehCoveredBy": {"TFF*TFT**"}, "ehInside": {"TFF*FFT**"}, "ehContains": {"T*TFF*FF*"},

	"rcc8eq": {"TFFFTFFFT"}, "rcc8dc": {"FFTFFTTTT"}, "rcc8ec": {"FFTFTTTTT"}, "rcc8po": {"TTTTTTTTT"},
	"rcc8tpp": {"TFFTTFTTT"}, "rcc8tppi": {"TTTFTTFFT"}, "rcc8ntpp": {"TFFTFFTTT"}, "rcc8ntppi": {"TTTFFTFFT"},
}

// equalPatterns also hold for two empty geometries.
func equalPatterns(*geoCall) []string { return []string{"T*F**FFF*", "FFFFFFFF2"} }

func crossingPatterns(c *geoCall) []string {
	switch a, b := c.a.Dimension(), c.b.Dimension(); {
	case a < b:
		return []string{"T*T******"}
	case a > b:
		return []string{"T*****T**"}
	case a == 1:
		return []string{"0********"}
	default:
		return nil
	}
}

func overlappingPatterns(c *geoCall) []string {
	switch a, b := c.a.Dimension(), c.b.Dimension(); {
	case a != b:
		return nil
	case a == 1:
		return []string{"1*T***T**"}
	default:
		return []string{"T*T***T**"}
	}
}

func related(patterns func(*geoCall) []string) geoWork {
	return func(c *geoCall) (*value, error) {
		matrix, err := c.a.Relate(c.b)
		return boolean(matrix.Matches(patterns(c)...)), err
	}
}

func intersects(wanted bool) geoWork {
	return func(c *geoCall) (*value, error) {
		found, err := c.a.Intersects(c.b)
		return boolean(found == wanted), err
	}
}

func relateByPattern(c *geoCall) (*value, error) {
	pattern := c.others[0].lexical()
	if !geometry.IsPattern(pattern) {
		return nil, fmt.Errorf("the pattern %.20q is not nine of T, F, 0, 1, 2 and *", pattern)
	}
	matrix, err := c.a.Relate(c.b)
	return boolean(matrix.Matches(pattern)), err
}
