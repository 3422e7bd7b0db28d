package main

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"
)

// worstRatio bounds any single query's time, as a multiple of Virtuoso's.
const worstRatio = 5

// times is the milliseconds that each of a pair took.
type times [2]float64

func (t times) ratio() float64         { return t[0] / t[1] }
func (t times) plus(other times) times { return times{t[0] + other[0], t[1] + other[1]} }
func (t times) over(n int) times       { return times{t[0] / float64(n), t[1] / float64(n)} }

func (t times) describe(unit string) string {
	return fmt.Sprintf("%s (%s against %s %s)", figure(t.ratio()), figure(t[0]), figure(t[1]), unit)
}

func milliseconds(d time.Duration) float64 { return d.Seconds() * 1000 }

// lapse is why a service gave no answer. Its time limit then stands for its time.
type lapse int

const (
	answered lapse = iota
	timedOut
	failed
)

// or returns the cell of a table that has this text if there was an answer.
func (l lapse) or(text string) string {
	return [...]string{answered: text, timedOut: "**timed out**", failed: "**failed**"}[l]
}

// timing is the outcome for the queries of one name. Times and rows are sums over its instances, and a lapse is the gravest.
type timing struct {
	name            string
	instances, rows int
	times
	cpu    times
	lapses [2]lapse
}

func (t *timing) add(other timing) {
	t.instances, t.rows = t.instances+other.instances, t.rows+other.rows
	t.times, t.cpu = t.plus(other.times), t.cpu.plus(other.cpu)
	t.lapses = [2]lapse{max(t.lapses[0], other.lapses[0]), max(t.lapses[1], other.lapses[1])}
}

func (t timing) mean() times { return t.over(t.instances) }

// ratioCell gives the ratio, or the bound on it that a time limit sets, or nothing.
func (t timing) ratioCell() string {
	switch t.lapses {
	case [2]lapse{answered, answered}:
		return figure(t.ratio())
	case [2]lapse{timedOut, answered}:
		return "over " + figure(t.ratio())
	case [2]lapse{answered, timedOut}:
		return "under " + figure(t.ratio())
	}
	return ""
}

func total(timings []timing) (sum times) {
	for _, t := range timings {
		sum = sum.plus(t.times)
	}
	return sum
}

func geometricMean(timings []timing) (mean times) {
	for i := range mean {
		for _, t := range timings {
			mean[i] += math.Log(t.mean()[i])
		}
		mean[i] = math.Exp(mean[i] / float64(len(timings)))
	}
	return mean
}

// withRatio leaves out the queries that the rival refused or failed, since any time that stood in would flatter us.
func withRatio(timings []timing) []timing {
	return slices.DeleteFunc(slices.Clone(timings), func(t timing) bool { return t.lapses[1] == failed })
}

// summary notes a target for the ratio of what sum makes of some timings. It is missed if we left any of them unanswered.
func (r *report) summary(what string, timings []timing, sum func([]timing) times, bound float64) {
	counted := withRatio(timings)
	if len(counted) == 0 {
		r.unmeasured(what, "the rival has no time for any of these queries")
		return
	}
	t, unanswered := sum(counted), 0
	for _, each := range timings {
		if each.lapses[0] != answered {
			unanswered++
		}
	}
	measured := []string{t.describe("ms")}
	if unanswered > 0 {
		measured = append(measured, fmt.Sprintf("%d of %d unanswered, and counted at the time limit", unanswered, len(timings)))
	}
	if len(counted) < len(timings) {
		measured = append(measured, fmt.Sprintf("without %d of %d that the rival failed", len(timings)-len(counted), len(timings)))
	}
	r.target(what, strings.Join(measured, "; "), fmt.Sprintf("at most %g", bound), unanswered == 0 && t.ratio() <= bound)
}

// worstQuery notes the highest ratio of any query, with a time under floor counted as floor.
func (r *report) worstQuery(what string, timings []timing, floor time.Duration) {
	floored := func(t timing) times {
		return times{max(t.mean()[0], milliseconds(floor)), max(t.mean()[1], milliseconds(floor))}
	}
	var worst timing
	if counted := withRatio(timings); len(counted) > 0 {
		worst = slices.MaxFunc(counted, func(a, b timing) int { return cmp.Compare(floored(a).ratio(), floored(b).ratio()) })
		what += ": " + worst.name
	}
	r.summary(what, timings, func([]timing) times { return floored(worst) }, worstRatio)
}
