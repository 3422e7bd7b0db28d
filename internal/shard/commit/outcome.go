package commit

import (
	"context"

	"github.com/triplemesh/triplemesh/internal/shard/quorum"
)

// A write's outcomes are the chunks that it has added on the strength of its intents, such as notifications. They stand for no entries.
//
// They are announced once the commit's stamp has been promised, and before its intents end. A write that conflicts with it waits
// for those intents, so its own outcomes come later. If the announcement fails, the entries are stored all the same, so that reads go on.
// But the delivery is marked as owing, and the intents keep other writes from those keys until some node has announced them.

// outcomesDue reports whether the write has outcomes that this delivery has not yet tried to announce.
func (r *replay) outcomesDue() bool {
	return r.record.Begun != 0 && r.withEntries() < r.chunks() && !r.outcomesTried
}

// announceOutcomes first has the holders of some keys promise the stamp, so that whoever hears of the commit can read it. announce reports its failure.
func (r *replay) announceOutcomes(ctx context.Context, unpromised demand) {
	promise := releaseOp(promiseOf(r.delivery().Attempt, r.record))
	err := r.coordinator.untilMajorities(ctx, unpromised, step{question: quorum.Question{Op: promise, Thrifty: true}})
	if err == nil {
		err = r.announceChunks(ctx, r.withEntries(), r.chunks())
	}
	r.outcomesTried, r.outcomesFailure = true, err
}

// announce announces the chunks that are left.
func (r *replay) announce(ctx context.Context) error {
	switch {
	case r.outcomesFailure != nil:
		return r.outcomesFailure
	case r.outcomesTried:
		return r.announceChunks(ctx, 0, r.withEntries())
	}
	return r.announceChunks(ctx, 0, r.chunks())
}
