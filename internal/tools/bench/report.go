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
	disagreements  []string
}

// figure gives three significant digits, or more for a whole number.
func figure(x float64) string {
	if x == 0 {
		return "0"
	}
	return strconv.FormatFloat(x, 'f', max(0, 2-int(math.Floor(math.Log10(math.Abs(x))))), 64)
}

func (r *report) printTimings(title string, p pair, timings []timing) {
	fmt.Fprintf(r.out, "\n| %s | rows | %s, ms | %s, ms | ratio |\n| --- | --: | --: | --: | --: |\n", title, p[0].name, p[1].name)
	for _, t := range timings {
		mean := t.mean()
		fmt.Fprintf(r.out, "| %s | %d | %s | %s | %s |\n", t.name, t.rows/t.instances, figure(mean[0]), figure(mean[1]), figure(t.ratio()))
	}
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
	measured := fmt.Sprintf("%s (%s against %s %s)", figure(t.ratio()), figure(t[0]), figure(t[1]), unit)
	r.target(what, measured, fmt.Sprintf("at most %g", bound), t.ratio() <= bound)
}

// finish prints the targets. Answers that differ are an error; a missed target is not.
func (r *report) finish() error {
	if len(r.targets) > 0 {
		fmt.Fprintf(r.out, "\n| what | measured | target | |\n| --- | --- | --- | --- |\n%s\n", strings.Join(r.targets, "\n"))
	}
	for _, note := range r.notes {
		fmt.Fprintf(r.out, "\n%s\n", note)
	}
	if len(r.disagreements) > 0 {
		return fmt.Errorf("answers differ:\n%s", strings.Join(r.disagreements, "\n"))
	}
	return nil
}
