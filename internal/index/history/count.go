package history

import (
	"context"
	"encoding/binary"
	"errors"

	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
)

// CountProgram is the program of a Read that counts what one commit has changed. No protobuf message starts so.
const CountProgram = "\x07history-count"

// countBytes is the size of that program's output: the keys added, and then those removed.
const countBytes = 16

// Count returns how many quads the commit at a session's stamp has added and removed, among some keys of one ordering.
func Count(ctx context.Context, at *shard.Session, among []region.Set) (added, removed uint64, err error) {
	for cursor := at.Read([]byte(CountProgram), nil, among...); ; {
		outputs, err := cursor.Next(ctx)
		if len(outputs) == 0 {
			return added, removed, err
		}
		for _, output := range outputs {
			if len(output) != countBytes {
				return 0, 0, errors.New("a holder's count of a commit is malformed")
			}
			added, removed = added+binary.BigEndian.Uint64(output), removed+binary.BigEndian.Uint64(output[countBytes/2:])
		}
	}
}

// CompileCount returns the holder's side of Count.
func CompileCount([]byte) (shard.Program, error) {
	return func(r *shard.Reading) error {
		if r.At == 0 {
			return errors.New("the read names no commit to count")
		}
		var added, removed uint64
		r.ScanChanges(r.At-1, func(c *store.Chain) {
			switch was, is := c.At(r.At-1).Live(), c.At(r.At).Live(); {
			case is && !was:
				added++
			case was && !is:
				removed++
			}
		})
		r.Output = binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, added), removed)
		return nil
	}, nil
}
