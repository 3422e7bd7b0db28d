package rdfio

import (
	"strconv"
	"strings"

	"github.com/triplemesh/triplemesh/internal/format/iri"
)

// json-gold changes spellings as it expands: it lowers the case of language
// tags, and resolves IRIs with net/url, which percent-encodes them and drops their
// empty parts. So it is given every string masked, with each byte that it might
// change written as maskLead and two hexadecimal digits. Masking keeps keywords,
// schemes and delimiters as they are, and survives joining a prefix to a name.
const (
	maskLead = 'q'
	// maskedNothing unmasks to no text. It fills an empty segment, query or fragment.
	maskedNothing = "q--"
	// maskedEmpty stands for "", which json-gold would resolve to the base with its fragment.
	maskedEmpty = "#q=="
)

func needsMask(c byte) bool {
	return c == maskLead || 'A' <= c && c <= 'Z' || '\'' <= c && c <= '*' || c == '!' || c == '%' || classes[c]&classIRI == 0
}

func mask(text string) string {
	if text == "" {
		return maskedEmpty
	}
	masked, absolute := maskBytes(text), iri.IsAbsolute(text)
	if last := text[len(text)-1]; !absolute && (last == '#' || last == '?') {
		masked += maskedNothing
	}
	path := 0
	if absolute {
		path = strings.IndexByte(masked, ':') + 1
	}
	if strings.HasPrefix(masked[path:], "//") {
		path += len("//")
	}
	// Three slashes in a row take a second pass.
	for strings.Contains(masked[path:], "//") {
		masked = masked[:path] + strings.ReplaceAll(masked[path:], "//", "/"+maskedNothing+"/")
	}
	return masked
}

func maskBytes(text string) string {
	const hex = "0123456789abcdef"
	var masked []byte
	start := 0
	for i := range len(text) {
		if c := text[i]; needsMask(c) {
			masked = append(append(masked, text[start:i]...), maskLead, hex[c>>4], hex[c&15])
			start = i + 1
		}
	}
	if start == 0 {
		return text
	}
	return string(masked) + text[start:]
}

// unmask leaves alone a maskLead that starts no mask, as in json-gold's own messages.
func unmask(masked string) string {
	if strings.IndexByte(masked, maskLead) < 0 {
		return masked
	}
	masked = strings.ReplaceAll(masked, maskedEmpty, "")
	text := make([]byte, 0, len(masked))
	for i := 0; i < len(masked); i++ {
		c := masked[i]
		if c == maskLead && i+len(maskedNothing) <= len(masked) {
			if strings.HasPrefix(masked[i:], maskedNothing) {
				i += 2
				continue
			}
			if code, err := strconv.ParseUint(masked[i+1:i+3], 16, 8); err == nil {
				c, i = byte(code), i+2
			}
		}
		text = append(text, c)
	}
	return string(text)
}
