package httpapi

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/internal/sparql/bulk"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// This file has the entity tags of the graph store, and the conditions of RFC 9110 on them.
//
// A tag is the digest of a graph's quads, a hyphen and the format. The format keeps a cache from
// taking one syntax for another. A write's conditions are about the graph, so they ignore it.

// errNotModified ends the work on a GET whose client has the answer already.
var errNotModified = errors.New("not modified")

func entityTag(digest uint64, format rdfio.Format) string {
	_, subtype, _ := strings.Cut(format.MediaType(), "/")
	return tagPrefix(digest) + subtype + `"`
}

func tagPrefix(digest uint64) string { return fmt.Sprintf(`"%016x-`, digest) }

// condition is the entity tags of an If-Match or an If-None-Match. It is empty if there is no such header.
type condition []string

// conditions are those of a request.
type conditions struct{ match, noneMatch condition }

func (x *exchange) conditions() (c conditions, err error) {
	c.match, err = x.condition("If-Match")
	if err != nil {
		return c, err
	}
	c.noneMatch, err = x.condition("If-None-Match")
	return c, err
}

// condition refuses what it cannot read, since ignoring that could overwrite somebody's work.
func (x *exchange) condition(header string) (tags condition, err error) {
	values := x.request.Header.Values(header)
	whole := strings.TrimSpace(strings.Join(values, ","))
	if whole == "*" {
		return condition{"*"}, nil
	}
	rest := strings.TrimLeft(whole, ", \t")
	for rest != "" {
		opened, isQuoted := strings.CutPrefix(strings.TrimPrefix(rest, "W/"), `"`)
		_, after, isClosed := strings.Cut(opened, `"`)
		if !isQuoted || !isClosed {
			break
		}
		tags, rest = append(tags, rest[:len(rest)-len(after)]), strings.TrimLeft(after, ", \t")
	}
	if rest != "" || len(values) > 0 && len(tags) == 0 {
		return nil, malformed("%s must be *, or entity tags with their quotes, as ETag gave them, not %.100q", header, whole)
	}
	return tags, nil
}

// lists reports whether the condition is * for a graph that exists, or has a tag that starts with prefix.
func (c condition) lists(prefix string, exists, weakToo bool) bool {
	for _, tag := range c {
		if weakToo {
			tag = strings.TrimPrefix(tag, "W/")
		}
		if tag == "*" && exists || strings.HasPrefix(tag, prefix) {
			return true
		}
	}
	return false
}

func (c conditions) checkMatch(digest uint64, exists bool) error {
	switch {
	case len(c.match) == 0 || c.match.lists(tagPrefix(digest), exists, false):
		return nil
	case !exists:
		return api.Errorf(http.StatusPreconditionFailed, "If-Match fails, since the graph has no quads")
	}
	return api.Errorf(http.StatusPreconditionFailed, "If-Match fails, since the graph has changed; get it again, with its new ETag")
}

// checkRead is for a graph that can be given.
func (c conditions) checkRead(digest uint64, format rdfio.Format) error {
	if err := c.checkMatch(digest, true); err != nil {
		return err
	}
	if c.noneMatch.lists(entityTag(digest, format), true, true) {
		return errNotModified
	}
	return nil
}

// guard makes a change depend on the conditions, if there are any.
func (c conditions) guard(change *bulk.Change, graph rdf.Term) {
	if len(c.match)+len(c.noneMatch) == 0 {
		return
	}
	change.Then(func(ctx context.Context, from source.Snapshot) error {
		digest, err := from.Digest(ctx, inGraph(graph).Graphs)
		if err != nil {
			return err
		}
		if err := c.checkMatch(digest, digest != 0); err != nil {
			return err
		}
		if c.noneMatch.lists(tagPrefix(digest), digest != 0, true) {
			return api.Errorf(http.StatusPreconditionFailed, "If-None-Match fails, since it matches the graph as it is")
		}
		return nil
	})
}
