package node

import (
	"cmp"
	"context"
	"encoding/json"
	"io"
	"iter"
	"slices"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/api/client"
	"github.com/triplemesh/triplemesh/internal/api/remote"
	"github.com/triplemesh/triplemesh/internal/sparql/bulk"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/source/restrict"
	"github.com/triplemesh/triplemesh/rdf"
)

// This file has the methods of Node as a guest carries them out: each is one request to a storage member.

func (g *guest) get(ctx context.Context, pattern rdf.Pattern, when string) iter.Seq2[rdf.Quad, error] {
	return func(yield func(rdf.Quad, error) bool) {
		answer, err := remote.Get(ctx, g.remote, client.Selection{Pattern: pattern, AsOf: when})
		if err != nil {
			yield(rdf.Quad{}, err)
			return
		}
		defer answer.Close()
		flatten(bulk.Drain(ctx, answer.NextQuads))(yield)
	}
}

func (g *guest) count(ctx context.Context, pattern rdf.Pattern) (int64, error) {
	counted, err := g.remote.Count(ctx, client.Selection{Pattern: pattern}, false)
	return counted.Count, remote.Mark(err)
}

func (g *guest) delete(ctx context.Context, pattern rdf.Pattern) (int64, error) {
	result, err := g.remote.Delete(ctx, client.Selection{Pattern: pattern}, true, "", remote.Unobserved)
	return result.Deleted, remote.Mark(err)
}

func operationOf(text string, o QueryOptions) client.Operation {
	return client.Operation{Text: text, Base: o.Base, Union: o.Union, NoUnion: !o.Union, Inferred: o.Inferred, CatchUp: o.CatchUp, AsOf: o.AsOf, Message: o.Message}
}

func (g *guest) query(ctx context.Context, query string, options QueryOptions) (*Result, error) {
	answer, err := remote.Query(ctx, g.remote, operationOf(query, options), g.node.engineOptions(options).Warnings.Warn)
	if err != nil {
		return nil, err
	}
	return &Result{ctx: ctx, form: answer.Form, vars: answer.Vars, boolean: answer.Boolean, result: answer}, nil
}

func (g *guest) update(ctx context.Context, update string, options QueryOptions) error {
	result, err := g.remote.Update(ctx, operationOf(update, options), remote.Unobserved)
	options.Committed.set(remote.CommittedOf(result))
	warnings := g.node.engineOptions(options).Warnings
	for _, warning := range result.Warnings {
		warnings.Warn(warning)
	}
	return remote.Mark(err)
}

func (g *guest) log(ctx context.Context, pattern rdf.Pattern, since string, visit func(Commit) error) error {
	answer, err := g.remote.Log(ctx, pattern, since, nil)
	if err != nil {
		return remote.Mark(err)
	}
	defer answer.Close()
	items := json.NewDecoder(answer)
	_, err = items.Token()
	for err == nil && items.More() {
		var c api.Commit
		err = items.Decode(&c)
		if err == nil {
			err = visit(Commit{Committed: Committed{ID: c.Commit, Added: c.Added, Removed: c.Removed}, Time: c.Time, Author: c.Author, Message: c.Message})
		}
	}
	if err == nil {
		_, err = items.Token() // the list's end, or what has broken it off
	}
	return remote.Mark(err)
}

func (g *guest) diff(ctx context.Context, out io.Writer, from, to string) (commit string, err error) {
	answer, err := g.remote.Diff(ctx, from, to)
	if err != nil {
		return "", remote.Mark(err)
	}
	defer answer.Close()
	_, err = io.Copy(out, answer)
	return answer.Commit(), remote.Mark(err)
}

func (g *guest) revert(ctx context.Context, commit, message string) (done Committed, err error) {
	result, err := g.remote.Revert(ctx, commit, message, remote.Unobserved)
	done.set(remote.CommittedOf(result))
	return done, remote.Mark(err)
}

// namesOf spells IRIs, and the unnamed graph, as the parameters of HTTP do.
func namesOf(terms []rdf.Term) (names []string) {
	for _, term := range terms {
		names = append(names, cmp.Or(term.Value(), string(rdf.DefaultGraph)))
	}
	return names
}

func (g *guest) search(ctx context.Context, text string, o SearchOptions) (hits []Hit, err error) {
	request := client.Search{Text: text, Properties: namesOf(o.Properties), Graphs: namesOf(o.Graphs), Language: o.Language, Inferred: o.Inferred, AsOf: o.AsOf, JSON: true}
	if o.Limit > 0 {
		request.Limit = new(int64(o.Limit))
	}
	err = remote.Search(ctx, g.remote, request, func(quad rdf.Quad, score float64) { hits = append(hits, Hit{quad, score}) })
	return hits, err
}

func (g *guest) enforcedShapes(ctx context.Context) (list []Enforcement, err error) {
	entries, err := g.remote.EnforcedShapes(ctx)
	for _, e := range entries {
		shapes := rdf.Term(e.Shapes)
		if shapes != rdf.DefaultGraph {
			shapes = rdf.IRI(e.Shapes)
		}
		list = append(list, Enforcement{Shapes: shapes, Graph: e.Graph, Verified: e.Verified, Changed: e.Changed})
	}
	return list, remote.Mark(err)
}

func (g *guest) validate(ctx context.Context, o ValidateOptions) (*Validation, error) {
	request := client.Validation{Graphs: namesOf(o.Graphs), Union: o.Union, Inferred: o.Inferred, AsOf: o.AsOf, Limit: o.Limit, Format: "nt"}
	if o.Shapes != nil {
		request.Documents = func(yield func(client.Document, error) bool) {
			yield(client.Document{Name: "shapes", Base: o.Base, Body: o.Shapes}, nil)
		}
	}
	if o.ShapesGraph != "" {
		request.ShapesGraphs = namesOf([]rdf.Term{o.ShapesGraph})
	}
	answer, conforms, err := g.remote.Validate(ctx, request)
	if err != nil {
		return nil, remote.Mark(err)
	}
	defer answer.Close()
	var report [][]rdf.Quad
	for quads, err := range bulk.Drain(ctx, remote.Quads(answer).NextQuads) {
		if err != nil {
			return nil, err
		}
		report = append(report, quads)
	}
	return &Validation{conforms, answer.Warnings(), slices.Values(report)}, nil
}

// guestNotifier is a guest's source.Notifier, as far as Node uses one.
type guestNotifier struct {
	source.Notifier
	remote *client.Client
}

func (g guestNotifier) Subscribe(ctx context.Context, name string, interest source.Interest) (source.Feed, error) {
	return remote.Subscribe(ctx, g.remote, name, interest)
}

func (guestNotifier) Forward(_ context.Context, _ string, _ source.Interest, to source.Webhook) (source.Webhook, error) {
	return to, restrict.ErrGuestsWebhook
}

func (g guestNotifier) Acknowledge(ctx context.Context, name string, seq uint64) error {
	return remote.Mark(g.remote.Acknowledge(ctx, name, seq))
}

func (g guestNotifier) Unsubscribe(ctx context.Context, name string) error {
	return remote.Mark(g.remote.Unsubscribe(ctx, name))
}

func (g guestNotifier) Events() source.Store {
	return remote.Store{Store: g.Notifier.Events(), Client: g.remote, Publishes: true}
}
