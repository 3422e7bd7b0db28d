package reading

import (
	"context"

	"github.com/triplemesh/triplemesh/internal/shard"
)

// ViewIn is View in a session of the caller's.
func (r Reader) ViewIn(session *shard.Session, w Window) View {
	v := r.View(w)
	v.reader.session = session
	return v
}

// CensusIn is Census in a session of the caller's.
func (r Reader) CensusIn(ctx context.Context, session *shard.Session) (Census, error) {
	return View{reader: &readSession{Reader: r, session: session}}.Census(ctx)
}
