// Package results writes and reads the answers to SELECT and ASK queries.
package results

import (
	"slices"
	"strings"
)

// Format is a way to write answers.
type Format int

// The formats. All but Table are the W3C's.
const (
	JSON Format = iota
	XML
	CSV
	TSV
	// Table is for people at a terminal.
	Table
)

// formats lists each format's own media type first, then others that clients use for it.
var formats = [...]struct {
	name       string
	mediaTypes []string
}{
	JSON:  {"json", []string{"application/sparql-results+json", "application/json"}},
	XML:   {"xml", []string{"application/sparql-results+xml", "application/xml", "text/xml"}},
	CSV:   {"csv", []string{"text/csv"}},
	TSV:   {"tsv", []string{"text/tab-separated-values"}},
	Table: {"table", []string{"text/plain"}},
}

// ByName finds a format by its String, in any case.
func ByName(name string) (Format, bool) {
	for f, format := range formats {
		if strings.EqualFold(name, format.name) {
			return Format(f), true
		}
	}
	return 0, false
}

// ByMediaType finds a format by a media type, ignoring case and parameters.
func ByMediaType(mediaType string) (Format, bool) {
	mediaType, _, _ = strings.Cut(mediaType, ";")
	mediaType = strings.ToLower(strings.TrimSpace(mediaType))
	for f, format := range formats {
		if slices.Contains(format.mediaTypes, mediaType) {
			return Format(f), true
		}
	}
	return 0, false
}

// String returns json, xml, csv, tsv or table.
func (f Format) String() string { return formats[f].name }

// MediaType returns the format's media type, without parameters.
func (f Format) MediaType() string { return formats[f].mediaTypes[0] }

// ContentType returns the value for a Content-Type header.
func (f Format) ContentType() string { return f.MediaType() + "; charset=utf-8" }
