package shard

import (
	"context"
	"errors"
	"slices"

	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// A register is a value that changes only by Paxos among its shard's voters. Its
// promise and its accepted value are two entries, stamped with their ballots, so
// succession carries them over like any others. Its shard must never be split
// between the two.
const (
	promiseSuffix = 0
	valueSuffix   = 1
	// firstBallot needs no prepare, since none is lower. Only one node may use it.
	firstBallot = 1
	// closedBit, set in a stamp, puts it above every ballot. Tombstones with such a stamp close a register for good.
	closedBit = 1 << 62
	// maxSparedBytes is the size up to which a value costs less to send again than a call does.
	maxSparedBytes = 16 << 10
)

// closedError says that a register is closed, and carries the note left on it.
type closedError struct{ note []byte }

func (*closedError) Error() string { return "the register is closed" }

func suffixed(key []byte, suffix ...byte) []byte { return append(slices.Clip(key), suffix...) }

// RegisterKey returns the key of the register whose value an entry holds. A scan
// of such entries sees each register's last agreed value, or one being agreed.
func RegisterKey(entryKey []byte) (key []byte, ok bool) {
	last := len(entryKey) - 1
	return entryKey[:last], entryKey[last] == valueSuffix
}

// Change replaces a register's value, at first empty, by a function of it, as one
// step. change may run several times, also on its own earlier result, and its
// error ends the call. No register's key may start with another's.
func (n *Node) Change(ctx context.Context, key []byte, change func(old []byte) ([]byte, error)) ([]byte, error) {
	return n.NewTenure(key).Change(ctx, change)
}

// Tenure is a series of changes to one register. Accepting a ballot also promises the next
// one to the same node, so a change takes one round trip while no other node has made any.
// It belongs to one goroutine, and its last change should soon be followed by its Set.
type Tenure struct {
	n   *Node
	key []byte
	// ballot, unless 0, is that at which a majority accepted value.
	ballot uint64
	value  []byte
	// spared says that the other voters may not have been asked.
	spared bool
}

// NewTenure starts a series of changes.
func (n *Node) NewTenure(key []byte) *Tenure { return &Tenure{n: n, key: key} }

// Change is Node.Change, but the first value that change sees may be out of date.
func (t *Tenure) Change(ctx context.Context, change func(old []byte) ([]byte, error)) ([]byte, error) {
	n, key := t.n, t.key
	if t.ballot != 0 {
		if _, err := t.propose(ctx, t.ballot+1, t.value, change); err != nil || t.ballot != 0 {
			return t.value, err
		}
	}
	ballot := n.ballotAbove(stampAt(n.Runtime.Now()))
	for attempt := range 3 * maxBallots {
		o, err := n.askRegister(ctx, &protocol.Register{Key: key, Ballot: ballot}, false)
		if err != nil {
			return nil, err
		}
		if o.most(granted) {
			if o, err = t.propose(ctx, ballot, o.lastAccepted().GetOutput(), change); err != nil || t.ballot != 0 {
				return t.value, err
			}
		}
		ballot = n.ballotAbove(max(ballot, o.highestPromise()))
		if err := n.backOff(ctx, attempt); err != nil {
			return nil, err
		}
	}
	return nil, errors.New("too many nodes are changing the same record; try again")
}

// propose asks the voters to accept a changed value, at a ballot that a majority has promised.
func (t *Tenure) propose(ctx context.Context, ballot uint64, old []byte, change func([]byte) ([]byte, error)) (*outcome, error) {
	continues := t.ballot != 0
	t.ballot, t.value, t.spared = 0, nil, false // a ballot must never carry two values
	value, err := change(old)
	if err != nil {
		return nil, err
	}
	sparing := continues && len(value) <= maxSparedBytes
	o, err := t.n.askRegister(ctx, &protocol.Register{Key: t.key, Ballot: ballot, Accept: true, Value: value}, sparing)
	if err == nil && o.most(granted) {
		t.ballot, t.value, t.spared = ballot, value, sparing
	}
	return o, err
}

// Set is Node.Set. It also brings the last value to the voters that Change has spared,
// whose copies would otherwise need repair.
func (t *Tenure) Set(ctx context.Context, e *Entries, stamp uint64) error {
	parcels, err := t.n.address(ctx, e, stamp)
	if err == nil && t.spared {
		var agreed store.Packer
		agreed.Add(store.Entry{Key: suffixed(t.key, valueSuffix), Version: store.NewVersion(t.ballot, true), Value: t.value})
		packed := [][]byte{agreed.Bytes}
		for _, p := range parcels {
			packed = append(packed, p.entries)
		}
		parcels, err = t.n.readdress(ctx, packed)
	}
	if err != nil {
		return err
	}
	return t.n.deliver(ctx, parcels, stamp, false)
}

// askRegister returns the answers of a live majority of the register's shard.
func (n *Node) askRegister(ctx context.Context, r *protocol.Register, sparing bool) (*outcome, error) {
	wait := patience{n: n}
	for {
		s, err := n.shardAt(ctx, r.Key, r.Key)
		if err != nil {
			return nil, err
		}
		o, err := n.askVoters(ctx, s, &protocol.Request{Op: &protocol.Request_Register{Register: r}}, sparing)
		if err != nil {
			return nil, err
		}
		for _, reply := range o.replies {
			if reply.GetPromised() >= closedBit {
				return nil, &closedError{reply.Output}
			}
		}
		if o.mostLive() {
			return o, nil
		}
		if err := wait.after(ctx, []*outcome{o}); err != nil {
			return nil, err
		}
	}
}

func (n *Node) serveRegister(parts []*protocol.Part, r *protocol.Register) ([]*protocol.Answer, error) {
	if len(parts) != 1 {
		return nil, errOnePart
	}
	n.writing.Lock()
	answers, copies, err := n.standings(parts, false)
	if err == nil && answers[0].Standing == live {
		err = n.stepRegister(copies[0], r, answers[0])
	}
	n.writing.Unlock()
	return answers, errors.Join(err, n.Sync())
}

func (n *Node) stepRegister(c *held, r *protocol.Register, answer *protocol.Answer) error {
	if !region.SpanOf(c.shard.Region).Contains(r.GetKey()) || r.Ballot == 0 || r.Ballot >= closedBit {
		return errors.New("the register call is malformed")
	}
	promise, errPromise := n.Store.Get(suffixed(r.Key, promiseSuffix))
	value, errValue := n.Store.Get(suffixed(r.Key, valueSuffix))
	if err := errors.Join(errPromise, errValue); err != nil {
		return err
	}
	answer.Promised = max(promise.Version, value.Version).Stamp()
	if r.Ballot != firstBallot {
		answer.Promised = max(answer.Promised, c.fence)
	}
	// The ballot after an accepted one belongs to the same Tenure.
	answer.Refused = refuses(answer.Promised, r.Ballot, r.Accept) || !r.Accept && r.Ballot == value.Version.Stamp()+1
	if r.Ballot == firstBallot && !answer.Refused && value.Version == 0 {
		whole, err := n.hasChunks(r.Key, r.Chunks)
		if err != nil {
			return err
		}
		answer.Refused = !whole || r.Stamp < c.fence
	}
	entry := store.Entry{Key: promise.Key, Version: store.NewVersion(r.Ballot, true)}
	switch {
	case promise.Version.Stamp() >= closedBit:
		answer.Output = promise.Value
	case r.Accept && !answer.Refused:
		entry.Key, entry.Value = value.Key, r.Value
	default:
		answer.Accepted, answer.Output = value.Version.Stamp(), value.Value
	}
	if answer.Refused {
		return nil
	}
	var packer store.Packer
	packer.Add(entry)
	return n.merge([]*held{c}, [][]byte{packer.Bytes}, 0)
}
