package node

import (
	"context"
	"errors"
	"fmt"
	"io"
	"iter"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/format/jsonld"
	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/internal/sparql/bulk"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// Put stores quads as one write. Once it returns nil, any read that starts on
// any node sees them. Blank nodes keep their labels. To give the commit
// a message, or to learn what it has changed, use Transact.
func (n *Node) Put(ctx context.Context, quads ...rdf.Quad) error {
	_, err := n.applyChange(ctx, func(change *bulk.Change) error { return change.Put(ctx, quads) })
	return err
}

// LoadOptions say how to read a document. The zero value is ready to use.
type LoadOptions struct {
	// Name stands for the document in errors.
	Name string
	// Format is a media type, or a file extension such as "ttl". If it is empty,
	// the content decides.
	Format string
	// Base resolves relative IRIs. Without it they are malformed.
	Base string
	// Graph takes the statements that name no graph.
	Graph rdf.Term
	// OnMalformed, unless nil, hears of each malformed statement, which is then
	// left out instead of failing the load.
	OnMalformed func(error)
	// Contexts holds the text of JSON-LD contexts by their URLs, which are then not
	// fetched. The one under "" is in force at the start of the document.
	Contexts map[string]string
	// Direction says how JSON-LD's "@direction" is stored: "tag" (the default, as in
	// "text"@ar--rtl), "i18n-datatype", "compound-literal" or "ignore".
	Direction string
	// OnIgnored, unless nil, hears of what JSON-LD or RDF/XML says to leave out though it is no
	// fault, such as a key that no context defines. It hears of each kind once. Otherwise the node logs them.
	OnIgnored func(notice string)
	// Message describes the commit.
	Message string
	// Committed, unless nil, is set to what the load has changed.
	Committed *Committed
}

// Load stores a document of any size as one write, and returns how many
// statements it held. It reads N-Triples, N-Quads, Turtle, TriG, RDF/XML and
// JSON-LD, plain or compressed with gzip, bzip2 or zstd. The document's blank
// nodes are its own, and loading it again changes nothing.
//
// Load also applies an RDF Patch, whose blank nodes are the swarm's own.
func (n *Node) Load(ctx context.Context, document io.Reader, options LoadOptions) (int64, error) {
	parsing := n.api.loader.Options()
	parsing.Name, parsing.Base, parsing.Graph = options.Name, options.Base, options.Graph
	if rdfio.NamesPatch(options.Format) {
		parsing.Format = rdfio.RDFPatch
	} else if options.Format != "" {
		var known bool
		parsing.Format, known = rdfio.FormatByName(options.Format)
		if !known {
			parsing.Format, known = rdfio.FormatByMediaType(options.Format)
			if !known {
				return 0, fault.Mark(ErrInvalid, fmt.Errorf("%q is not an RDF format", options.Format))
			}
		}
	}
	direction, err := jsonld.ParseDirection(options.Direction)
	if err != nil {
		return 0, fault.Mark(ErrInvalid, err)
	}
	parsing.Contexts, parsing.Direction = options.Contexts, direction
	parsing.OnIgnore = func(omission *rdfio.SyntaxError) {
		n.config.Logger.Warn("part of a document is left out", "notice", omission.Error())
	}
	if options.OnIgnored != nil {
		parsing.OnIgnore = func(omission *rdfio.SyntaxError) { options.OnIgnored(omission.Error()) }
	}
	if options.OnMalformed != nil {
		parsing.Lenient = true
		parsing.OnSkip = func(flaw *rdfio.SyntaxError) { options.OnMalformed(fault.Mark(ErrInvalid, flaw)) }
	}
	account, err := n.memory.Open(ctx)
	if err != nil {
		return 0, fault.Abandonment(err)
	}
	defer account.Close()
	parsing.Account, parsing.Patch = account, new(rdfio.Patch)
	defer parsing.Patch.Close()
	totals, err := bulk.Apply(ctx, n.store(""), bulk.Options{Message: options.Message}, func(change *bulk.Change) error {
		if err := rdfio.Load(ctx, document, parsing, func(quads []rdf.Quad) error { return change.Put(ctx, quads) }); err != nil {
			return err
		}
		return change.ApplyPatch(ctx, parsing.Patch)
	})
	options.Committed.set(totals.Committed)
	return totals.Put, markSyntax(err)
}

// Delete removes the quads that match a pattern, as one write, and returns how
// many went. The zero Pattern matches everything.
func (n *Node) Delete(ctx context.Context, pattern rdf.Pattern) (int64, error) {
	if n.guest.client() != nil {
		return n.guest.delete(ctx, pattern)
	}
	totals, err := n.applyChange(ctx, func(change *bulk.Change) error {
		change.DeleteMatching(source.ForPattern(pattern))
		return nil
	})
	return totals.Deleted, err
}

func (n *Node) applyChange(ctx context.Context, gather func(*bulk.Change) error) (bulk.Totals, error) {
	return bulk.Apply(ctx, n.store(""), bulk.Options{}, gather)
}

// Get streams the quads that match a pattern at one commit, each once and in no promised
// order. If it cannot give them all, its last item is an error.
//
// Terms share memory with their neighbours: use strings.Clone on the few that
// are kept from a large answer.
func (n *Node) Get(ctx context.Context, pattern rdf.Pattern) iter.Seq2[rdf.Quad, error] {
	return n.GetAsOf(ctx, pattern, "")
}

// GetAsOf is Get of an earlier state, which when names as QueryOptions.AsOf does.
func (n *Node) GetAsOf(ctx context.Context, pattern rdf.Pattern, when string) iter.Seq2[rdf.Quad, error] {
	if n.guest.client() != nil {
		return n.guest.get(ctx, pattern, when)
	}
	return func(yield func(rdf.Quad, error) bool) {
		store, err := n.storeAsOf(ctx, "", when)
		if err != nil {
			yield(rdf.Quad{}, err)
			return
		}
		flatten(matches(ctx, store, pattern))(yield)
	}
}

var errStopped = errors.New("the caller has stopped reading")

func matches(ctx context.Context, store source.Store, pattern rdf.Pattern) iter.Seq2[[]rdf.Quad, error] {
	return func(yield func([]rdf.Quad, error) bool) {
		reading := source.NewReading(store)
		defer reading.Close()
		err := bulk.Stream(ctx, reading, source.ForPattern(pattern), nil, func(quads []rdf.Quad) error {
			if !yield(quads, nil) {
				return errStopped
			}
			return nil
		})
		if err != nil && !errors.Is(err, errStopped) {
			yield(nil, err)
		}
	}
}

// Count returns how many quads match a pattern, without moving them.
func (n *Node) Count(ctx context.Context, pattern rdf.Pattern) (int64, error) {
	if n.guest.client() != nil {
		return n.guest.count(ctx, pattern)
	}
	count, _, err := source.Count(ctx, n.store(""), source.ForPattern(pattern))
	return count, err
}

func flatten[T any](batches iter.Seq2[[]T, error]) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		for batch, err := range batches {
			if err != nil {
				yield(*new(T), err)
				return
			}
			for _, item := range batch {
				if !yield(item, nil) {
					return
				}
			}
		}
	}
}
