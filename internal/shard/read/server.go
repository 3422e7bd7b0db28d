package read

import (
	"context"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/shard/clock"
	"github.com/triplemesh/triplemesh/internal/shard/copies"
	"github.com/triplemesh/triplemesh/internal/shard/fitness"
	"github.com/triplemesh/triplemesh/internal/shard/intent"
	"github.com/triplemesh/triplemesh/internal/shard/local"
	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/shard/pull"
	"github.com/triplemesh/triplemesh/internal/shard/quorum"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// Server serves the Read calls to one holder. It is safe for concurrent use.
type Server struct {
	*local.Env
	Store  *store.Store
	Clock  *clock.Clock
	Guard  *fitness.Guard
	Table  *copies.Table
	Calls  *quorum.Client
	Puller *pull.Puller
	// Compile makes the Program of a Read that names one.
	Compile func(program []byte) (Program, error)
	// Timed lists the spaces that are read at a stamp.
	Timed []byte
	// Settle gets an intent out of the way of a read at a stamp, or helps to.
	Settle func(ctx context.Context, in *intent.Intent, at uint64) error
}

// Serve answers a Read with a page of its program's output for each part.
func (sv *Server) Serve(ctx context.Context, parts []*protocol.Part, read *protocol.Read) ([]*protocol.Answer, error) {
	m, err := sv.fixMoment(parts, read.GetSnapshot())
	if err != nil {
		return nil, err
	}
	next, blocked := sv.awaitIntents(ctx, parts, m)
	behind := sv.catchUp(ctx, parts, m, read.GetChangedAfter())
	// Tallies come before the views, so a view holds all that they vouch for.
	answers, own, err := sv.Table.Standings(parts, !read.GetUntallied() || len(read.GetProgram()) > 0)
	if err != nil {
		return nil, err
	}
	c := &readCall{server: sv, ctx: ctx, program: read.GetProgram(), moment: m, parts: parts, answers: answers, own: own}
	for i, part := range parts {
		answer := answers[i]
		if answer.Standing != meta.Live {
			continue
		}
		answer.At, answer.Next, answer.Blocked, answer.Refused = m.at, next[i], blocked[i], blocked[i] || behind[i]
		if len(part.GetSpans()) > 0 && !answer.Refused {
			c.due, c.seeks = append(c.due, i), c.seeks+len(part.Spans)
		}
	}
	c.account = sv.Memory.OpenForHolder()
	defer c.account.Close()
	c.bytes.Store(pageBytes)
	c.keys.Store(pageKeys)
	c.lane()
	if err := c.wait(); err != nil {
		return nil, err
	}
	c.trim()
	return answers, nil
}

// catchUp makes the pulls that the parts ask for, and reports where one failed.
func (sv *Server) catchUp(ctx context.Context, parts []*protocol.Part, m holderMoment, changedAfter uint64) (behind []bool) {
	behind = make([]bool, len(parts))
	var pulls []int
	for i, part := range parts {
		if len(part.GetPullFrom()) > 0 {
			pulls = append(pulls, i)
		}
	}
	run.Each(sv.Runtime, len(pulls), 4, func(at int) {
		part := parts[pulls[at]]
		answer, c, err := sv.Table.Standing(part.Shard, false)
		if err != nil || answer.Standing != meta.Live {
			behind[pulls[at]] = true
			return
		}
		set, err := c.Wanted(part)
		if err == nil && changedAfter != 0 {
			behind[pulls[at]] = sv.Puller.PullChanges(ctx, c, part.PullFrom, part.Shard, set, changedAfter, m.awaited()) != nil
			return
		}
		for _, from := range part.PullFrom {
			if err == nil {
				err = sv.Puller.PullAt(ctx, c, from, part.Shard, set, m.awaited())
			}
		}
		behind[pulls[at]] = err != nil
	})
	return behind
}

func (sv *Server) compile(program []byte) (Program, error) {
	if len(program) == 0 {
		return packEntries, nil
	}
	return sv.Compile(program)
}
