package remote

import (
	"context"
	"errors"
	"strings"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/api/client"
	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

var errFeedClosed = errors.New("the subscription has been closed")

// feed reads its stream on a goroutine, so that a Next can be given up without ending it.
type feed struct {
	name    string
	batches chan batch
	stop    context.CancelFunc
	// end is set before batches is closed.
	end error
}

type batch struct {
	notifications []source.Notification
	missed        error
}

// Subscribe is that of source.Notifier.
func Subscribe(ctx context.Context, c *client.Client, name string, interest source.Interest) (source.Feed, error) {
	life, stop := context.WithCancel(context.WithoutCancel(ctx))
	defer context.AfterFunc(ctx, stop)()
	stream, err := c.Subscribe(life, name, interest)
	if err != nil {
		stop()
		return nil, Mark(err)
	}
	f := &feed{name: stream.Name, batches: make(chan batch), stop: stop}
	go func() {
		defer close(f.batches)
		defer stream.Close()
		f.end = f.pump(life, stream)
	}()
	return f, nil
}

func (f *feed) pump(life context.Context, stream *client.Feed) error {
	for {
		var next batch
		received, err := stream.Next()
		if missed, ok := errors.AsType[*api.Missed](err); ok {
			stream.GoOn()
			next.missed = &source.MissedError{Seq: missed.Seq, Cause: strings.TrimPrefix(missed.Message, new(source.MissedError).Error())}
		} else if err != nil {
			return Mark(err)
		}
		for _, n := range received {
			decoded, err := decode(life, n)
			if err != nil {
				return err
			}
			next.notifications = append(next.notifications, decoded)
		}
		select {
		case f.batches <- next:
		case <-life.Done():
			return errFeedClosed
		}
	}
}

func decode(ctx context.Context, from api.Notification) (n source.Notification, err error) {
	n = source.Notification{Seq: from.Seq, Removed: from.Op == api.OpRemove, Commit: CommitOf(from.Commit)}
	if from.Graph != nil {
		n.Graph = rdf.Term(*from.Graph)
		if n.Graph.Kind() != rdf.KindBlank {
			n.Graph = rdf.IRI(*from.Graph)
		}
	}
	n.Quads, err = parseQuads(ctx, rdfio.NQuads, []byte(strings.Join(from.Quads, "\n")))
	if err == nil && from.Bindings != nil {
		n.Bindings, err = from.Terms()
	}
	return n, err
}

func (f *feed) Name() string { return f.name }

func (f *feed) Next(ctx context.Context) ([]source.Notification, error) {
	select {
	case next, open := <-f.batches:
		if !open {
			return nil, f.end
		}
		return next.notifications, next.missed
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// Close ends the stream, on which the member removes a subscription that has no name.
func (f *feed) Close(context.Context) error {
	f.stop()
	for range f.batches {
		continue // until the goroutine has ended
	}
	return nil
}
