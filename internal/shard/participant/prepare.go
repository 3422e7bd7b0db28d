package participant

import (
	"context"
	"errors"
	"time"

	"github.com/triplemesh/triplemesh/internal/shard/clock"
	"github.com/triplemesh/triplemesh/internal/shard/copies"
	"github.com/triplemesh/triplemesh/internal/shard/intent"
	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// rivalPatience is how long one call waits for other writes. Its coordinator then asks again.
const rivalPatience = 500 * time.Millisecond

// ServePrepare answers a Prepare. Each answer's output has the versions of the part's keys, in the witness space. It also names the watches that hold them.
func (p *Participant) ServePrepare(ctx context.Context, parts []*protocol.Part, prepare *protocol.Prepare) ([]*protocol.Answer, error) {
	if err := errors.Join(p.Clock.Hear(max(prepare.GetBegun(), prepare.GetReadAt()), clock.MaxLead), p.Clock.Check(prepare.GetLeast())); err != nil {
		return nil, err
	}
	answers, own, verdicts, err := p.claim(parts, prepare)
	if err != nil {
		return nil, err
	}
	queues, refused := onlyQueues(prepare), false
	for i, v := range verdicts {
		answers[i].Refused = v != nil && v.Held == nil && !queues
		refused = refused || answers[i].Refused
	}
	// A write that is turned away must not hold on to the rest while it waits.
	deadline := p.Runtime.Now()
	if !refused {
		deadline = deadline.Add(rivalPatience)
	}
	for i, v := range verdicts {
		if v != nil && !answers[i].Refused {
			p.awaitEnd(ctx, v.Rivals, deadline, answers[i])
		}
	}
	if prepare.Kind != protocol.Prepare_KIND_FINAL {
		return answers, nil
	}
	if err := p.inspect(parts, prepare, answers, own, verdicts); err != nil {
		return nil, err
	}
	return answers, p.Guard.Sync()
}

// awaitEnd marks an answer as blocked, unless some intents end before a deadline.
func (p *Participant) awaitEnd(ctx context.Context, intents []*intent.Intent, deadline time.Time, answer *protocol.Answer) {
	if p.Table.Intents.AwaitEnd(ctx, intents, deadline) {
		return
	}
	answer.Refused, answer.Blocked = true, true
	if p.Table.Intents.AnyStuck(intents) {
		answer.Error = "an earlier write to the same keys cannot be finished"
	}
}

func onlyQueues(prepare *protocol.Prepare) bool {
	return prepare.GetKind() == protocol.Prepare_KIND_QUEUE || prepare.GetKind() == protocol.Prepare_KIND_QUEUE_FOR_LEASE
}

// claim returns a verdict for each part that claims something of a live copy, and otherwise nil.
func (p *Participant) claim(parts []*protocol.Part, prepare *protocol.Prepare) ([]*protocol.Answer, []*copies.Copy, []*intent.Verdict, error) {
	locked, err := p.Table.Lock(parts)
	if err != nil {
		return nil, nil, nil, err
	}
	defer locked.Unlock()
	var claims []*intent.Intent
	var places []int
	for i, part := range parts {
		if !meta.IsLive(locked.Answers[i]) || len(part.Entries)+len(part.Writes)+len(part.Spans) == 0 {
			continue
		}
		in, err := intent.Of(locked.Copies[i].Shard, &protocol.Intent{
			Attempt: prepare.GetAttempt(), Age: prepare.GetAge(), Edition: prepare.GetEdition(), Keys: part.Entries, Writes: part.Writes, Reads: part.Spans,
		})
		if err != nil {
			return nil, nil, nil, err
		}
		in.Lease = prepare.Kind == protocol.Prepare_KIND_LEASE || prepare.Kind == protocol.Prepare_KIND_QUEUE_FOR_LEASE
		claims, places = append(claims, in), append(places, i)
	}
	given, err := p.Table.Intents.Claim(claims, prepare.GetLeast(), onlyQueues(prepare))
	verdicts := make([]*intent.Verdict, len(parts))
	for i := range given {
		verdicts[places[i]] = &given[i]
	}
	return locked.Answers, locked.Copies, verdicts, err
}

// inspect fills in the answers of the parts that have no rival left.
func (p *Participant) inspect(parts []*protocol.Part, prepare *protocol.Prepare, answers []*protocol.Answer, own []*copies.Copy, verdicts []*intent.Verdict) error {
	// The write's stamp will be above this, since the reply has the clock.
	upTo := max(p.Clock.Highest(), prepare.Least)
	view, err := p.Table.Pin(answers, own)
	if err != nil {
		return err
	}
	for i, answer := range answers {
		if err != nil || !meta.Granted(answer) {
			continue
		}
		switch v := verdicts[i]; {
		case v == nil:
		case !p.Table.Intents.Stands(v.Held):
			answer.Refused = true
		default:
			answer.Next, answer.Ahead = v.Ceiling, p.Table.Intents.Ahead(own[i].Shard.Id, prepare.Attempt.Write)
			err = errors.Join(p.validate(view, own[i], v.Reads, prepare.ReadAt, upTo, answer), p.lookUp(view, own[i], v.Keys, upTo, answer))
			answer.Watch = p.Watches.Holding(own[i], parts[i].Entries)
		}
	}
	return errors.Join(err, view.Close())
}

// validate looks for versions in the spans that were read.
func (p *Participant) validate(view *store.View, c *copies.Copy, reads region.Spans, readAt, upTo uint64, answer *protocol.Answer) error {
	if len(reads) == 0 {
		return nil
	}
	// What has been collected may have come after the read.
	if floor := p.Table.MarksOf(c).Floor; floor > readAt+1 {
		answer.Changed = floor - 1
		return nil
	}
	if p.Table.Newest(c) <= readAt {
		return nil
	}
	recency, err := view.Recency(region.Set{Spans: reads, Cuts: c.Shard.Region.Cuts}, readAt, upTo)
	answer.Changed, answer.Next = recency.Changed, intent.Lowest(answer.Next, recency.Next)
	return err
}

// lookUp sends the versions that some keys of the witness space have.
func (p *Participant) lookUp(view *store.View, c *copies.Copy, keys region.Spans, upTo uint64, answer *protocol.Answer) error {
	if meta.Space(c.Shard) != p.Witness {
		return nil
	}
	var versions store.Packer
	for _, key := range keys {
		stood, next, err := view.Lookup(key.Lo, upTo)
		if err != nil {
			return err
		}
		answer.Next = intent.Lowest(answer.Next, next)
		if stood != 0 {
			versions.Add(store.Entry{Key: key.Lo, Version: stood})
		}
	}
	answer.Output = versions.Bytes
	return nil
}
