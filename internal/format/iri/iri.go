// Package iri resolves IRI references as RFC 3986, section 5, lays down.
//
// It works on the text alone: unlike net/url, it never escapes, unescapes or
// changes case, since RDF compares IRIs character by character.
package iri

import (
	"bytes"
	"fmt"
	"strings"
)

// IsAbsolute reports whether ref starts with a scheme. It may have a fragment.
func IsAbsolute(ref string) bool {
	for i := range len(ref) {
		switch c := ref[i]; {
		case 'a' <= c|0x20 && c|0x20 <= 'z':
		case i > 0 && c == ':':
			return true
		case i > 0 && ('0' <= c && c <= '9' || c == '+' || c == '-' || c == '.'):
		default:
			return false
		}
	}
	return false
}

// Resolve returns the IRI that ref names when read against base. An absolute
// ref comes back unchanged, dot segments included. A relative one is an error
// unless base is absolute.
func Resolve(base, ref string) (string, error) {
	switch {
	case IsAbsolute(ref):
		return ref, nil
	case base == "":
		return "", fmt.Errorf("<%.120s> is a relative IRI, and no base IRI is set", ref)
	case !IsAbsolute(base):
		return "", fmt.Errorf("the base IRI <%.120s> is not absolute", base)
	}
	afterScheme := strings.IndexByte(base, ':') + 1
	target, relative := split(base[afterScheme:]), split(ref)
	switch {
	case relative.authority != "":
		target.authority, target.path = relative.authority, removeDotSegments(relative.path)
	case strings.HasPrefix(relative.path, "/"):
		target.path = removeDotSegments(relative.path)
	case relative.path != "":
		target.path = removeDotSegments(target.directory() + relative.path)
	case relative.query == "":
		relative.query = target.query
	}
	return base[:afterScheme] + target.authority + target.path + relative.query + relative.fragment, nil
}

// parts keeps each component with its delimiter, so that an empty component
// differs from a missing one.
type parts struct {
	authority, path, query, fragment string
}

// split takes apart a reference that has no scheme.
func split(ref string) parts {
	var p parts
	if i := strings.IndexByte(ref, '#'); i >= 0 {
		ref, p.fragment = ref[:i], ref[i:]
	}
	if i := strings.IndexByte(ref, '?'); i >= 0 {
		ref, p.query = ref[:i], ref[i:]
	}
	if strings.HasPrefix(ref, "//") {
		end := 2 + segmentLength(ref[2:])
		p.authority, ref = ref[:end], ref[end:]
	}
	p.path = ref
	return p
}

func (p parts) directory() string {
	if p.authority != "" && p.path == "" {
		return "/"
	}
	return p.path[:strings.LastIndexByte(p.path, '/')+1]
}

func segmentLength(path string) int {
	if i := strings.IndexByte(path, '/'); i >= 0 {
		return i
	}
	return len(path)
}

func removeDotSegments(path string) string {
	if !strings.HasPrefix(path, ".") && !strings.Contains(path, "/.") {
		return path
	}
	kept := make([]byte, 0, len(path))
	for path != "" {
		end := 1 + segmentLength(path[1:])
		segment := path[:end]
		path = path[end:]
		switch segment {
		case ".", "..":
			path = strings.TrimPrefix(path, "/")
		case "/.", "/..":
			if segment == "/.." {
				kept = kept[:max(0, bytes.LastIndexByte(kept, '/'))]
			}
			if path == "" {
				path = "/"
			}
		default:
			kept = append(kept, segment...)
		}
	}
	return string(kept)
}
