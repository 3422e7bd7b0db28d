package shard

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// inlineBytes is the size up to which a write travels inside its commit record.
	inlineBytes = 32 << 10
	// maxCommitAttempts bounds how often a small write that was aborted is made anew.
	maxCommitAttempts = 3
	logKeyDraws       = 8
	chunkSuffix       = 2
)

// Notes left on a finished write's register.
var (
	noteCommitted = []byte{1}
	noteAborted   = []byte{2}
)

// noteHosted starts the note of a committed write that had guests. Their tokens follow.
const noteHosted = 3

var errCutOff = fmt.Errorf("%w: this node was cut off while the write was decided", fault.ErrUnavailable)

// logKey names a write's register: LogSpace, the write's ID, its coordinator and a zero byte.
type logKey []byte

func newLogKey(id uint64, coordinator string) logKey {
	return append(append(binary.BigEndian.AppendUint64([]byte{LogSpace}, id), coordinator...), 0)
}

// logKeyOf returns the write that a log entry belongs to, or nil.
func logKeyOf(entryKey []byte) logKey {
	end := bytes.IndexByte(entryKey[min(len(entryKey), 9):], 0)
	if end < 0 {
		return nil
	}
	return bytes.Clone(entryKey[:9+end+1])
}

func (k logKey) id() uint64          { return binary.BigEndian.Uint64(k[1:]) }
func (k logKey) coordinator() string { return string(k[9 : len(k)-1]) }

func (k logKey) chunk(i uint32) []byte {
	return binary.BigEndian.AppendUint32(suffixed(k, chunkSuffix), i)
}

// Write is a change of any size that takes effect whole or not at all. Its chunks
// go to a replicated log, and nothing is delivered until its commit record is
// there too. It belongs to one goroutine, and must end in Commit or Abort.
type Write struct {
	// Deciding, unless nil, is called before each attempt to commit, with a key for
	// Node.Finish. Its error stops the write.
	Deciding func(key []byte) error

	n      *Node
	key    logKey
	record protocol.Commit
	size   int
	// heard counts the inline chunks whose shards' clocks have been heard.
	heard int
	// first is the first logged chunk, until a second shows whether there is a head start.
	first []byte
	head  *headStart
	// seat, unless nil, fixes the key and bounds the stamp.
	seat   *protocol.Seat
	weight weight

	reserved, proposed, ended bool
}

// NewWrite starts a write.
func (n *Node) NewWrite() *Write { return n.startWrite(n.nearLogKey()) }

func (n *Node) startWrite(key logKey) *Write {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.active[key.id()] = true
	return &Write{n: n, key: key}
}

// nearLogKey prefers a shard of the log that this node holds, which saves the commit a call.
func (n *Node) nearLogKey() (key logKey) {
	for range logKeyDraws {
		key = newLogKey(n.Runtime.Random(), n.Peer)
		if s := n.Maps[LogSpace].At(key); s == nil || HolderIndex(s, n.self) >= 0 {
			break
		}
	}
	return key
}

// Add appends a chunk, which the write keeps. Unless the Sorter takes it, it is
// delivered only after the earlier chunks have been acknowledged.
func (w *Write) Add(ctx context.Context, chunk []byte) error {
	w.record.Inline = append(w.record.Inline, chunk)
	if w.size += len(chunk); w.size <= inlineBytes {
		return nil
	}
	var e Entries
	chunks := w.record.Inline
	var err error
	for _, chunk := range chunks {
		e.Add(w.key.chunk(w.record.Logged), chunk, true)
		w.record.Logged++
		err = errors.Join(err, w.sortAhead(chunk))
	}
	w.record.Inline, w.heard = nil, 0
	if err == nil {
		err = w.reserve(ctx, chunks, true)
	}
	if err == nil {
		err = w.n.Set(ctx, &e, w.n.clock.next(w.n.Runtime.Now()))
	}
	if err != nil {
		w.Abort()
		return fault.Refusal(err)
	}
	return nil
}

func (w *Write) sortAhead(chunk []byte) error {
	switch w.record.Logged {
	case 1:
		w.first = chunk
	case sortedChunks:
		if w.head = w.n.newHeadStart(); w.head != nil {
			_ = w.head.offer(w.first) // the next offer returns any error
		}
	}
	if w.head == nil {
		return nil
	}
	return w.head.offer(chunk)
}

// Sole returns the chunk of a small write that has only one, or else nil.
func (w *Write) Sole() []byte {
	if len(w.record.Inline) != 1 || w.ended {
		return nil
	}
	return w.record.Inline[0]
}

// Proposed reports whether Commit got far enough that the write may take effect.
func (w *Write) Proposed() bool { return w.proposed }

// Abort gives up a write that has not been committed.
func (w *Write) Abort() {
	if w.head != nil {
		_ = w.head.taking.Wait() // its work is no longer needed
		w.head.group.release()
		w.head = nil
		w.n.leaveSort()
	}
	if w.ended {
		return
	}
	if w.ended = true; w.record.Logged > 0 {
		w.n.closeLater(w.key, w.record.Logged, noteAborted)
	}
	w.n.deactivate(w.key)
}

