package httpapi

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"io"
	"iter"
	"mime"
	"mime/multipart"
	"net/http"
	"slices"
	"strings"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/format/rdfio"
)

const (
	uploadBufferBytes = 64 << 10
	// tailBytes hold a multipart body's last boundary and whatever follows it.
	tailBytes = 4 << 10
)

// vagueTypes are what tools send when they are not told, so the content decides.
var vagueTypes = []string{
	"", "text/plain", "application/octet-stream", formType,
	"application/gzip", "application/x-gzip", "application/x-bzip2", "application/zstd",
}

// document is one uploaded file.
type document struct {
	body        io.Reader
	name        string
	contentType string
	// base is the part's Content-Location, and field its name in the form.
	base, field string
}

// documents yields the parts of a multipart body, or else the body itself.
func (x *exchange) documents() iter.Seq2[document, error] {
	return func(yield func(document, error) bool) {
		contentType := x.request.Header.Get("Content-Type")
		mediaType, parameters := parseContentType(contentType)
		if !strings.HasPrefix(mediaType, "multipart/") {
			yield(document{body: x, name: x.params.Get("name"), contentType: contentType}, nil)
			return
		}
		var tail tailKeeper
		body := bufio.NewReaderSize(io.TeeReader(x, &tail), uploadBufferBytes)
		parts := multipart.NewReader(body, parameters["boundary"])
		for {
			part, err := parts.NextPart()
			if errors.Is(err, io.EOF) {
				// NextPart says the same of a body that ends among a part's headers.
				_, err = io.Copy(io.Discard, body)
				if err == nil {
					if bytes.Contains(tail, []byte("--"+parameters["boundary"]+"--")) {
						return
					}
					err = errors.New("it lacks its last boundary")
				}
			}
			if err != nil {
				yield(document{}, brokenMultipart(err))
				return
			}
			// Part.FileName would drop the folders, which messages need.
			_, disposition, _ := mime.ParseMediaType(part.Header.Get("Content-Disposition"))
			if !yield(document{
				body:        partReader{part},
				name:        cmp.Or(disposition["filename"], disposition["name"]),
				contentType: part.Header.Get("Content-Type"),
				base:        part.Header.Get("Content-Location"),
				field:       disposition["name"],
			}, nil) {
				return
			}
		}
	}
}

// tailKeeper remembers the last bytes written to it.
type tailKeeper []byte

func (t *tailKeeper) Write(p []byte) (int, error) {
	*t = append(*t, p[max(0, len(p)-tailBytes):]...)
	*t = (*t)[max(0, len(*t)-tailBytes):]
	return len(p), nil
}

func brokenMultipart(err error) error {
	if known, ok := errors.AsType[*api.Error](err); ok {
		return known
	}
	return malformed("the multipart body is malformed or cut short: %v", err)
}

type partReader struct{ part *multipart.Part }

func (r partReader) Read(p []byte) (int, error) {
	n, err := r.part.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		err = brokenMultipart(err)
	}
	return n, err
}

// options adds what the document says of itself to the request's options, which come first.
func (d document) options(options rdfio.Options) (rdfio.Options, error) {
	mediaType, parameters := parseContentType(d.contentType)
	options.Name, options.Charset = d.name, parameters["charset"]
	if options.Base == "" && d.base != "" {
		if _, err := parseIRI("Content-Location", d.base); err != nil {
			return options, err
		}
		options.Base = d.base
	}
	if options.Format != 0 || slices.Contains(vagueTypes, mediaType) {
		return options, nil
	}
	if rdfio.NamesPatch(mediaType) {
		options.Format = rdfio.RDFPatch
		return options, nil
	}
	format, known := rdfio.FormatByMediaType(mediaType)
	if !known {
		return options, api.Errorf(http.StatusUnsupportedMediaType,
			"%.100q is not an RDF format; send N-Triples, N-Quads, Turtle, TriG, RDF/XML or JSON-LD", mediaType)
	}
	options.Format = format
	return options, nil
}
