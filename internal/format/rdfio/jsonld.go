package rdfio

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/piprate/json-gold/ld"

	"github.com/triplemesh/triplemesh/rdf"
)

// parseJSONLD has json-gold expand the document, and makes quads of the result
// itself: json-gold's own conversion drops what it finds invalid without a
// word, and rounds large integers.
func parseJSONLD(ctx context.Context, in *window, out *sink, opts Options) error {
	for more := true; more; {
		more = in.fill()
	}
	if in.err != nil || strings.TrimSpace(in.text) == "" {
		return in.err
	}
	if err := in.footprint.reach(jsonFactor * int64(len(in.text))); err != nil {
		return err
	}
	source := &jsonSource{name: opts.Name, text: in.text}
	out.locate = source.locate
	document, err := source.decode(out.skip)
	if err != nil {
		return err
	}
	if err := checkExpansion(document, len(in.text), opts.Base); err != nil {
		return source.errorAt(0, "%v", err)
	}
	contexts := &contextLoader{ctx: ctx, fetch: opts.FetchContext, loaded: map[string]any{}}
	nodes, err := expand(document, opts.Base, contexts)
	switch {
	case ctx.Err() != nil:
		return ctx.Err()
	case contexts.failure != nil:
		return source.locate(contexts.failedURL, contexts.failure.Error())
	case err != nil:
		return source.locate(explainExpansion(err))
	case len(nodes) == 0 && !source.hasKeyword && strings.Contains(in.text, `"`):
		return source.locate("", `this is plain JSON: it has no "@context", and none of its keys is an IRI`)
	}
	walker := jsonWalker{out, source}
	walker.nodes(nodes, node{})
	return out.err
}

func expand(document any, base string, contexts ld.DocumentLoader) (nodes []any, err error) {
	// json-gold asserts types that a malformed document need not have.
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("a keyword or term has a value that cannot be used (%v)", cause)
		}
	}()
	options := ld.NewJsonLdOptions("")
	if base != "" {
		options.Base = mask(base)
	}
	options.DocumentLoader = contexts
	return ld.NewJsonLdProcessor().Expand(document, options)
}

// explainExpansion returns the cause of an error, and the text that it most likely concerns.
func explainExpansion(err error) (concerned, cause string) {
	if failure, ok := errors.AsType[*ld.JsonLdError](err); ok {
		concerned = unmask(fmt.Sprint(failure.Details))
	}
	return concerned, fmt.Sprintf("invalid JSON-LD: %.300s", unmask(err.Error()))
}

// jsonWalker makes quads of an expanded document, whose strings are masked. It
// visits keys in order, so that blank nodes get the same labels every time.
// The first error stays in the sink.
type jsonWalker struct {
	out    *sink
	source *jsonSource
}

func (w jsonWalker) add(subject, predicate, object, graph node) {
	_ = w.out.add(subject, predicate, object, graph)
}

// members returns the items of an array; any other value stands for itself.
func members(value any) []any {
	if array, ok := value.([]any); ok || value == nil {
		return array
	}
	return []any{value}
}

func (w jsonWalker) nodes(values any, graph node) {
	for _, value := range members(values) {
		w.value(value, graph)
	}
}

// value returns the term for a value, list or node object, having added what it holds.
func (w jsonWalker) value(value any, graph node) node {
	object, ok := value.(map[string]any)
	if !ok || w.out.err != nil {
		return w.out.flawed("", "invalid JSON-LD: a value stands where an object must")
	}
	if offset, faulty := faultyCollection(object); faulty {
		fault := w.source.errorAt(offset, "invalid JSON-LD: a member of this set or list is malformed")
		_ = w.out.fail(fault)
		return node{flaw: fault}
	}
	if _, ok := object["@value"]; ok {
		return w.literal(object)
	}
	if items, ok := object["@list"]; ok {
		return w.list(members(items), graph)
	}
	return w.node(object, graph)
}

func (w jsonWalker) list(items []any, graph node) node {
	cells := w.out.newList(graph)
	for _, item := range items {
		if cells.append(w.value(item, graph)) != nil {
			break
		}
	}
	head, _ := cells.close()
	return head
}

func (w jsonWalker) node(object map[string]any, graph node) node {
	var subject node
	if id, ok := object["@id"]; ok {
		subject = w.resource(id)
	} else {
		subject = w.out.fresh()
	}
	for _, key := range slices.Sorted(maps.Keys(object)) {
		switch values := object[key]; {
		case key == "@type":
			for _, class := range members(values) {
				w.add(subject, node{term: rdfType}, w.resource(class), graph)
			}
		case key == "@graph":
			w.nodes(values, subject)
		case key == "@included":
			w.nodes(values, graph)
		case key == "@reverse":
			reversed, _ := values.(map[string]any)
			w.reverse(subject, reversed, graph)
		case !ld.IsKeyword(key):
			predicate := w.predicate(key)
			for _, value := range members(values) {
				w.add(subject, predicate, w.value(value, graph), graph)
			}
		}
	}
	return subject
}

func (w jsonWalker) reverse(object node, properties map[string]any, graph node) {
	for _, key := range slices.Sorted(maps.Keys(properties)) {
		predicate := w.predicate(key)
		for _, value := range members(properties[key]) {
			subject := w.value(value, graph)
			if subject.term.Kind() == rdf.KindLiteral {
				subject = w.out.flawed(subject.term.Value(), "a literal cannot be the value of a reverse property")
			}
			w.add(subject, predicate, object, graph)
		}
	}
}

func (w jsonWalker) predicate(key string) node {
	if strings.HasPrefix(key, "_:") {
		return w.out.flawed(unmask(key), "a blank node cannot be a predicate")
	}
	return w.resource(key)
}

func (w jsonWalker) resource(id any) node {
	masked, _ := id.(string)
	if label, ok := strings.CutPrefix(masked, "_:"); ok {
		return w.out.labelled(unmask(label))
	}
	return w.out.resolved("", unmask(masked))
}
