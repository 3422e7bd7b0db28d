// Package participant is a holder's part in commits: it takes intents, checks what updates have read, and lets intents go.
// Package intent has the rules of conflict, and docs/commits.md the protocol.
//
// Its invariants:
//
//   - A Prepare is granted only once its intent is durable, every rival that was there before it has ended, and its keys have been looked at after that.
//   - An intent that may have committed is dropped only once the copy has its entries, and its clock has passed the stamp.
package participant

import (
	"context"
	"errors"
	"slices"

	"github.com/triplemesh/triplemesh/internal/shard/clock"
	"github.com/triplemesh/triplemesh/internal/shard/copies"
	"github.com/triplemesh/triplemesh/internal/shard/fitness"
	"github.com/triplemesh/triplemesh/internal/shard/intent"
	"github.com/triplemesh/triplemesh/internal/shard/local"
	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/shard/pull"
	"github.com/triplemesh/triplemesh/internal/shard/quorum"
	"github.com/triplemesh/triplemesh/internal/shard/watch"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// Participant serves one holder. It is safe for concurrent use.
type Participant struct {
	*local.Env
	Store   *store.Store
	Clock   *clock.Clock
	Guard   *fitness.Guard
	Table   *copies.Table
	Calls   *quorum.Client
	Puller  *pull.Puller
	Watches *watch.Table
	// Witness is the space of whose keys a Prepare tells the versions.
	Witness byte
}

// ServeRelease answers a Release.
func (p *Participant) ServeRelease(ctx context.Context, parts []*protocol.Part, r *protocol.Release) ([]*protocol.Answer, error) {
	if r.GetAttempt() == nil {
		return nil, errors.New("the call names no write")
	}
	if r.Kind == protocol.Release_KIND_PROMISE {
		return p.promise(parts, r)
	}
	if r.Kind == protocol.Release_KIND_PROCLAIM {
		return p.proclaim(ctx, parts, r.Stamp)
	}
	var behind error
	if r.Kind == protocol.Release_KIND_COMPLETE && slices.Contains(r.Missed, p.Peer) {
		behind = p.catchUp(ctx, parts, r.Attempt.Write)
	}
	locked, err := p.Table.Lock(parts)
	if err != nil {
		return nil, err
	}
	defer locked.Unlock()
	live := liveShards(locked.Answers, parts)
	if r.Kind == protocol.Release_KIND_WITHDRAW {
		return locked.Answers, p.Table.Intents.Withdraw(live, r.Attempt)
	}
	for i, answer := range locked.Answers {
		answer.Ahead = p.Table.Intents.Ahead(parts[i].GetShard(), r.Attempt.Write)
	}
	if behind != nil {
		p.Logger.Debug("an intent stays until its copy has caught up", "error", behind)
		return locked.Answers, nil
	}
	return locked.Answers, p.Table.Intents.Complete(live, r.Attempt.Write)
}

func liveShards(answers []*protocol.Answer, parts []*protocol.Part) (shards []uint64) {
	for i, answer := range answers {
		if meta.IsLive(answer) {
			shards = append(shards, parts[i].Shard)
		}
	}
	return shards
}

// promise comes before the look at the copies, so that the heirs of one that is still live will hear of it.
func (p *Participant) promise(parts []*protocol.Part, r *protocol.Release) ([]*protocol.Answer, error) {
	if err := p.Clock.Promise(r.Stamp, p.Guard.Sync); err != nil {
		return nil, err
	}
	answers, _, err := p.Table.Standings(parts, false)
	p.Table.Intents.Deciding(liveShards(answers, parts), r.Attempt)
	return answers, err
}

// proclaim notes an edition of the charter, like a promise, and then waits for the intents of earlier ones.
func (p *Participant) proclaim(ctx context.Context, parts []*protocol.Part, edition uint64) ([]*protocol.Answer, error) {
	if err := errors.Join(p.Clock.HearEdition(edition), p.Guard.Sync()); err != nil {
		return nil, err
	}
	answers, _, err := p.Table.Standings(parts, false)
	deadline := p.Runtime.Now().Add(rivalPatience)
	for i, answer := range answers {
		if meta.IsLive(answer) {
			p.awaitEnd(ctx, p.Table.Intents.Before(parts[i].Shard, edition), deadline, answer)
		}
	}
	return answers, err
}

func partsOf(intents []*intent.Intent) []*protocol.Part {
	parts := make([]*protocol.Part, len(intents))
	for i, in := range intents {
		parts[i] = &protocol.Part{Shard: in.Shard}
	}
	return parts
}

// Drop ends some intents of attempts that will never commit.
func (p *Participant) Drop(intents []*intent.Intent) error {
	locked, err := p.Table.Lock(partsOf(intents))
	if err != nil {
		return err
	}
	defer locked.Unlock()
	return p.Table.Intents.Drop(p.inLiveCopies(intents, locked)...)
}

// inLiveCopies leaves out the intents that a sealed copy keeps for its heirs, or that a pending one is still merging.
func (*Participant) inLiveCopies(intents []*intent.Intent, locked *copies.Locked) (live []*intent.Intent) {
	for i, in := range intents {
		if meta.IsLive(locked.Answers[i]) {
			live = append(live, in)
		}
	}
	return live
}

// Retire ends some intents of one write whose register has been closed, by a node whose clock this one has heard since.
func (p *Participant) Retire(ctx context.Context, intents []*intent.Intent) error {
	// A copy that goes live meanwhile has not caught up.
	intents, err := p.Serving(intents)
	if err != nil || len(intents) == 0 {
		return err
	}
	if err := p.catchUp(ctx, partsOf(intents), intents[0].Write); err != nil {
		return err
	}
	if err := p.Clock.SaveAll(); err != nil {
		return err
	}
	return p.Drop(intents)
}

// Serving returns those of some intents whose copies are live.
func (p *Participant) Serving(intents []*intent.Intent) ([]*intent.Intent, error) {
	answers, _, err := p.Table.Standings(partsOf(intents), false)
	if err != nil {
		return nil, err
	}
	return p.inLiveCopies(intents, &copies.Locked{Answers: answers}), nil
}

// catchUp merges, from a majority of each part's shard, the keys that a write has yet to be seen to change there.
func (p *Participant) catchUp(ctx context.Context, parts []*protocol.Part, write []byte) error {
	answers, own, err := p.Table.Standings(parts, false)
	if err != nil {
		return err
	}
	var lagging []*copies.Copy
	for i, c := range own {
		if answers[i].Standing == meta.Pending || answers[i].Standing == meta.Unknown {
			return errors.New("a copy is not live yet")
		}
		if meta.IsLive(answers[i]) && len(p.Table.Intents.Written(c.Shard.Id, write)) > 0 {
			lagging = append(lagging, c)
		}
	}
	results, err := p.Calls.Ask(ctx, quorum.Question{
		Shards: copies.ShardsOf(lagging), Op: quorum.ProbeOp(true),
		Enough: func(_ int, o *quorum.Result) bool {
			return o.Conclusive() && !o.Replies[meta.HolderIndex(o.Shard, p.Self)].Awaited
		},
	})
	for i, o := range results {
		ours := o.Replies[meta.HolderIndex(o.Shard, p.Self)].Answer
		if !o.MostLive() || !meta.IsLive(ours) {
			return p.Calls.Unavailable(o)
		}
		set := region.Set{Spans: p.Table.Intents.Written(o.Shard.Id, write), Cuts: o.Shard.Region.Cuts}
		for _, voter := range o.Dissenters(ours) {
			if err := p.Puller.Pull(ctx, lagging[i], voter, o.Shard.Id, set); err != nil {
				return err
			}
		}
	}
	return err
}
