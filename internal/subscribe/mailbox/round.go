package mailbox

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// maxTakeovers bounds how often one round is tried against rival owners.
const maxTakeovers = 12

var errReplaced = fmt.Errorf("%w: other nodes keep taking over the mailboxes", fault.ErrUnavailable)

// job is one change to an office.
type job struct {
	// reads are the keys that apply looks at.
	reads [][]byte
	// apply may run several times, and sets mailbox and refusal each time. Its error fails the round.
	// A job without it only has the entries stored that are due.
	apply func(d *draft) error
	// patient says that it is enough for the round to be agreed.
	patient bool
	mailbox *protocol.Mailbox
	// subscription is that of a mailbox which the job has opened or removed.
	subscription *protocol.Subscription
	refusal      error
	// unstored are the packed entries that were still to be stored when the job ended.
	unstored []byte
}

// submit returns once the job's round is stored or, if the job is patient, agreed.
func (s *Service) submit(ctx context.Context, o office, j *job, size int) (*protocol.Mailbox, error) {
	if err := s.rounds.Do(ctx, o, j, size); err != nil {
		return nil, err
	}
	return j.mailbox, j.refusal
}

// changeBox changes a mailbox in a round, and returns it. It returns nil if the subscription has been removed.
func (s *Service) changeBox(ctx context.Context, box *protocol.Mailbox, patient bool, change func(*openBox)) (*protocol.Mailbox, error) {
	name, id := box.Name, box.Id
	j := &job{reads: [][]byte{keyOf(mailboxKind, box)}, patient: patient}
	j.apply = func(d *draft) error {
		b, err := d.box(name, id)
		if b != nil {
			change(b)
			j.mailbox = b.Mailbox
		}
		return err
	}
	return s.submit(ctx, officeOf(box), j, 0)
}

func (s *Service) serveJobs(o office, jobs []*job) error {
	rt := s.Shards.Runtime
	jobs = slices.DeleteFunc(jobs, func(j *job) bool { return j.apply == nil })
	for attempt := 0; ; attempt++ {
		var err error
		if len(jobs) > 0 {
			err = s.round(s.life, o, jobs)
		}
		if err == nil {
			err = s.storeIfDue(s.life, s.ownerships[o])
		}
		if err != nil {
			s.ownerships[o] = nil
		}
		if !errors.Is(err, errReplaced) || attempt == maxTakeovers {
			return err
		}
		if err := run.Sleep(s.life, rt, time.Duration(rt.Random()%uint64(time.Millisecond<<min(attempt, 9)))); err != nil {
			return err
		}
	}
}

func (s *Service) round(ctx context.Context, o office, jobs []*job) error {
	if s.ownerships[o] == nil {
		if err := s.takeOver(ctx, o); err != nil {
			return err
		}
	}
	t := s.ownerships[o]
	d, err := s.newDraft(ctx, t, jobs)
	if err != nil {
		return err
	}
	for _, j := range jobs {
		j.mailbox, j.subscription, j.refusal, j.unstored = nil, nil, nil, nil
		if err := j.apply(d); err != nil {
			return err
		}
	}
	if err := d.finish(); err != nil {
		return err
	}
	// Even a round that changes nothing is agreed, which proves that what it read was current.
	proposal := encode(d.round)
	_, err = t.register.Change(ctx, func(value []byte) ([]byte, error) {
		var agreed protocol.OfficeRound
		if err := decode(value, &agreed); err != nil {
			return nil, err
		}
		if agreed.Token != t.last.Token && agreed.Token != d.round.Token {
			return nil, errReplaced
		}
		return proposal, nil
	})
	if err != nil {
		return err
	}
	s.tell(d)
	t.remember(d.round, d.values)
	if !d.mayWait(jobs) {
		return s.store(ctx, t)
	}
	for _, j := range jobs {
		j.unstored = d.round.Entries
	}
	s.storeLater(t)
	return nil
}

