package reason

import (
	"errors"
	"slices"

	"github.com/cespare/xxhash/v2"

	"github.com/triplemesh/triplemesh/internal/reason/route"
	"github.com/triplemesh/triplemesh/internal/reason/rules"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

const (
	// A partition ends at either limit.
	partitionTriples = 1 << 17
	partitionBytes   = 32 << 20
	// maxHeld bounds a partition together with its conclusions and visitors, and maxPool the items beside them.
	maxHeld = 1 << 19
	maxPool = 1 << 18
	// maxParcel bounds the items sent in one swap, and maxItemBytes each of them.
	maxParcel    = 1 << 13
	maxItemBytes = 1 << 10
)

type item = route.Item[rules.Triple]

// partition is the part of its share that a worker holds in memory.
type partition struct {
	share source.Cursor
	// unread is what is left of the share's last batch.
	unread  []rdf.Quad
	index   *storedFacts
	schema  *rules.Schema
	closure *rules.Closure
}

var errNoPartition = errors.New("it was told to swap before it had a partition")

// divide replaces the partition by the next one, and closes it.
func (w *worker) divide() (err error) {
	p := &w.partition
	if p.share == nil {
		p.index = w.factsIn(window(w.epoch, nil, w.step.Next))
		p.share = p.index.view.Share(w.self, len(w.peers), nil)
		p.schema, err = w.readSchema(w.step.Next)
		if err != nil {
			return err
		}
	}
	var triples []rules.Triple
	for size := 0; ; p.unread = p.unread[1:] {
		if len(p.unread) == 0 {
			p.unread, err = p.share.Next(w.ctx)
			if err != nil {
				return err
			}
		}
		if len(p.unread) == 0 || len(triples) == partitionTriples || size >= partitionBytes {
			break
		}
		t := tripleOf(p.unread[0])
		triples, size = append(triples, t), size+sizeOf(t)
	}
	w.update(func() {
		w.reply.More = len(p.unread) > 0
		w.reply.Effort.Read += uint64(len(triples))
	})
	p.closure = rules.NewClosure(p.schema, maxHeld)
	if err := w.conquer(triples); err != nil {
		return err
	}
	return w.addToPool(triples)
}

// conquer closes the partition with some more triples in it.
func (w *worker) conquer(triples []rules.Triple) error {
	closure := w.partition.closure
	conclusions, err := closure.Extend(triples)
	if err != nil {
		return err
	}
	w.update(func() {
		w.reply.Drawn += uint64(len(conclusions))
		w.reply.Effort.Peak = max(w.reply.Effort.Peak, uint64(len(closure.Triples())))
	})
	for _, t := range conclusions {
		if err := w.conclude(t); err != nil {
			return err
		}
	}
	return w.addToPool(conclusions)
}

// addToPool makes an item for each term by which a triple may join. Every node has
// the schema, so most triples have no such term and stay where they are.
func (w *worker) addToPool(triples []rules.Triple) error {
	if len(w.peers) == 1 {
		return nil
	}
	var items []item
	for _, t := range triples {
		if sizeOf(t) > maxItemBytes || len(items) >= maxPool {
			continue
		}
		terms, err := w.partition.closure.Program().JoinTerms(t, w.partition.index)
		if err != nil {
			return err
		}
		for _, term := range terms {
			items = append(items, item{Key: uint32(xxhash.Sum64String(string(term)) >> 32), Value: t})
		}
	}
	w.update(func() {
		w.pool.Items = append(w.pool.Items, items[:min(len(items), max(0, maxPool-len(w.pool.Items)))]...)
	})
	return nil
}

// swap sends items on their way, with the conclusions whose doors lie there, and closes what has come.
func (w *worker) swap() error {
	var parcels []route.Parcel[rules.Triple]
	w.update(func() { parcels = w.pool.Send(min(maxParcel, (len(w.pool.Items)+1)/2)) })
	for _, parcel := range parcels {
		if err := w.trade(parcel); err != nil {
			return err
		}
		if err := w.sendToDoor(parcel.To); err != nil {
			return err
		}
	}
	return w.conquerArrivals()
}

func (w *worker) trade(parcel route.Parcel[rules.Triple]) error {
	if len(parcel.Items) == 0 {
		return nil
	}
	call := &protocol.Reason{Attempt: w.attempt, Op: &protocol.Reason_Swap{Swap: w.packItems(parcel.Items)}}
	reply, err := w.call(w.ctx, w.peers[parcel.To], call)
	if err != nil || !reply.GetYes() {
		w.update(func() { w.pool.Items = append(w.pool.Items, parcel.Items...) })
		return err
	}
	items, triples, err := unpackItems(reply.Swap)
	w.update(func() {
		w.reply.Effort.Swapped += uint64(len(parcel.Items) + len(items))
		w.pool.Items, w.arrived = append(w.pool.Items, items...), append(w.arrived, triples...)
	})
	return err
}

// serveSwap declines a parcel that there is no room for.
func (w *worker) serveSwap(swap *protocol.Swap) (*protocol.ReasonReply, error) {
	items, triples, err := unpackItems(swap)
	if err != nil || int(swap.GetFrom()) >= len(w.peers) {
		return nil, errMalformed
	}
	reply := &protocol.ReasonReply{}
	var back []item
	w.update(func() {
		reply.Yes = max(len(w.pool.Items), len(w.arrived)) <= maxPool
		if reply.Yes {
			back, w.arrived = w.pool.Receive(int(swap.GetFrom()), items), append(w.arrived, triples...)
		}
	})
	reply.Swap = w.packItems(back)
	return reply, nil
}

func (w *worker) conquerArrivals() error {
	if w.partition.closure == nil {
		return errNoPartition
	}
	var triples []rules.Triple
	w.update(func() {
		triples, w.arrived = w.arrived, nil
		w.reply.Effort.Read += uint64(len(triples))
	})
	return w.conquer(triples)
}

// drain ends the work on a partition.
func (w *worker) drain() error {
	if err := w.conquerArrivals(); err != nil {
		return err
	}
	w.partition.closure = nil
	w.update(func() { w.pool.Items = nil })
	return w.relieve(0)
}

func (w *worker) packItems(items []item) *protocol.Swap {
	keys, triples := make([]uint32, len(items)), make([]rules.Triple, len(items))
	for i, it := range items {
		keys[i], triples[i] = it.Key, it.Value
	}
	return &protocol.Swap{From: uint32(w.self), Triples: packTriples(triples), Keys: keys}
}

func unpackItems(swap *protocol.Swap) ([]item, []rules.Triple, error) {
	triples, err := unpackTriples(swap.GetTriples())
	if err != nil || len(triples) != len(swap.GetKeys()) {
		return nil, nil, errMalformed
	}
	items := slices.Grow([]item(nil), len(triples))
	for i, t := range triples {
		items = append(items, item{Key: swap.Keys[i], Value: t})
	}
	return items, triples, nil
}
