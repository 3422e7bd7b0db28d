package rdfio

import (
	"path"
	"slices"
	"strings"
)

// Format is an RDF syntax. The zero Format asks Parse to detect it.
type Format int

// The syntaxes that are read and written.
const (
	NTriples Format = iota + 1
	NQuads
	Turtle
	TriG
	RDFXML
	JSONLD
)

// RDFPatch is only read, into Options.Patch. The functions that find a format do not know it: see NamesPatch.
const RDFPatch = JSONLD + 1

// formats lists the preferred name and media type first. Names double as file extensions.
var formats = [...]struct {
	title      string
	names      []string
	mediaTypes []string
}{
	NTriples: {"N-Triples", []string{"nt", "ntriples", "n-triples"}, []string{"application/n-triples", "text/n-triples"}},
	NQuads:   {"N-Quads", []string{"nq", "nquads", "n-quads"}, []string{"application/n-quads", "text/x-nquads", "text/nquads"}},
	Turtle:   {"Turtle", []string{"ttl", "turtle", "n3"}, []string{"text/turtle", "application/x-turtle", "application/turtle", "text/n3", "text/rdf+n3"}},
	TriG:     {"TriG", []string{"trig"}, []string{"application/trig", "application/x-trig"}},
	RDFXML:   {"RDF/XML", []string{"rdf", "rdfxml", "rdf/xml", "rdf-xml", "xml", "owl", "rdfs"}, []string{"application/rdf+xml", "application/xml", "text/xml"}},
	JSONLD:   {"JSON-LD", []string{"jsonld", "json-ld", "json"}, []string{"application/ld+json", "application/json"}},
}

// FormatByName finds a format by a name or extension such as "turtle" or ".ttl", in any case.
func FormatByName(name string) (Format, bool) {
	name = strings.ToLower(strings.TrimPrefix(name, "."))
	for f := NTriples; f.known(); f++ {
		if slices.Contains(formats[f].names, name) {
			return f, true
		}
	}
	return 0, false
}

// FormatByFileName finds the format that a file's extension suggests, looking
// past that of a compressor.
func FormatByFileName(name string) (Format, bool) {
	return FormatByName(path.Ext(withoutCompressor(name)))
}

func withoutCompressor(name string) string {
	switch extension := path.Ext(name); strings.ToLower(extension) {
	case ".gz", ".bz2", ".zst", ".zstd":
		name = strings.TrimSuffix(name, extension)
	}
	return name
}

// FormatByMediaType finds a format by a Content-Type value, ignoring its parameters.
func FormatByMediaType(mediaType string) (Format, bool) {
	mediaType, _, _ = strings.Cut(mediaType, ";")
	mediaType = strings.ToLower(strings.TrimSpace(mediaType))
	for f := NTriples; f.known(); f++ {
		if slices.Contains(formats[f].mediaTypes, mediaType) {
			return f, true
		}
	}
	return 0, false
}

// MediaType returns the format's registered media type, or "" for the zero Format.
func (f Format) MediaType() string {
	if !f.known() {
		return ""
	}
	return formats[f].mediaTypes[0]
}

// String returns the format's title, such as "N-Triples", which FormatByName accepts.
func (f Format) String() string {
	if !f.known() {
		return "unknown format"
	}
	return formats[f].title
}

func (f Format) known() bool { return NTriples <= f && f <= JSONLD }
