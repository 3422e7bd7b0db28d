package column

import "slices"

// Collector joins batches of one width end to end. It copies the terms that the rows use, so it
// keeps nothing else of them in memory. The zero value is ready to use.
type Collector struct {
	// Shares lets a column keep its dictionary, uncounted, for as long as every batch has the same one.
	Shares bool

	batch   Batch
	columns []*collected
	text    textStore
}

// collected is the state of a column that has a dictionary of its own.
type collected struct{ copies Memo }

// Rows returns how many have been collected.
func (c *Collector) Rows() int { return c.batch.Rows }

// Batch returns the rows so far. Later additions leave it as it is.
func (c *Collector) Batch() Batch {
	b := c.batch
	b.Columns = slices.Clone(b.Columns)
	return b
}

// Bytes returns the memory held.
func (c *Collector) Bytes() int64 {
	bytes := c.text.bytes + 8*int64(cap(c.batch.Weights))
	for i, column := range c.batch.Columns {
		bytes += idBytes * int64(cap(column.IDs))
		if own := c.columns[i]; own != nil {
			bytes += termBytes*int64(cap(column.Dictionary.terms)) + own.copies.Bytes()
		}
	}
	return bytes
}

// Add appends a batch's rows.
func (c *Collector) Add(b Batch) {
	if b.Rows == 0 {
		return
	}
	if c.batch.Rows == 0 {
		c.batch.Columns, c.columns = make([]Column, len(b.Columns)), make([]*collected, len(b.Columns))
	}
	for i, more := range b.Columns {
		c.addColumn(i, more, b.Rows)
	}
	if b.Weights != nil || c.batch.Weights != nil {
		for len(c.batch.Weights) < c.batch.Rows {
			c.batch.Weights = append(c.batch.Weights, 1)
		}
		for row := range b.Rows {
			c.batch.Weights = append(c.batch.Weights, b.Weight(row))
		}
	}
	c.batch.Rows += b.Rows
}

func (c *Collector) addColumn(i int, more Column, rows int) {
	column := &c.batch.Columns[i]
	if more.Absent() {
		if !column.Absent() {
			column.IDs = append(column.IDs, make([]ID, rows)...)
		}
		return
	}
	if column.Absent() {
		*column = Column{make([]ID, c.batch.Rows, c.batch.Rows+rows), more.Dictionary}
	}
	if c.Shares && column.Dictionary == more.Dictionary {
		column.IDs = append(column.IDs, more.IDs...)
		return
	}
	if c.columns[i] == nil {
		shared := *column
		c.columns[i], column.Dictionary = new(collected), NewDictionary(min(rows, more.Dictionary.Len()))
		column.IDs = c.copyTerms(i, shared)
	}
	column.IDs = append(column.IDs, c.copyTerms(i, more)...)
}

// copyTerms returns the IDs that a column's terms have in the dictionary of column i.
func (c *Collector) copyTerms(i int, from Column) []ID {
	own := c.batch.Columns[i].Dictionary
	return c.columns[i].copies.Map(from, func(ids []ID, copies []ID) {
		for j, id := range ids {
			copies[j] = own.Add(c.text.copyOf(from.Dictionary.terms[id]))
		}
	})
}
