package outbox

import (
	"cmp"
	"errors"
	"fmt"
	"io"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/base/memory"
	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
)

// Keeper takes a queued write that the swarm has refused for good. It must have called writePatch, and
// kept the RDF Patch durably, before it returns nil. After a crash it may be given the same name again.
type Keeper func(name string, writePatch func(io.Writer) error) error

// isFinal reports whether delivering the same write again would only be refused again, so that it must not hold up the queue.
func isFinal(err error) bool {
	tooLarge := errors.Is(err, memory.ErrExhausted) && !errors.Is(err, memory.ErrCrowded)
	return fault.OutcomeOf(err) == fault.Refused &&
		(errors.Is(err, fault.ErrViolation) || errors.Is(err, fault.ErrForbidden) || errors.Is(err, source.ErrInvalid) || tooLarge)
}

// setAside hands a write to the Keeper. Without one, the write stays in the queue.
func (o *Outbox) setAside(h header, refusal error) error {
	if o.KeepRefused == nil {
		return refusal
	}
	name := fmt.Sprintf("%016x", h.ID)
	if err := o.KeepRefused(name, func(out io.Writer) error { return o.writePatch(out, h, refusal) }); err != nil {
		return fmt.Errorf("%w, and the write cannot be set aside: %w", refusal, err)
	}
	o.shards.Logger.Warn("a queued write was refused, and has been set aside", "name", name, "cause", refusal)
	return nil
}

func (o *Outbox) writePatch(out io.Writer, h header, refusal error) error {
	message, err := o.disk.Record(h.messageName())
	if err != nil {
		return err
	}
	patch, err := rdfio.NewPatchWriter(out, [2]string{"refusal", refusal.Error()}, [2]string{"message", string(message)})
	if err != nil {
		return err
	}
	// In a write a put outweighs a delete, and in a patch the later row does.
	for _, mark := range []int{deleteMark, putMark} {
		for i := range h.Chunks {
			chunk, err := o.disk.Record(h.chunkName(i))
			if err != nil {
				return err
			}
			changes, err := readChunk(chunk)
			for _, q := range changes[mark] {
				err = cmp.Or(err, patch.Write(mark == deleteMark, q))
			}
			if err != nil {
				return err
			}
		}
	}
	return patch.Commit()
}
