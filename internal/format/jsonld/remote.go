package jsonld

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/triplemesh/triplemesh/internal/base/memory"
	"github.com/triplemesh/triplemesh/internal/format/iri"
)

// remote is the "@context" of another document.
type remote struct {
	context value
	// used is set once it has been applied. The contexts of its terms are checked
	// only the first time, which ends the circle where one of them is the context itself.
	used bool
}

func (c *remote) use(how *mode) {
	how.checked, c.used = c.used, true
}

// startingScope is what is in force before the document's own context.
func (r *reader) startingScope() (*scope, error) {
	empty := &scope{base: r.Base}
	if r.Start == "" {
		return empty, nil
	}
	start := &document{url: r.Base, text: r.Start, name: "the given context"}
	if err := r.admit(start); err != nil {
		return nil, err
	}
	context := start.root()
	if wrapped := context.get("@context"); wrapped.exists() {
		context = wrapped.value
	}
	return r.apply(empty, context, mode{})
}

// Resolve returns the URL of the context that a reference names in a document with a base, which may be "".
func Resolve(base, reference string) string {
	if url, err := iri.Resolve(base, reference); err == nil {
		return url
	}
	return reference
}

func (r *reader) load(reference value) (url string, _ *remote, _ error) {
	if reference.document == r.document {
		r.current = reference
	}
	url = Resolve(reference.document.url, reference.text())
	if known := r.remotes[url]; known != nil {
		return url, known, nil
	}
	if len(r.remotes) == maxRemotes {
		return "", nil, r.errorAt(reference, "the document needs more than %d remote contexts", maxRemotes)
	}
	opened, err := r.Open(url, reference.text())
	if err != nil {
		if r.ctx.Err() != nil || errors.Is(err, memory.ErrExhausted) {
			return "", nil, cmp.Or(r.ctx.Err(), err)
		}
		return "", nil, r.errorAt(reference, "the context <%.200s> cannot be loaded: %v", url, err)
	}
	loaded := &document{url: opened.URL, text: opened.Text, name: fmt.Sprintf("the context <%.200s>", url)}
	if err := r.admit(loaded); err != nil {
		return "", nil, err
	}
	context := loaded.root().get("@context")
	if !context.exists() {
		return "", nil, r.invalid(reference, "invalid remote context", `<%.200s> is not an object with a "@context"`, url)
	}
	r.remotes[url] = &remote{context: context.value}
	return url, r.remotes[url], nil
}

func (r *reader) applyRemote(active *scope, reference value, how mode) (*scope, error) {
	url, loaded, err := r.load(reference)
	if err != nil {
		return nil, err
	}
	if how.remoteDepth == maxRemoteDepth {
		return nil, r.invalid(reference, "context overflow", "<%.200s> includes itself, or contexts are nested more than %d deep", url, maxRemoteDepth)
	}
	how.remoteDepth++
	apply := func() (*scope, error) {
		loaded.use(&how)
		return r.apply(active, loaded.context, how)
	}
	if how.trialDepth > 0 {
		return apply()
	}
	return r.remember(application{onto: active, url: url, mode: how}, apply)
}

// imported returns the definitions that an "@import" names.
func (r *reader) imported(reference member, how *mode) (value, error) {
	if !reference.isString() {
		return value{}, r.mistyped(reference, "invalid @import value", "a URL")
	}
	url, loaded, err := r.load(reference.value)
	switch {
	case err != nil:
		return value{}, err
	case !loaded.context.isObject():
		return value{}, r.invalid(reference.value, "invalid remote context", "the context of <%.200s> must be one object to be imported", url)
	case loaded.context.get("@import").exists():
		return value{}, r.invalid(reference.value, "invalid context entry", `<%.200s> cannot be imported, since it has an "@import" itself`, url)
	}
	if how.trialDepth > 0 {
		loaded.use(how)
	}
	return loaded.context, r.spend(len(loaded.context.raw()))
}

// References returns the references to other contexts in a document, as they are written and each once.
// It applies no context, so it also finds those in values that a reading would ignore.
func References(text string) ([]string, error) {
	d := &document{text: text}
	if fault := d.index(); fault != nil {
		return nil, fault
	}
	var found []string
	var search func(v value)
	search = func(v value) {
		if v.isArray() {
			for item := range v.children {
				search(item)
			}
		} else if v.isObject() {
			for m := range v.members {
				if m.key == "@context" || m.key == "@import" {
					found = appendReferences(found, m.value)
				}
				search(m.value)
			}
		}
	}
	search(d.root())
	return found, nil
}

func appendReferences(found []string, context value) []string {
	for part := range context.items() {
		if part.isString() && len(found) < maxRemotes && !slices.Contains(found, part.text()) {
			found = append(found, strings.Clone(part.text()))
		}
	}
	return found
}

// OnlyContext returns a document without all but its "@context", which stays on its line.
func OnlyContext(text string) (string, error) {
	d := &document{text: text}
	if fault := d.index(); fault != nil {
		return "", fault
	}
	context := d.root().get("@context")
	if !context.exists() {
		return "", d.root().errorf(`it is not an object with a "@context"`)
	}
	at := context.keyPlace().errorf("").At
	indent := strings.Repeat("\n", at.Line()-1) + strings.Repeat(" ", max(0, at.Column()-2))
	return fmt.Sprintf("%s{%s}", indent, text[context.keyAt:context.past().at]), nil
}
