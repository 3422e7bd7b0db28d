package reading

import (
	"context"

	"github.com/triplemesh/triplemesh/internal/base/readstats"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
)

// Read starts a series of reads of the present state, as in source.Store.
func (r Reader) Read() source.Snapshot { return r.ReadIn(r.Shards.NewSnapshot()) }

// ReadIn starts a series of reads in a session of the caller's.
func (r Reader) ReadIn(session *shard.Session) source.Snapshot {
	return &readSession{Reader: r, session: session, chosen: new(choices)}
}

// ReadStale is Read from whichever copies can be reached, unchecked. gaps counts
// how that falls short.
func (r Reader) ReadStale(gaps *readstats.Gaps) source.Snapshot {
	r.Statistics = nil
	return r.ReadIn(r.Shards.NewStaleSession(gaps))
}

func (r *readSession) At() source.CommitID               { return source.CommitID(r.session.Stamp()) }
func (r *readSession) Hurry()                            { r.session.Hurry() }
func (r *readSession) Confirm(ctx context.Context) error { return r.session.Confirm(ctx) }
func (r *readSession) Hold() (release func())            { return r.session.Hold() }
