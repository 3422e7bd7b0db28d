package fetch

import (
	"context"
	"fmt"
	"mime"
	"net/url"
	"regexp"
	"slices"
	"strings"
)

const quotedString = `"(?:[^"\\]|\\.)*"`

// These follow RFC 8288.
var (
	linkValue     = regexp.MustCompile(`<([^>]*)>((?:[^,"]|` + quotedString + `)*)`)
	linkParameter = regexp.MustCompile(`;\s*([^\s;=]+)\s*=\s*(` + quotedString + `|[^\s;]*)`)
)

// Link returns the absolute target of the first Link header that has a relation
// and a media type that is wanted, or "". A link that names no type has the type "".
func (r *Response) Link(relation string, wanted func(mediaType string) bool) string {
	base, err := url.Parse(r.URL)
	if err != nil {
		return ""
	}
	for _, link := range linkValue.FindAllStringSubmatch(strings.Join(r.Header.Values("Link"), ","), -1) {
		parameters := map[string]string{}
		for _, parameter := range slices.Backward(linkParameter.FindAllStringSubmatch(link[2], -1)) {
			parameters[strings.ToLower(parameter[1])] = strings.Trim(parameter[2], `"`)
		}
		if slices.Contains(strings.Fields(strings.ToLower(parameters["rel"])), relation) && wanted(bareType(parameters["type"])) {
			if target, err := base.Parse(link[1]); err == nil {
				return target.String()
			}
		}
	}
	return ""
}

func bareType(contentType string) string {
	mediaType, _, _ := mime.ParseMediaType(contentType) // a malformed one is no type
	return mediaType
}

// GetAs is Get for a caller that can use only some media types. If the answer is of another,
// but has a Link header with rel="alternate" to one of them, GetAs fetches that instead.
func (c *Client) GetAs(ctx context.Context, address, accept string, usable func(mediaType string) bool) (*Response, error) {
	response, err := c.Get(ctx, address, accept)
	if err != nil || usable(bareType(response.ContentType)) {
		return response, err
	}
	alternate := response.Link("alternate", usable)
	if alternate == "" {
		return response, nil
	}
	_ = response.Body.Close() // it is not needed
	response, err = c.Get(ctx, alternate, accept)
	if err != nil {
		return nil, fmt.Errorf("following the link to an alternate: %w", err)
	}
	return response, nil
}

// GetContext fetches a JSON-LD context.
func (c *Client) GetContext(ctx context.Context, address string) (*Response, error) {
	return c.GetAs(ctx, address, "application/ld+json, application/json;q=0.9, */*;q=0.1", func(mediaType string) bool {
		return mediaType == "application/json" || strings.HasSuffix(mediaType, "+json")
	})
}
