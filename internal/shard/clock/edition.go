package clock

import (
	"encoding/binary"

	"github.com/triplemesh/triplemesh/internal/storage/store"
)

const editionRecord = "edition"

func (c *Clock) loadEdition() error {
	value, err := c.store.Record(editionRecord)
	if len(value) == 8 {
		c.edition.Store(binary.BigEndian.Uint64(value))
	}
	return err
}

// Edition returns the highest edition of the charter that the node has heard of. Every reply carries it.
func (c *Clock) Edition() uint64 { return c.edition.Load() }

// HearEdition raises that. The store's next sync keeps it through restarts.
func (c *Clock) HearEdition(edition uint64) error {
	if edition <= c.edition.Load() {
		return nil
	}
	if err := c.Check(edition); err != nil {
		return err
	}
	c.saving.Lock()
	defer c.saving.Unlock()
	if edition <= c.edition.Load() {
		return nil
	}
	err := c.store.SetRecords(store.Record{Name: editionRecord, Value: binary.BigEndian.AppendUint64(nil, edition)})
	if err == nil {
		c.edition.Store(edition)
	}
	return err
}
