package subscribe

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/triplemesh/triplemesh/internal/graph"
	"github.com/triplemesh/triplemesh/internal/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// maxSharedBytes is the size up to which a publication shares a write with those that wait beside it.
const maxSharedBytes = 16 << 10

// Events implements source.Notifier.
func (s *Service) Events() source.Store { return events{s} }

type events struct{ *Service }

func (e events) Read() source.Source { return e.quads.Read() }
func (e events) Write() source.Write { return &publication{Service: e.Service} }

func (s *Service) publisher() graph.Store {
	store := s.quads
	store.Publishes = true
	return store
}

// publication is a write of events. It holds its quads for as long as it is small and only puts.
type publication struct {
	*Service
	held []rdf.Quad
	size int
	// own, unless nil, is the write that has taken over.
	own   source.Write
	ended bool
	// err is the outcome of the shared write, unless that declined the publication.
	err      error
	declined bool
}

func (p *publication) Put(ctx context.Context, quads []rdf.Quad) error {
	for _, q := range quads {
		p.size += sizeOf(q)
	}
	// A write of its own also takes the unnamed graph, and says what is wrong with a quad.
	if p.own == nil && p.size <= maxSharedBytes && !slices.ContainsFunc(quads, func(q rdf.Quad) bool { return q.G == "" || q.Validate() != nil }) {
		p.held = append(p.held, quads...)
		return nil
	}
	if err := p.standAlone(ctx); err != nil {
		return err
	}
	return p.own.Put(ctx, quads)
}

func (p *publication) Delete(ctx context.Context, quads []rdf.Quad) error {
	if len(quads) == 0 {
		return nil
	}
	if err := p.standAlone(ctx); err != nil {
		return err
	}
	return p.own.Delete(ctx, quads)
}

func (p *publication) standAlone(ctx context.Context) error {
	if p.own != nil {
		return nil
	}
	p.own = p.publisher().Write()
	return p.own.Put(ctx, p.held)
}

func (p *publication) Abort() {
	if p.ended = true; p.own != nil {
		p.own.Abort()
	}
}

func (p *publication) Commit(ctx context.Context, progress func(done, total int64)) error {
	switch {
	case p.own != nil:
		return p.own.Commit(ctx, progress)
	case p.ended:
		return errors.New("the write has already ended")
	}
	p.ended = true
	if err := p.publications.Do(ctx, struct{}{}, p, p.size); err != nil {
		return fmt.Errorf("the write is not confirmed, and will be applied either whole or not at all: %w", err)
	}
	if !p.declined {
		return p.err
	}
	if err := p.standAlone(ctx); err != nil {
		return err
	}
	return p.own.Commit(ctx, progress)
}

// publish makes one write of as many publications as have no graph in common, since
// a write's quads in one graph are one event. The others commit on their own.
func (s *Service) publish(_ struct{}, waiting []*publication) error {
	var quads []rdf.Quad
	taken := map[rdf.Term]bool{}
	for _, p := range waiting {
		if p.declined = slices.ContainsFunc(p.held, func(q rdf.Quad) bool { return taken[q.G] }); p.declined {
			continue
		}
		for _, q := range p.held {
			taken[q.G] = true
		}
		quads = append(quads, p.held...)
	}
	w := s.publisher().Write()
	defer w.Abort()
	err := w.Put(s.life, quads)
	if err == nil {
		err = w.Commit(s.life, nil)
	}
	for _, p := range waiting {
		p.err = err
	}
	return nil
}
