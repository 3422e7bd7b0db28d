package main

import (
	"fmt"
	"time"
)

// growthAllowance is how much faster than the data a query's CPU time may grow.
const growthAllowance = 1.5

// sizedRun is a workload's outcome on some copies of the data. Its load is 0 if the store was kept.
type sizedRun struct {
	copies  int
	load    time.Duration
	timings []timing
}

// growth prints how each query's times grow between two runs of the same queries, and notes the largest growth in CPU time.
func (r *report) growth(small, large sizedRun) {
	span := fmt.Sprintf("from %d to %s", small.copies, nameCopies(large.copies))
	r.printHead("growth "+span, "ms before", "ms after", "growth", "CPU ms before", "CPU ms after", "CPU growth")
	var steepest times
	steepestName, unanswered := "", 0
	for i, after := range large.timings {
		before := small.timings[i]
		wall, cpu := times{after.times[0], before.times[0]}, times{after.cpu[0], before.cpu[0]}
		cells := func(t times) []string {
			grown := ""
			if max(before.lapses[0], after.lapses[0]) == answered {
				grown = figure(t.ratio())
			}
			return []string{before.lapses[0].or(figure(t[1])), after.lapses[0].or(figure(t[0])), grown}
		}
		r.printRow(append(append([]string{after.name}, cells(wall)...), cells(cpu)...)...)
		switch {
		case max(before.lapses[0], after.lapses[0]) != answered:
			unanswered++
		case steepestName == "" || cpu.ratio() > steepest.ratio():
			steepestName, steepest = after.name, cpu
		}
	}
	measured := fmt.Sprintf("%d of %d answered at both sizes", len(large.timings)-unanswered, len(large.timings))
	if steepestName != "" {
		measured = fmt.Sprintf("%s, by %s; %s", steepest.describe("ms"), steepestName, measured)
	}
	bound := growthAllowance * float64(large.copies) / float64(small.copies)
	r.target("largest growth in CPU time "+span, measured, fmt.Sprintf("at most %.4g", bound), unanswered == 0 && steepest.ratio() <= bound)
	if small.load > 0 && large.load > 0 {
		r.plain("growth in load time "+span, large.load.Seconds()/small.load.Seconds(), "times")
	}
}
