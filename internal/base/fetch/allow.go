package fetch

import (
	"errors"
	"net/url"
	"path"
	"strings"
)

// location is the part of a URL that decides whether it is allowed.
type location struct {
	scheme, host, port string
	// path is decoded and cleaned, and ends in a slash.
	path string
	// ambiguous marks a path that servers resolve in different ways.
	ambiguous bool
}

var defaultPorts = map[string]string{"http": "80", "https": "443"}

func locate(u *url.URL) (location, error) {
	l := location{scheme: u.Scheme, host: strings.ToLower(u.Hostname()), port: u.Port()}
	if defaultPorts[l.scheme] == "" || l.host == "" {
		return l, errors.New("it must start with http:// or https:// and a host")
	}
	if l.port == "" {
		l.port = defaultPorts[l.scheme]
	}
	l.path = strings.TrimSuffix(path.Clean("/"+u.Path), "/") + "/"
	// The path is sent as written, so one that reaches a prefix only by way of
	// dot segments, in any spelling, might be served from outside it.
	for segment := range strings.FieldsFuncSeq(u.Path, func(r rune) bool { return r == '/' || r == '\\' || r == ';' }) {
		dots := strings.ReplaceAll(strings.ToLower(segment), "%2e", ".")
		l.ambiguous = l.ambiguous || dots == ".."
	}
	return l, nil
}

func parsePrefix(prefix string) (location, error) {
	u, err := url.Parse(prefix)
	if err != nil {
		return location{}, err
	}
	if u.User != nil || u.RawQuery != "" || u.Fragment != "" {
		return location{}, errors.New("it must hold no user name, query or fragment")
	}
	return locate(u)
}

func (c *Client) allows(u *url.URL) bool {
	target, err := locate(u)
	if c == nil || err != nil {
		return false
	}
	for _, prefix := range c.allowed {
		sameServer := prefix.scheme == target.scheme && prefix.host == target.host && prefix.port == target.port
		if sameServer && (prefix.path == "/" || !target.ambiguous && strings.HasPrefix(target.path, prefix.path)) {
			return true
		}
	}
	return false
}