// Commit returns nil once every entry is on the disks of a majority of its
// holders. delivered, unless nil, hears how many chunks have got that far.
func (w *Write) Commit(ctx context.Context, delivered func(chunks int)) error {
	if w.ended {
		return errors.New("the write has already ended")
	}
	defer w.Abort()
	if w.size == 0 {
		return nil
	}
	n := w.n
	r := &replay{n: n, record: &w.record, delivered: delivered}
	if w.head != nil {
		if err := w.head.taking.Wait(); err != nil {
			return fault.Refusal(err)
		}
		r.begun = w.head.group
	}
	for attempt := 1; ; attempt++ {
		if err := w.stamp(ctx); err != nil {
			return fault.Refusal(err)
		}
		if w.seat != nil && w.record.Stamp > w.seat.Limit {
			return ErrUnseated
		}
		if w.Deciding != nil {
			if err := w.Deciding(w.key); err != nil {
				return fault.Refusal(err)
			}
		}
		// From here on only the register may decide the write.
		w.proposed, w.ended = true, true
		defer n.deactivate(w.key)
		committed, err := w.decide(ctx)
		if err != nil {
			return fault.Unconfirmed(err)
		}
		if committed {
			break
		}
		if w.seat != nil {
			return ErrUnseated
		}
		if w.record.Logged > 0 || attempt == maxCommitAttempts {
			return errGivenUp
		}
		w.key, w.ended, w.heard = n.NewWrite().key, false, 0
	}
	r.key = w.key
	return r.complete(ctx)
}

func (w *Write) stamp(ctx context.Context) error {
	n := w.n
	if w.record.Logged > 0 {
		if _, err := n.Survey(ctx, region.Set{Spans: region.Spans{region.Prefix([]byte{n.Witness})}}); err != nil {
			return err
		}
	} else if err := w.hear(ctx, nil); err != nil {
		return err
	}
	if !w.reserved {
		if err := w.reserve(ctx, w.record.Inline, false); err != nil {
			return err
		}
		w.reserved = true
	}
	w.record.Stamp = n.clock.next(n.Runtime.Now())
	return nil
}

// decide proposes the commit record. It loses if the log's holders have taken
// this node for dead, or if its stamp is below their fence.
func (w *Write) decide(ctx context.Context) (committed bool, err error) {
	value, err := proto.Marshal(&w.record)
	if err != nil {
		return false, err
	}
	start := w.n.Runtime.Now()
	// The copies of the log are alike again once the write is closed in them all.
	sparing := w.record.Logged == 0
	o, err := w.n.askRegister(ctx, &protocol.Register{
		Key: w.key, Ballot: firstBallot, Accept: true, Value: value, Stamp: w.record.Stamp, Chunks: w.record.Logged,
	}, sparing)
	if err == nil && o.most(granted) {
		return true, nil
	}
	var note []byte
	if err == nil {
		note, _, err = w.n.settle(ctx, w.key)
	} else if closed, ok := errors.AsType[*closedError](err); ok {
		note, err = closed.note, nil
	}
	committed = bytes.Equal(note, noteCommitted) || guestsIn(note) != nil
	if err == nil && !committed && w.n.mayHaveForgotten(start) {
		err = errCutOff
	}
	return committed, err
}

// mayHaveForgotten reports whether a write that committed after the given time could have
// left the log without a trace by now, and so look as if it never had.
func (n *Node) mayHaveForgotten(since time.Time) bool {
	return !run.Within(n.Runtime, since, n.keepTime()/2)
}

// settle decides a write: by the record already accepted, or else to abort it.
// It returns the note that says which, and the record unless the write has been finished.
func (n *Node) settle(ctx context.Context, key logKey) (note []byte, record *protocol.Commit, err error) {
	abort, err := proto.Marshal(&protocol.Commit{Aborted: true})
	if err != nil {
		return nil, nil, err
	}
	value, err := n.Change(ctx, key, func(accepted []byte) ([]byte, error) {
		if len(accepted) > 0 {
			return accepted, nil
		}
		return abort, nil
	})
	if closed, ok := errors.AsType[*closedError](err); ok {
		return closed.note, nil, nil
	} else if err != nil {
		return nil, nil, err
	}
	record = &protocol.Commit{}
	if err := proto.Unmarshal(value, record); err != nil {
		return nil, nil, err
	}
	if record.Logged > maxLogged {
		return nil, nil, fmt.Errorf("a commit record claims %d chunks, and the limit is %d", record.Logged, maxLogged)
	}
	return noteOf(record), record, nil
}

// maxLogged bounds the chunks of a write that another node finishes. They are over a terabyte.
const maxLogged = 1 << 20

// hasChunks reports whether this node's log has so many chunks of a write.
func (n *Node) hasChunks(key logKey, chunks uint32) (bool, error) {
	if chunks == 0 {
		return true, nil
	}
	tally, err := n.Store.Tally(region.Set{Spans: region.Spans{{Lo: key.chunk(0), Hi: key.chunk(chunks)}}})
	return tally.Live == uint64(chunks), err
}

func (n *Node) isActive(id uint64) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.active[id]
}

func (n *Node) deactivate(key logKey) {
	n.mu.Lock()
	defer n.mu.Unlock()
	delete(n.active, key.id())
}
