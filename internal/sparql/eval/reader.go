package eval

import (
	"github.com/triplemesh/triplemesh/internal/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// read passes every batch of a cursor to each. If the graphs are merged, it passes each triple once.
func (x *Execution) read(cursor source.Cursor, merged bool, each func([]rdf.Quad) error) error {
	seen := tripleSet{account: x.newAccount()}
	defer seen.release()
	var fresh []rdf.Quad
	for {
		if err := x.ctx.Err(); err != nil {
			return err
		}
		quads, err := cursor.Next(x.ctx)
		if err != nil || len(quads) == 0 {
			return err
		}
		if merged {
			if fresh, err = seen.keepNew(fresh[:0], quads); err != nil {
				return err
			}
			quads = fresh
		}
		if err := each(quads); err != nil {
			return err
		}
	}
}
