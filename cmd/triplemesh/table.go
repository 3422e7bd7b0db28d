package main

import (
	"bufio"
	"cmp"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
)

// table prints a list in aligned columns.
type table struct {
	out     *bufio.Writer
	columns *tabwriter.Writer
}

func newTable(out io.Writer, firstRow ...string) table {
	buffered := bufio.NewWriter(out)
	t := table{buffered, tabwriter.NewWriter(buffered, 0, 0, 2, ' ', 0)}
	t.add(firstRow...)
	return t
}

// add with no cells leaves a blank line, after which the columns start afresh.
func (t table) add(cells ...string) { fmt.Fprintln(t.columns, strings.Join(cells, "\t")) }

func (t table) flush() error { return cmp.Or(t.columns.Flush(), t.out.Flush()) }
