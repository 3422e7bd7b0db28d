package reason

import (
	"cmp"
	"math"

	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

// Conclusions are divided by subject, so in every other ordering each write of them reaches all the shards, and rewrites their segments.
// Holders therefore want few writes, while a writer, which sorts and sends all of its own, wants many. The sum of
// the two costs is least if the writers number about the square root of the workers. The others hand their conclusions over.

// writerOf returns the worker that stores another's conclusions. Each writer takes neighbours, so its subjects are one range.
func writerOf(worker, workers int) int {
	writers := int(math.Sqrt(float64(workers)))
	group := worker * writers / workers
	return (group*workers + writers - 1) / writers
}

func (w *worker) writer() int { return writerOf(w.self, len(w.peers)) }

// handOver sends the conclusions to their writer, unless that is this worker.
func (w *worker) handOver() error {
	share, err := w.filledShare()
	if err != nil || w.writer() == w.self {
		return err
	}
	defer w.closeShare()
	return share.HandOver(func(number int, parcel []byte) error {
		some := &protocol.Conclusions{From: uint32(w.self), Number: uint32(number), Parcel: parcel}
		_, err := w.call(w.ctx, w.peers[w.writer()], &protocol.Reason{Attempt: w.attempt, Op: &protocol.Reason_Conclusions{Conclusions: some}})
		return err
	})
}

func (w *worker) takeOver(some *protocol.Conclusions) error {
	share, err := w.filledShare()
	if err != nil {
		return err
	}
	return share.TakeOver(int(some.GetFrom()), int(some.GetNumber()), some.GetParcel())
}

// keep stores the conclusions in one write, since that is sorted as a whole and goes straight into segments.
func (w *worker) keep() error {
	if w.writer() != w.self {
		return nil
	}
	share, err := w.filledShare()
	if err != nil {
		return err
	}
	var stored uint64
	err = w.write(w.step.Next, func(write source.Write) error {
		defer w.closeShare()
		return share.Conclusions(func(quads []rdf.Quad) error {
			stored += uint64(len(quads))
			return cmp.Or(write.Put(w.ctx, quads), w.ctx.Err())
		})
	})
	if err == nil {
		w.update(func() { w.reply.Effort.Stored += stored })
	}
	return err
}
