package subscribe

import (
	"bytes"
	"context"
	"slices"
	"sync/atomic"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/index/history"
	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/protocol"
)

// A busy chain has its joins made where the data lies. Its owner cuts the changes into pieces, and sends each to a holder of
// its subjects. The holders work side by side, and the owner applies their findings in the order of the commits.
// A holder keeps nothing, so the owner itself joins any piece for which no answer comes.

const (
	// pieceWeight is that at which a piece ends. A change weighs 1, and each run of a live query runWeight.
	pieceWeight, runWeight = 512, 64
	// maxAway is how many pieces are out at once, and maxPieceBytes bounds the changes of one and also its findings.
	maxAway, maxPieceBytes = 8, 4 << 20
	// sampledChanges is how many of a piece's subjects are looked at to choose its holder.
	sampledChanges = 8

	// A chain is busy once it has worked for busyBacklog more than a quarter of the time.
	busyBacklog = 50 * time.Millisecond

	// The owner waits for pieces for leastPatience and weightPatience for each unit of their weight, or else a few times as long as the last changes took.
	leastPatience, weightPatience = 500 * time.Millisecond, 200 * time.Microsecond
	// shunTime is for how long a holder that has not answered gets no pieces.
	shunTime = 10 * time.Second
)

// pace is how much work a chain has had of late, and who has done it.
type pace struct {
	backlog time.Duration
	// The last evaluation ended at rested. took is how long it did, less wasted, its waits for holders that have not answered.
	took, wasted time.Duration
	rested       time.Time
	// turns has the number of each holder's last piece, and given that of the last of all.
	turns  map[string]int
	given  int
	failed map[string]time.Time
}

func (p *pace) note(began, ended time.Time) {
	p.took, p.wasted = max(ended.Sub(began)-p.wasted, 0), 0
	p.backlog, p.rested = min(p.backlogAt(began)+p.took*3/4, 2*busyBacklog), ended
}

func (p *pace) backlogAt(now time.Time) time.Duration {
	return max(p.backlog-max(now.Sub(p.rested), 0)/4, 0)
}

// piece is some changes, as finder.find takes them.
type piece struct {
	changes []history.Change
	weight  int
	// holder, unless empty, is to join them.
	holder string
}

// spread is finder.find, with the work given to others if there is much.
func (e *evaluation) spread(changes []history.Change, visit func(finding) error) error {
	pieces := e.cut(changes)
	if len(pieces) > 1 || e.pace.backlogAt(e.shards.Runtime.Now()) >= busyBacklog {
		for i := range pieces {
			pieces[i].holder = e.chooseHolder(pieces[i].changes)
		}
	}
	if !slices.ContainsFunc(pieces, func(p piece) bool { return p.holder != "" }) {
		return e.find(changes, visit)
	}
	for wave := range slices.Chunk(pieces, maxAway) {
		for i, reply := range e.sendAway(wave) {
			found, err := e.findingsOf(reply, wave[i].changes)
			if err != nil {
				e.shun(wave[i].holder)
				err = e.find(wave[i].changes, visit)
			}
			for i := 0; i < len(found) && err == nil; i++ {
				err = visit(found[i])
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}

// cut keeps a commit's changes together, since they mostly join each other. Only a plain query's commit that outweighs a piece is cut, by its subjects.
func (e *evaluation) cut(changes []history.Change) (pieces []piece) {
	isOpen := false
	for _, own := range byCommit(changes) {
		weight := len(own)
		if e.live != nil {
			weight += runWeight
		}
		switch last := len(pieces) - 1; {
		case e.live == nil && weight >= 2*pieceWeight:
			sortBySubject(own)
			for part := range slices.Chunk(own, max(pieceWeight, (weight+maxAway-1)/maxAway)) {
				pieces = append(pieces, piece{changes: part, weight: len(part)})
			}
			isOpen = false
		case isOpen && pieces[last].weight < pieceWeight:
			open := &pieces[last]
			open.changes, open.weight = open.changes[:len(open.changes)+len(own)], open.weight+weight
		default:
			pieces, isOpen = append(pieces, piece{changes: own, weight: weight}), true
		}
	}
	return pieces
}

// sortBySubject puts changes in the order of the subjects' shards.
func sortBySubject(changes []history.Change) {
	type keyed struct {
		key    []byte
		change history.Change
	}
	all := make([]keyed, len(changes))
	for i, c := range changes {
		all[i] = keyed{quadkey.SPOKey(c.Quad), c}
	}
	slices.SortFunc(all, func(a, b keyed) int { return bytes.Compare(a.key, b.key) })
	for i := range all {
		changes[i] = all[i].change
	}
}

// chooseHolder returns, of the other nodes that hold some of the subjects, the one that has gone longest without a piece. It may find none.
func (e *evaluation) chooseHolder(changes []history.Change) (best string) {
	size := 0
	for _, c := range changes {
		size += sizeOf(c.Quad)
	}
	if size > maxPieceBytes {
		return ""
	}
	p := &e.pace
	for sample := range slices.Chunk(changes, (len(changes)+sampledChanges-1)/sampledChanges) {
		within := e.shards.Maps[keyspace.SPO].At(quadkey.SPOKey(sample[0].Quad))
		if within == nil {
			continue
		}
		for _, voter := range shard.Voters(within) {
			if peer := voter.Peer; e.mayAsk(peer) && (best == "" || p.turns[peer] < p.turns[best]) {
				best = peer
			}
		}
	}
	if p.turns == nil {
		p.turns = map[string]int{}
	}
	p.given++
	p.turns[best] = p.given
	return best
}

func (e *evaluation) mayAsk(peer string) bool {
	since, hasFailed := e.pace.failed[peer]
	return peer != e.shards.Peer && e.shards.Roster.Alive(peer) && (!hasFailed || !run.Within(e.shards.Runtime, since, shunTime))
}

func (e *evaluation) shun(holder string) {
	if e.pace.failed == nil {
		e.pace.failed = map[string]time.Time{}
	}
	e.pace.failed[holder] = e.shards.Runtime.Now()
}

// sendAway returns the reply for each piece, or nil where none has come in time.
func (e *evaluation) sendAway(wave []piece) []*protocol.MailReply {
	rt := e.shards.Runtime
	ctx, cancel := context.WithCancel(e.life)
	defer cancel()
	replies, bell, patience := make([]atomic.Pointer[protocol.MailReply], len(wave)), rt.NewBell(), leastPatience
	var pending atomic.Int32
	pending.Store(int32(len(wave)))
	for i, p := range wave {
		patience += time.Duration(p.weight) * weightPatience
		sub := e.sub
		rt.Go(func() {
			if p.holder != "" {
				mail := &protocol.Mail{Op: &protocol.Mail_Piece{Piece: wirePiece(sub, p.changes)}}
				if resp, err := e.shards.Call(ctx, p.holder, &protocol.Request{Op: &protocol.Request_Mail{Mail: mail}}); err == nil {
					replies[i].Store(resp.Mail)
				}
			}
			if pending.Add(-1) == 0 {
				bell.Ring()
			}
		})
	}
	began := rt.Now()
	_ = bell.Wait(ctx, max(patience, 4*e.pace.took)) // whatever has not come is joined here, which checks the context
	if pending.Load() > 0 {
		e.pace.wasted += rt.Now().Sub(began)
	}
	come := make([]*protocol.MailReply, len(wave))
	for i := range come {
		come[i] = replies[i].Load()
	}
	return come
}
