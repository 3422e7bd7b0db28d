package node

import (
	"context"
	"errors"
	"io"
	"iter"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/index/history"
	"github.com/triplemesh/triplemesh/internal/sparql/bulk"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// Commit is what the swarm's history says of one.
type Commit struct {
	Committed
	Time time.Time
	// Author is the peer ID of the node that took the write or of the guest that sent it, and after a slash the name of its token, if any.
	Author, Message string
}

var errLogEnded = errors.New("the caller has had enough of the log")

// Log streams the commits after since, the newest first. That is a commit, a time in RFC 3339, an age such as "2h", or "" for
// all that are kept. Unless the pattern is the zero one, Log gives only those that have added or removed a match.
// If it cannot give them all, its last item is an error.
func (n *Node) Log(ctx context.Context, pattern rdf.Pattern, since string) iter.Seq2[Commit, error] {
	return func(yield func(Commit, error) bool) {
		err := n.log(ctx, pattern, since, func(c Commit) error {
			if !yield(c, nil) {
				return errLogEnded
			}
			return nil
		})
		if err != nil && !errors.Is(err, errLogEnded) {
			yield(Commit{}, err)
		}
	}
}

func (n *Node) log(ctx context.Context, pattern rdf.Pattern, since string, visit func(Commit) error) error {
	if n.guest.client() != nil {
		return n.guest.log(ctx, pattern, since, visit)
	}
	past, err := n.api.Past(ctx)
	if err != nil {
		return err
	}
	return past.Log(ctx, pattern, since, history.NoLimit, func(c history.Commit) error {
		commit := Commit{Time: c.Time, Author: c.Author, Message: c.Message}
		commit.set(c.Committed)
		return visit(commit)
	})
}

// Diff writes the RDF Patch that leads from one state to another, which Load applies. Each is named as
// in Log, and an empty to is the present. Diff returns the commit that the patch leads to.
func (n *Node) Diff(ctx context.Context, out io.Writer, from, to string) (commit string, err error) {
	if from == "" {
		return "", fault.Mark(ErrInvalid, errors.New("a diff needs a commit, a time or an age to start from"))
	}
	if n.guest.client() != nil {
		return n.guest.diff(ctx, out, from, to)
	}
	past, err := n.api.Past(ctx)
	if err != nil {
		return "", err
	}
	start, err := past.At(ctx, from, 0)
	if err != nil {
		return "", err
	}
	end, err := past.At(ctx, to, past.Present)
	if err != nil {
		return "", err
	}
	return source.CommitID(end).String(), past.WritePatch(ctx, out, start, end)
}

// Revert undoes a commit by a new one, whose message may be empty. If later
// commits have touched the same quads, nothing is written, and the error names them.
func (n *Node) Revert(ctx context.Context, commit, message string) (done Committed, err error) {
	if n.guest.client() != nil {
		return n.guest.revert(ctx, commit, message)
	}
	past, err := n.api.Past(ctx)
	if err != nil {
		return done, fault.Abandonment(err)
	}
	totals, err := past.Revert(ctx, n.store(""), commit, bulk.Options{Message: message})
	done.set(totals.Committed)
	return done, err
}

func (a *apiState) Past(ctx context.Context) (*history.Past, error) {
	past, err := a.node.member.Past(ctx)
	if err == nil {
		past.Within = a.node.rightsOf(ctx).Read.Filter()
	}
	return past, err
}
