package eval

import (
	"slices"
	"sync"

	"github.com/triplemesh/triplemesh/internal/sparql/column"
	"github.com/triplemesh/triplemesh/internal/sparql/plan"
	"github.com/triplemesh/triplemesh/rdf"
)

// tags returns a column that numbers the rows of a batch. A tag is a term of three
// bytes, so it passes through tables, sorts and files like any other.
func tags(rows int) column.Column {
	if rows <= maxBatchSize {
		return fullTags().Slice(0, rows)
	}
	return wideTags().Slice(0, rows)
}

var (
	fullTags = sync.OnceValue(func() column.Column { return makeTags(maxBatchSize) })
	wideTags = sync.OnceValue(func() column.Column { return makeTags(wideBatches * maxBatchSize) })
)

func makeTags(rows int) column.Column {
	const tagBytes = 3
	text := make([]byte, 0, tagBytes*rows)
	for i := range rows {
		text = append(text, byte(i>>16), byte(i>>8), byte(i))
	}
	c := column.Column{IDs: make([]column.ID, rows), Dictionary: column.NewDictionary(rows)}
	all := rdf.Term(text)
	for i := range c.IDs {
		c.IDs[i] = c.Dictionary.Add(all[tagBytes*i : tagBytes*(i+1)])
	}
	return c
}

func tagAt(c column.Column, row int) int {
	tag := c.Term(row)
	return int(tag[0])<<16 | int(tag[1])<<8 | int(tag[2])
}

// seedsFor makes the input of a nested pipeline: a row for each distinct value that a batch has in
// some slots, which it holds in others and is numbered in tag. It also returns each row's seed.
func (p *pipeline) seedsFor(b column.Batch, from, to []plan.Slot) (seeds column.Batch, numbers []int32) {
	distinct := column.NewKeySet(len(from), true)
	numbers = distinct.Add(b.Project(from))
	seeds = p.unboundRows(distinct.Len())
	seeds.Columns[p.tag] = tags(seeds.Rows)
	for i, slot := range to {
		if !b.Columns[from[i]].Absent() {
			seeds.Columns[slot] = distinct.Column(i)
		}
	}
	return seeds, numbers
}

// withTag returns the slots after that of the seed's number, if there is one.
func (p *pipeline) withTag(slots []plan.Slot) []plan.Slot {
	if p.tag == plan.NoSlot {
		return slots
	}
	return slices.Concat([]plan.Slot{p.tag}, slots)
}

func (p *pipeline) seedNumber(b column.Batch, row int) int {
	if p.tag == plan.NoSlot {
		return 0
	}
	return tagAt(b.Columns[p.tag], row)
}
