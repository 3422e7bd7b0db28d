package rdfio

import (
	"strconv"
	"strings"
)

// json-gold changes spellings as it expands: it lowers the case of language
// tags, and resolves IRIs with net/url, which percent-encodes them. So it is
// given every string masked, with each byte that it might change written as
// maskLead and two hexadecimal digits. Masking keeps keywords, schemes and
// delimiters as they are, and survives joining a prefix to a name.
const (
	maskLead = 'q'
	// maskedNothing unmasks to no text. It keeps net/url from dropping a final "#".
	maskedNothing = "q--"
)

func needsMask(c byte) bool {
	return c == maskLead || c == '%' || 'A' <= c && c <= 'Z' || classes[c]&classIRI == 0
}

func mask(text string) string {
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
