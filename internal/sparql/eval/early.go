package eval

import (
	"errors"
	"math/bits"

	"github.com/triplemesh/triplemesh/rdf"
)

// This file holds what a bulk scan does before its rows come.

// earlyTableBytes bounds a table that is built early. Only a pattern that looks to take at most half of it is tried.
const earlyTableBytes = 32 << 20

// earlyTable belongs to its cursor's goroutine until that has ended.
type earlyTable struct {
	*table
	cursor *aheadCursor
}

// startFollowing is for a scan that reads in bulk. As the plan's guesses have held so far, the next bulk scan starts its read too.
func (s *scan) startFollowing() {
	s.begun = true
	next := s.following
	if next == nil || next.begun || !s.x.mayReadAhead() {
		return
	}
	cursor := next.newAheadCursor(next.request())
	next.begun = true
	if next.suitsEarlyTable() {
		next.fillEarly(cursor)
	} else {
		next.early = cursor
	}
	cursor.start()
}

func (s *scan) suitsEarlyTable() bool {
	step := s.step
	return s.x.config.Strategy == Auto && step.Joined&s.columns != 0 && !step.RepeatsTriples() &&
		step.Size.Quads <= maxQuadsPerKey*step.LookUps && step.Size.Quads*tableQuadBytes <= min(earlyTableBytes/2, s.x.config.Budget.spare())
}

// fillEarly has a cursor put its quads in a table, and index them by the positions that the plan joins on.
func (s *scan) fillEarly(cursor *aheadCursor) {
	bound := s.step.Joined & s.columns
	var keyColumns uint64
	for rest := bound; rest != 0; rest &= rest - 1 {
		keyColumns |= 1 << bits.OnesCount64(s.columns&(1<<firstPosition(rest)-1))
	}
	t, columns := s.newTable(bound), s.columns
	t.budget = NewBudget(earlyTableBytes, nil)
	s.filling = &earlyTable{t, cursor}
	cursor.consume = func(quads []rdf.Quad) (err error) {
		if len(quads) > 0 {
			return t.addQuads(quads, nil, columns)
		}
		_, err = t.indexOn(keyColumns)
		return err
	}
}

// takeEarlyTable waits for the table, and makes it the scan's if memory allows.
func (s *scan) takeEarlyTable() error {
	t := s.filling
	s.filling = nil
	s.startFollowing()
	_, err := t.cursor.Next(s.x.ctx)
	t.cursor.stop()
	if err != nil && !errors.Is(err, ErrMemory) {
		return err
	}
	bytes := t.held
	t.account = s.x.newAccount()
	if err != nil || int64(bytes) > s.x.config.Budget.spare() || t.take(bytes) != nil {
		t.release()
		// One that only passed earlyTableBytes may still fit the query's budget.
		s.tooLarge = err == nil
		return nil
	}
	s.cost.used("hash join")
	s.table = t.table
	return nil
}
