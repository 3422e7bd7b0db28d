package reason

import (
	"cmp"
	"errors"
	"slices"

	"github.com/triplemesh/triplemesh/internal/index/reading"
	"github.com/triplemesh/triplemesh/internal/reason/bucket"
	"github.com/triplemesh/triplemesh/internal/reason/route"
	"github.com/triplemesh/triplemesh/internal/reason/rules"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// maxPool bounds the items that roam at one worker.
	maxPool = 1 << 18
	// maxParcel bounds the items sent in one swap, and maxItemBytes each of them.
	maxParcel    = 1 << 13
	maxItemBytes = 1 << 10
)

type item = route.Item[rules.Triple]

var errNoShare = errors.New("it was told to swap before it had read its share")

// roams reports whether a run's triples are swapped from worker to worker, and not sent straight to where they meet.
func roams(r *protocol.Run) bool { return r.Routing != string(route.DHT) && len(r.Workers) > 1 }

// isSnapshot reports whether the state at a stamp can be read.
func isSnapshot(stamp uint64) bool { return stamp >= store.Era }

// fill reads the schema, and the worker's share of the premises.
func (w *worker) fill() error {
	planned, state := w.step.Next.GetAsserted(), w.shards.NewSnapshot()
	if isSnapshot(planned) {
		state = w.shards.NewSnapshotAt(planned)
	}
	premises := factsOf(w.ctx, w.quads.ViewIn(state, reading.Window{Asserted: reading.Stamps{UpTo: planned}}).Within(w.premises))
	schema, err := rules.ReadSchema(w.rules.WithHierarchyAsData(), premises, premises)
	if err != nil {
		return err
	}
	config := bucket.Config{Self: w.self, Workers: len(w.peers), Schema: schema, Send: w.deliver, NewScratch: w.newScratch}
	if w.roams {
		config.Roam = w.addToPool
	}
	share := bucket.NewShare(config)
	w.closeShare()
	w.update(func() { w.share = share })
	return eachBatch(w.ctx, premises.view.Share(w.self, len(w.peers), nil), share.Fill)
}

func (w *worker) filledShare() (share *bucket.Share, err error) {
	w.update(func() { share = w.share })
	if share == nil {
		return nil, errNoShare
	}
	return share, nil
}

func (w *worker) closeShare() {
	w.update(func() {
		if w.share != nil {
			w.share.Close()
		}
		w.share, w.pool.Items, w.arrived = nil, nil, nil
	})
}

func (w *worker) deliver(to int, parcel []byte) error {
	_, err := w.call(w.ctx, w.peers[to], &protocol.Reason{Attempt: w.attempt, Op: &protocol.Reason_Deliver{Deliver: parcel}})
	return err
}

func (w *worker) serveDelivery(parcel []byte) error {
	share, err := w.filledShare()
	if err != nil {
		return err
	}
	return share.Receive(parcel)
}

// conquer makes one pass over the buckets.
func (w *worker) conquer() error {
	share, err := w.filledShare()
	if err != nil {
		return err
	}
	var guests []rules.Triple
	w.update(func() { guests, w.arrived = w.arrived, nil })
	reported := share.Effort
	report := func() error {
		e := share.Effort
		w.update(func() {
			total := w.reply.Effort
			total.Read += e.Read - reported.Read
			total.Derived += e.Derived - reported.Derived
			total.Swapped += e.Swapped - reported.Swapped
			total.Peak, w.reply.Drawn, w.reply.Incomplete = e.Peak, e.Sent, e.Incomplete
		})
		reported = e
		return w.ctx.Err()
	}
	return cmp.Or(share.Conquer(guests, report), report())
}

// addToPool has a triple roam, if there is room. It meets those that are here first.
func (w *worker) addToPool(key uint32, t rules.Triple) {
	w.update(func() {
		if sizeOf(t) <= maxItemBytes && max(len(w.pool.Items), len(w.arrived)) < maxPool {
			t = t.Clone()
			w.pool.Items, w.arrived = append(w.pool.Items, item{Key: key, Value: t}), append(w.arrived, t)
		}
	})
}

// swap sends items on their way, and joins those that have come.
func (w *worker) swap() error {
	if _, err := w.filledShare(); err != nil {
		return err
	}
	var parcels []route.Parcel[rules.Triple]
	w.update(func() { parcels = w.pool.Send(min(maxParcel, (len(w.pool.Items)+1)/2)) })
	for _, parcel := range parcels {
		if err := w.trade(parcel); err != nil {
			return err
		}
	}
	return w.conquer()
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
		reply.Yes = w.share != nil && max(len(w.pool.Items), len(w.arrived)) <= maxPool
		if reply.Yes {
			back, w.arrived = w.pool.Receive(int(swap.GetFrom()), items), append(w.arrived, triples...)
		}
	})
	reply.Swap = w.packItems(back)
	return reply, nil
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
