package read

import (
	"context"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/shard/copies"
	"github.com/triplemesh/triplemesh/internal/shard/local"
	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/shard/pull"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// Server serves the Read calls to one holder. It is safe for concurrent use.
type Server struct {
	*local.Env
	store    *store.Store
	table    *copies.Table
	puller   *pull.Puller
	compiler func(program []byte) (Program, error)
}

// NewServer returns a Server. compiler makes the Program of a Read that names one.
func NewServer(
	env *local.Env, store *store.Store, table *copies.Table, puller *pull.Puller,
	compiler func(program []byte) (Program, error),
) *Server {
	return &Server{Env: env, store: store, table: table, puller: puller, compiler: compiler}
}

// Serve answers a Read with a page of its program's output for each part.
func (sv *Server) Serve(ctx context.Context, parts []*protocol.Part, read *protocol.Read) ([]*protocol.Answer, error) {
	behind := sv.catchUp(ctx, parts)
	// Tallies come before the views, so a view holds all that they vouch for.
	answers, own, err := sv.table.Standings(parts, !read.GetUntallied() || len(read.GetProgram()) > 0)
	if err != nil {
		return nil, err
	}
	c := &readCall{server: sv, ctx: ctx, program: read.GetProgram(), parts: parts, answers: answers, own: own}
	for i, part := range parts {
		if len(part.GetSpans()) == 0 || answers[i].Standing != meta.Live {
			continue
		}
		answers[i].Refused = behind[i]
		if meta.Granted(answers[i]) {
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
func (sv *Server) catchUp(ctx context.Context, parts []*protocol.Part) (behind []bool) {
	behind = make([]bool, len(parts))
	var pulls []int
	for i, part := range parts {
		if len(part.GetPullFrom()) > 0 {
			pulls = append(pulls, i)
		}
	}
	run.Each(sv.Runtime, len(pulls), 4, func(at int) {
		part := parts[pulls[at]]
		answer, c, err := sv.table.Standing(part.Shard, false)
		if err != nil || answer.Standing != meta.Live {
			behind[pulls[at]] = true
			return
		}
		set, err := c.Wanted(part)
		for _, from := range part.PullFrom {
			if err == nil {
				err = sv.puller.Pull(ctx, c, from, part.Shard, set)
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
	return sv.compiler(program)
}
