package httpapi

import (
	"mime"
	"slices"
	"strconv"
	"strings"

	"github.com/triplemesh/triplemesh/internal/format/rdfio"
)

// mediaRange is one item of an Accept header.
type mediaRange struct {
	name    string
	quality float64
}

// mediaRanges reads the Accept header, and makes the best of a malformed one.
func (x *exchange) mediaRanges() []mediaRange {
	var ranges []mediaRange
	for item := range strings.SplitSeq(strings.ToLower(strings.Join(x.request.Header.Values("Accept"), ",")), ",") {
		name, parameters, _ := strings.Cut(item, ";")
		accepted := mediaRange{strings.TrimSpace(name), 1}
		for parameter := range strings.SplitSeq(parameters, ";") {
			if text, ok := strings.CutPrefix(strings.TrimSpace(parameter), "q="); ok {
				if quality, err := strconv.ParseFloat(text, 64); err == nil {
					accepted.quality = quality
				}
			}
		}
		ranges = append(ranges, accepted)
	}
	return ranges
}

// accepts reports whether the client asks for a media type by name.
func (x *exchange) accepts(mediaType string) bool {
	return slices.ContainsFunc(x.mediaRanges(), func(r mediaRange) bool { return r.name == mediaType && r.quality > 0 })
}

// formats are those in which one kind of answer can be given.
type formats[F comparable] struct {
	// offered starts with the default.
	offered     []F
	mediaType   func(F) string
	byName      func(string) (F, bool)
	byMediaType func(string) (F, bool)
}

func rdfFormats(offered ...rdfio.Format) formats[rdfio.Format] {
	return formats[rdfio.Format]{offered, rdfio.Format.MediaType, rdfio.FormatByName, rdfio.FormatByMediaType}
}

var (
	graphFormats   = rdfFormats(rdfio.Turtle, rdfio.NTriples, rdfio.RDFXML, rdfio.JSONLD, rdfio.NQuads, rdfio.TriG)
	datasetFormats = rdfFormats(rdfio.NQuads, rdfio.TriG, rdfio.JSONLD)
)

// choose follows the parameter format, or else the Accept header. A client that
// accepts nothing on offer gets the default, which serves it better than a 406.
func (f formats[F]) choose(x *exchange) F {
	for _, lookUp := range []func(string) (F, bool){f.byName, f.byMediaType} {
		// A + that was not escaped arrives as a space.
		if format, ok := lookUp(strings.ReplaceAll(x.params.Get("format"), " ", "+")); ok && slices.Contains(f.offered, format) {
			return format
		}
	}
	ranges := x.mediaRanges()
	best, bestRank := f.offered[0], []float64{0}
	for _, format := range f.offered {
		if rank := f.rank(format, ranges); rank[0] > 0 && slices.Compare(rank, bestRank) > 0 {
			best, bestRank = format, rank
		}
	}
	return best
}

// rank returns the quality of the range that fits a format most closely, how
// closely that is, and how early it is listed.
func (f formats[F]) rank(format F, ranges []mediaRange) []float64 {
	own := f.mediaType(format)
	family, _, _ := strings.Cut(own, "/")
	rank := []float64{0, 0, 0}
	for i, r := range ranges {
		alias, isAlias := f.byMediaType(r.name)
		fits := []bool{r.name == "*/*", r.name == family+"/*", isAlias && alias == format, r.name == own}
		for closeness := len(fits); closeness > int(rank[1]); closeness-- {
			if fits[closeness-1] {
				rank = []float64{r.quality, float64(closeness), float64(-i)}
			}
		}
	}
	return rank
}

// parseContentType returns the media type in lower case, and such parameters as are well formed.
func parseContentType(header string) (string, map[string]string) {
	name, _, _ := strings.Cut(header, ";")
	_, parameters, _ := mime.ParseMediaType(header) // a malformed parameter counts as absent
	return strings.ToLower(strings.TrimSpace(name)), parameters
}
