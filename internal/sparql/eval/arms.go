package eval

import (
	"cmp"
	"slices"

	"github.com/triplemesh/triplemesh/internal/sparql/column"
	"github.com/triplemesh/triplemesh/internal/sparql/plan"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
)

// armJoiner joins a star's rows with every choice of one object for each arm. It must be flushed.
type armJoiner struct {
	star      *star
	rows      column.Batch
	bySubject *index
	slots     []plan.Slot

	// objects holds, for each arm, the IDs of the subject in hand, and places says which of them are chosen.
	objects [][]column.ID
	places  []int
	// The results so far are the rows in left, each with the IDs in chosen. All those are of one dictionary.
	left       []int32
	chosen     [][]column.ID
	dictionary *column.Dictionary
}

func newArmJoiner(s *star, rows column.Batch, bySubject *index) *armJoiner {
	arms := len(s.step.Arms)
	j := &armJoiner{
		star: s, rows: rows, bySubject: bySubject,
		slots: make([]plan.Slot, arms), objects: make([][]column.ID, arms), places: make([]int, arms), chosen: make([][]column.ID, arms),
	}
	firsts := make([]column.ID, arms)
	for i, arm := range s.step.Arms {
		j.slots[i], j.objects[i] = arm.O.Slot, firsts[i:i:i+1]
	}
	return j
}

// combine takes all the quads of some subjects, each subject's together.
func (j *armJoiner) combine(quads column.Batch) error {
	if quads.Rows == 0 {
		return nil
	}
	predicates, objects, arms := quads.Columns[source.Predicate], quads.Columns[source.Object], j.star.step.Arms
	if objects.Dictionary != j.dictionary {
		if err := j.flush(); err != nil {
			return err
		}
		j.dictionary = objects.Dictionary
	}
	numbers, arm := j.bySubject.keys.Find(markedColumns(quads, subjectBound)), 0
	for row, number := range numbers {
		for tries := 0; predicates.Term(row) != arms[arm].P.Term && tries < len(arms); tries++ {
			arm = (arm + 1) % len(arms)
		}
		j.objects[arm] = append(j.objects[arm], objects.IDs[row])
		if row+1 < len(numbers) && numbers[row+1] == number {
			continue
		}
		if err := j.addChoices(j.bySubject.rowsOf(number)); err != nil {
			return err
		}
		for i := range j.objects {
			j.objects[i] = j.objects[i][:0]
		}
	}
	return nil
}

func (j *armJoiner) addChoices(rows []int32) error {
	for i, objects := range j.objects {
		if len(objects) == 0 {
			return nil
		}
		if len(objects) > 1 && j.star.step.Arms[0].Graph.Merged() {
			// A triple counts once, however many of the graphs hold it.
			slices.SortFunc(objects, func(a, b column.ID) int { return cmp.Compare(j.dictionary.Term(a), j.dictionary.Term(b)) })
			j.objects[i] = slices.CompactFunc(objects, func(a, b column.ID) bool { return j.dictionary.Term(a) == j.dictionary.Term(b) })
		}
	}
	for more := true; more; more = j.nextChoice() {
		for _, row := range rows {
			j.left = append(j.left, row)
			for i, place := range j.places {
				j.chosen[i] = append(j.chosen[i], j.objects[i][place])
			}
			if len(j.left) < j.star.out.size {
				continue
			}
			if err := j.flush(); err != nil {
				return err
			}
		}
	}
	return nil
}

// nextChoice leaves the places at the first choice when it returns false.
func (j *armJoiner) nextChoice() bool {
	for i, objects := range j.objects {
		j.places[i]++
		if j.places[i] < len(objects) {
			return true
		}
		j.places[i] = 0
	}
	return false
}

func (j *armJoiner) flush() error {
	if len(j.left) == 0 {
		return nil
	}
	if err := j.star.pipeline.x.ctx.Err(); err != nil {
		return err
	}
	columns := make([]column.Column, len(j.chosen))
	for i, ids := range j.chosen {
		columns[i], j.chosen[i] = column.Column{IDs: ids, Dictionary: j.dictionary}, nil
	}
	joined := bind(j.rows.Take(j.left), j.slots, columns)
	j.left = j.left[:0]
	return j.star.out.send(joined)
}
