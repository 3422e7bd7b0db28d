package main

import (
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"
)

// report prints Markdown tables: those of queries as they come, and the targets at the end.
type report struct {
	out            io.Writer
	targets, notes []string
	faults         []string
}

// figure gives three significant digits, or more for a whole number.
func figure(x float64) string {
	if x == 0 {
		return "0"
	}
	return strconv.FormatFloat(x, 'f', max(0, 2-int(math.Floor(math.Log10(math.Abs(x))))), 64)
}

// note adds a remark to the end of the report.
func (r *report) note(format string, args ...any) {
	r.notes = append(r.notes, fmt.Sprintf(format, args...))
}

// fault makes the run end in failure, after all has been measured.
func (r *report) fault(format string, args ...any) {
	r.faults = append(r.faults, fmt.Sprintf(format, args...))
}

func (r *report) printRow(cells ...string) {
	fmt.Fprintf(r.out, "| %s |\n", strings.Join(cells, " | "))
}

// printHead starts a table of a name and some figures.
func (r *report) printHead(cells ...string) {
	fmt.Fprintln(r.out)
	r.printRow(cells...)
	fmt.Fprintf(r.out, "| --- |%s\n", strings.Repeat(" --: |", len(cells)-1))
}

func (r *report) printTimings(title string, p pair, timings []timing) {
	head := []string{title, "rows", p[0].name + ", ms", "its CPU, ms"}
	if p.hasRival() {
		head = append(head, p[1].name+", ms", "ratio")
	}
	r.printHead(head...)
	for _, t := range timings {
		mean := t.mean()
		cells := []string{
			t.name, t.lapses[0].or(strconv.Itoa(t.rows / t.instances)),
			t.lapses[0].or(figure(mean[0])), t.lapses[0].or(figure(t.cpu[0] / float64(t.instances))),
		}
		if p.hasRival() {
			cells = append(cells, t.lapses[1].or(figure(mean[1])), t.ratioCell())
		}
		r.printRow(cells...)
	}
}

// plain notes a figure that has no target.
func (r *report) plain(what string, value float64, unit string) {
	r.targets = append(r.targets, fmt.Sprintf("| %s | %s %s | | |", what, figure(value), unit))
}

// unmeasured keeps the line of a target that this run cannot measure.
func (r *report) unmeasured(what, why string) {
	r.targets = append(r.targets, fmt.Sprintf("| %s | not measured: %s | | |", what, why))
}

func (r *report) target(what, measured, wanted string, met bool) {
	verdict := "met"
	if !met {
		verdict = "**missed**"
	}
	r.targets = append(r.targets, fmt.Sprintf("| %s | %s | %s | %s |", what, measured, wanted, verdict))
}

// atMost notes a figure that has an upper bound.
func (r *report) atMost(what string, value, bound float64, unit string) {
	r.target(what, figure(value)+" "+unit, fmt.Sprintf("at most %g", bound), value <= bound)
}

// ratioAtMost notes a pair of figures whose ratio has an upper bound.
func (r *report) ratioAtMost(what string, t times, unit string, bound float64) {
	r.target(what, t.describe(unit), fmt.Sprintf("at most %g", bound), t.ratio() <= bound)
}

// finish prints the targets. A wrong or missing answer is an error; a missed target is not.
func (r *report) finish() error {
	if len(r.targets) > 0 {
		fmt.Fprintf(r.out, "\n| what | measured | target | |\n| --- | --- | --- | --- |\n%s\n", strings.Join(r.targets, "\n"))
	}
	for _, note := range r.notes {
		fmt.Fprintf(r.out, "\n%s\n", note)
	}
	if len(r.faults) > 0 {
		return fmt.Errorf("answers are wrong or missing:\n%s", strings.Join(r.faults, "\n"))
	}
	return nil
}