// takeOver repeats the last round, which its owner may not have lived to store, as this node's own.
func (s *Service) takeOver(ctx context.Context, o office) error {
	var round *protocol.OfficeRound
	t := &ownership{office: o, register: s.Shards.NewTenure(o.prefix(registerKind))}
	_, err := t.register.Change(ctx, func(value []byte) ([]byte, error) {
		round = &protocol.OfficeRound{}
		err := decode(value, round)
		round.Stamp, round.Token = s.Shards.StampAbove(round.Stamp), s.Shards.Runtime.Random()
		return encode(round), err
	})
	if err != nil {
		return err
	}
	t.remember(round, nil)
	s.ownerships[o] = t
	return s.store(ctx, t)
}

// draft is a round being put together.
type draft struct {
	*Service
	ctx       context.Context
	office    office
	ownership *ownership
	session   *shard.Session
	round     *protocol.OfficeRound
	// values holds what the jobs asked to read, as the draft has changed it. A deleted key has nil.
	values map[string][]byte
	// changed lists the keys to store, each once.
	changed   []string
	isChanged map[string]bool
	boxes     []*openBox
	byName    map[string]*openBox
}

// openBox is a mailbox that a draft has looked at.
type openBox struct {
	*protocol.Mailbox
	// fresh are the letters to be numbered, and bundle the last of them as stored.
	fresh  []*protocol.Letter
	bundle []byte
	// horizon, unless 0, asks for the letters of rounds with lower stamps to be dropped, and all that are acknowledged.
	horizon uint64
	removed bool
}

func (s *Service) newDraft(ctx context.Context, t *ownership, jobs []*job) (*draft, error) {
	last := t.last
	d := &draft{
		Service: s, ctx: ctx, office: t.office, ownership: t, session: s.Shards.NewSession(),
		values: map[string][]byte{}, isChanged: map[string]bool{}, byName: map[string]*openBox{},
		round: &protocol.OfficeRound{
			Stamp: s.Shards.StampAbove(last.Stamp), Token: s.Shards.Runtime.Random(),
			Subscriptions: last.Subscriptions, Shapes: make([]uint32, shapeBits), Forgotten: last.Forgotten,
		},
	}
	copy(d.round.Shapes, last.Shapes)
	if err := eachEntry(last.Entries, func(e Entry) { d.set(e.Key, e.Value) }); err != nil {
		return nil, err
	}
	var spans []region.Span
	for _, j := range jobs {
		for _, key := range j.reads {
			if d.isChanged[string(key)] {
				continue
			}
			if value, known := t.recall(key); known {
				d.values[string(key)] = value
			} else {
				spans = append(spans, region.Point(key))
			}
		}
	}
	read, err := values(ctx, d.session, spans)
	maps.Copy(d.values, read)
	return d, err
}

// mark is the value of an entry that says all by being there.
var mark = []byte{1}

// set stores a value, which must not be empty, or deletes the key if it is nil.
func (d *draft) set(key, value []byte) {
	name := string(key)
	d.values[name] = value
	if !d.isChanged[name] {
		d.isChanged[name], d.changed = true, append(d.changed, name)
	}
}

// box returns the mailbox that has the name and, unless it is 0, the ID. Without one it returns nil.
func (d *draft) box(name string, id uint64) (*openBox, error) {
	b := d.byName[name]
	if value := d.values[string(d.office.nameKey(mailboxKind, name))]; b == nil && value != nil {
		b = d.addBox(name)
		if err := decode(value, b.Mailbox); err != nil {
			return nil, err
		}
	}
	if b == nil || b.removed || id != 0 && b.Id != id {
		return nil, nil
	}
	return b, nil
}

func (d *draft) addBox(name string) *openBox {
	b := &openBox{Mailbox: &protocol.Mailbox{Name: name, Office: d.office.address()}}
	d.byName[name], d.boxes = b, append(d.boxes, b)
	return b
}

// finish numbers the new letters, drops old ones, and packs the round's entries.
func (d *draft) finish() error {
	for _, b := range d.boxes {
		if b.removed {
			continue
		}
		stored := b.Last
		d.number(b)
		if err := d.trim(b, stored); err != nil {
			return err
		}
		d.set(d.office.nameKey(mailboxKind, b.Name), encode(b.Mailbox))
	}
	var packer store.Packer
	for _, key := range d.changed {
		value := d.values[key]
		packer.Add(store.Entry{Key: []byte(key), Version: store.NewVersion(0, value != nil), Value: value})
	}
	d.round.Entries = packer.Bytes
	return nil
}
