package eval

import (
	"github.com/triplemesh/triplemesh/internal/base/memory"
	"github.com/triplemesh/triplemesh/internal/sparql/column"
	"github.com/triplemesh/triplemesh/internal/sparql/expr"
)

const (
	// minTopSlack is the fewest rows gathered beyond the top before the rest are dropped.
	minTopSlack = 64
	// rankingBytes is about what ranking takes for each row, and keyRankBytes what more it takes for each key.
	rankingBytes, keyRankBytes = 48, 8
	// mergedRuns is how many runs of one size are merged into a larger one.
	mergedRuns = 16
)

// sorter sorts rows, and keeps the order of those that tie. What does not fit in memory goes to files
// in sorted runs, which it merges. If only the top rows are needed, it trims to those from time to
// time, and turns away the rows that come after the last of them. It must be finished or reset.
type sorter struct {
	ordering
	cost *cost
	top  int64

	rows column.Collector
	held memory.Holding
	// runs are in the order of the input.
	runs []sortedRun
	// cutoff, unless nil, is the keys of the last of the top rows so far. seen counts the rows that have come.
	cutoff []expr.Key
	seen   int
}

type sortedRun struct {
	*batchFile
	// level counts the merges that made it.
	level int
}

func (x *Execution) newSorter(keys []int, descending []bool, top int64, c *cost) *sorter {
	return &sorter{ordering: ordering{x, keys, descending}, cost: c, top: top, held: x.newHolding()}
}

func (s *sorter) add(b column.Batch) error {
	for from := 0; from < b.Rows; {
		to := b.Rows
		if s.top > 0 {
			// The first rows come in small pieces, so that there is soon a cutoff for the rest.
			to = min(to, from+max(s.seen, s.x.scaled(minTopSlack)))
		}
		if err := s.store(s.beforeCutoff(b.Slice(from, to))); err != nil {
			return err
		}
		s.seen, from = s.seen+to-from, to
	}
	return nil
}

func (s *sorter) beforeCutoff(b column.Batch) column.Batch {
	if s.cutoff == nil {
		return b
	}
	keys := make([]expr.Key, len(s.keys))
	return b.Where(func(row int) bool {
		// The first key mostly decides, and then the others need no parsing.
		s.loadKeys(keys[:1], b, row)
		if order := keys[0].CompareValue(&s.cutoff[0]); order != 0 {
			return order < 0 != s.descending[0]
		}
		s.loadKeys(keys, b, row)
		return expr.CompareKeys(keys, s.cutoff, s.descending) < 0
	})
}

func (s *sorter) store(b column.Batch) error {
	if b.Rows == 0 {
		return nil
	}
	s.rows.Add(b)
	if extra := int64(s.rows.Rows()) - s.top; s.top > 0 && extra >= max(s.top, int64(s.x.scaled(minTopSlack))) {
		if err := s.trim(); err != nil {
			return err
		}
	}
	bytes := s.rows.Bytes() + int64(s.rows.Rows()*(rankingBytes+keyRankBytes*len(s.keys)))
	if s.x.shouldSpill(&s.held, bytes) {
		return s.spill()
	}
	return s.held.Resize(s.x.ctx, bytes)
}

func (s *sorter) trim() error {
	s.x.took(PathTopRows, nil)
	var top column.Collector
	err := s.emitSorted(func(b column.Batch) error {
		top.Add(b)
		return nil
	})
	if err != nil {
		return err
	}
	s.rows, s.cutoff = top, make([]expr.Key, len(s.keys))
	s.loadKeys(s.cutoff, top.Batch(), top.Rows()-1)
	return nil
}

// emitSorted passes on those rows in memory that are needed, and drops them all.
func (s *sorter) emitSorted(emit sink) error {
	rows := s.rows.Batch()
	s.rows = column.Collector{}
	ranking, err := s.rank(rows)
	if s.top > 0 && int64(len(ranking)) > s.top {
		ranking = ranking[:s.top]
	}
	for from := 0; from < len(ranking) && err == nil; from += s.x.config.BatchSize {
		err = emit(rows.Take(ranking[from:min(from+s.x.config.BatchSize, len(ranking))]))
	}
	return err
}

func (s *sorter) spill() error {
	s.x.took(PathSpilledSort, s.cost)
	run := sortedRun{batchFile: s.x.newBatchFile()}
	s.runs = append(s.runs, run)
	if err := s.emitSorted(run.write); err != nil {
		return err
	}
	s.held.Release()
	for first := len(s.runs) - mergedRuns; first >= 0 && s.runs[first].level == run.level; first = len(s.runs) - mergedRuns {
		s.x.took(PathMergedRuns, nil)
		run = sortedRun{s.x.newBatchFile(), run.level + 1}
		err := s.merge(s.runs[first:], run.write)
		closeRuns(s.runs[first:])
		s.runs = append(s.runs[:first], run)
		if err != nil {
			return err
		}
	}
	return nil
}

// finish passes on the rows in order, and leaves the sorter empty.
func (s *sorter) finish(emit sink) error {
	defer s.reset()
	if len(s.runs) == 0 {
		return s.emitSorted(emit)
	}
	if err := s.spill(); err != nil {
		return err
	}
	return s.merge(s.runs, emit)
}

func (s *sorter) reset() {
	closeRuns(s.runs)
	s.held.Release()
	s.rows, s.runs, s.cutoff, s.seen = column.Collector{}, nil, nil, 0
}

func closeRuns(runs []sortedRun) {
	for _, run := range runs {
		run.close()
	}
}
