package rdfio

import (
	"context"
	"errors"
	"strings"

	"github.com/triplemesh/triplemesh/internal/format/jsonld"
	"github.com/triplemesh/triplemesh/rdf"
)

// wholeText reads the rest of a document into the window.
func wholeText(in *window) (string, error) {
	for more := true; more; {
		more = in.fill()
	}
	return in.text, in.err
}

func parseJSONLD(ctx context.Context, in *window, out *sink, opts Options) error {
	text, err := wholeText(in)
	if err != nil || strings.TrimSpace(text) == "" {
		return err
	}
	options := jsonld.Options{Base: opts.Base, Direction: opts.Direction, Open: func(url, reference string) (jsonld.Remote, error) {
		return opts.openContext(ctx, url, reference)
	}}
	if start, ok := opts.Contexts[""]; ok {
		options.Start, err = ContextText(ctx, strings.NewReader(start))
		if err != nil {
			return in.errorAt(0, "the given context cannot be read: "+err.Error())
		}
	}
	to := jsonSink{out}
	err = jsonld.Read(ctx, text, options, to)
	if fault, ok := errors.AsType[*jsonld.Error](err); ok {
		return to.located(fault)
	}
	return err
}

// jsonSink implements jsonld.Sink.
type jsonSink struct{ out *sink }

func (s jsonSink) Add(q rdf.Quad) error {
	return s.out.add(node{term: q.S}, node{term: q.P}, node{term: q.O}, node{term: q.G})
}

func (s jsonSink) Skip(fault *jsonld.Error) error { return s.out.skip(s.located(fault)) }
func (s jsonSink) Fresh() rdf.Term                { return s.out.fresh().term }
func (s jsonSink) Labelled(label string) rdf.Term { return s.out.labelled(label).term }

func (s jsonSink) Notice(omission *jsonld.Error) { s.out.notice(s.located(omission)) }

func (s jsonSink) Reserve(bytes int64) error {
	return s.out.in.footprint.reach(textFactor*int64(len(s.out.in.text)) + bytes)
}

func (s jsonSink) located(fault *jsonld.Error) *SyntaxError {
	return faultAt(s.out.in.name, fault.At, fault.Cause)
}
