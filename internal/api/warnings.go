package api

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"
)

// HeaderWarning names something in a query, an update or a subscription that is legal, but unlikely to be meant.
// There is one for each warning. One that comes up after a long answer has begun is a trailer.
const HeaderWarning = "Triplemesh-Warning"

// EncodeWarning percent-encodes what a header cannot hold.
func EncodeWarning(warning string) string {
	var encoded strings.Builder
	for _, c := range []byte(warning) {
		if c < ' ' || c > '~' || c == '%' {
			fmt.Fprintf(&encoded, "%%%02X", c)
		} else {
			encoded.WriteByte(c)
		}
	}
	return encoded.String()
}

// WarningsIn returns the warnings of a response, as far as it has been read.
func WarningsIn(resp *http.Response) (warnings []string) {
	for _, header := range []http.Header{resp.Header, resp.Trailer} {
		for _, warning := range header.Values(HeaderWarning) {
			if decoded, err := url.PathUnescape(warning); err == nil {
				warning = decoded
			}
			warnings = append(warnings, warning)
		}
	}
	return warnings
}
