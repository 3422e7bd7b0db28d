// Package pushdown runs fragments of queries at the holders of shards.
//
// The reader sends a source.Fragment as the program of a Read, with the spans of the ordering that serves it. The holder
// gives each of its shards to a fragment.Executor, as the store's tables of integers. Where all of a shard's quads look
// alike to the fragment, as in a plain count, the shard's tally stands for them and no table is read. A Sieve in the program
// narrows the fragment to some subjects.
//
// The output of a part is a Page. A holder keeps nothing between calls, and a call may end before any piece of a table.
package pushdown

import (
	"errors"
	"fmt"

	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/net/level"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/sparql/fragment"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/storage/segment"
)

// Prefix starts the program of a Read that runs a fragment.
const Prefix = level.FragmentProgram

// Program returns the program of a Read that runs a fragment. Only one that is BySubject may have a sieve.
func Program(f *source.Fragment, sieve Sieve) []byte {
	return append(sieve.appendTo([]byte(Prefix)), fragment.Encode(f)...)
}

// runner serves one lane of one call.
type runner struct {
	fragment *source.Fragment
	// executor is nil until the first part, which has the call's account.
	executor *fragment.Executor
	table    table
	// sent counts the solutions so far, for the fragment's Limit.
	sent int64
}

// Compile takes what follows the Prefix.
func Compile(encoded []byte) (shard.Program, error) {
	sieve, encoded, err := cutSieve(encoded)
	if err != nil {
		return nil, err
	}
	f, err := fragment.Decode(encoded)
	if err == nil && len(sieve) > 0 && !f.BySubject {
		err = errMalformedSieve
	}
	return (&runner{fragment: f, table: table{sieve: sieve}}).run, err
}

func (r *runner) run(part *shard.Reading) (err error) {
	space := keyspace.Of(part.Region.Lo[0])
	if space == nil || !space.HoldsQuads() || space.IsSecondary() || !space.IsTrie() || r.fragment.BySubject && space.Letter != keyspace.SPO {
		return errors.New("the fragment cannot run on this ordering")
	}
	if r.executor == nil {
		executor, err := fragment.NewExecutor(r.fragment, fragment.HolderLimits, part.Account())
		if err != nil {
			return err
		}
		r.executor = executor
	}
	if q, n, known := r.fromTally(part); known && r.runAlike(part, q, n) {
		return nil
	}
	return part.Tables(func(t *segment.Table, from int) (int, error) {
		if from == t.Lo {
			r.table.reset(t, &space.Layout)
		}
		result, err := r.executor.Run(part.Context(), &r.table, from)
		if err != nil {
			return 0, fmt.Errorf("running the fragment: %w", err)
		}
		r.send(part, result)
		return result.Next, nil
	})
}

func (r *runner) send(part *shard.Reading, result fragment.Result) {
	part.Output = appendSections(part.Output, result)
	r.sent += int64(result.Rows.Rows + len(result.Quads))
	if r.fragment.Limit > 0 && r.sent >= r.fragment.Limit {
		part.Pause()
	}
}
