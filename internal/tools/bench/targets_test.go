package main

import (
	"io"
	"strings"
	"testing"
)

func expectTargets(t *testing.T, r report, endings ...string) {
	t.Helper()
	if len(r.targets) != len(endings) {
		t.Fatalf("the targets are %q", r.targets)
	}
	for i, ending := range endings {
		if !strings.HasSuffix(r.targets[i], ending) {
			t.Errorf("%s\nshould end with\n%s", r.targets[i], ending)
		}
	}
}

func TestSparqloscopeTargets(t *testing.T) {
	var r report
	r.sparqloscopeTargets("title", []timing{
		{name: "minus-join-a", instances: 1, times: times{80, 20}},
		{name: "path-join-b", instances: 1, times: times{5, 0.45}},
		{name: "result-size-xlarge", instances: 1, times: times{1, 1000}},
		{name: "strlen", instances: 1, times: times{1, 10000}, lapses: [2]lapse{answered, failed}},
	})
	expectTargets(t, r,
		"| 6.67 (20.0 against 3.00 ms); without 1 of 3 that the rival failed | at most 0.5 | **missed** |",
		"| 4.00 (80.0 against 20.0 ms) | at most 1 | **missed** |",
		": minus-join-a | 4.00 (80.0 against 20.0 ms); without 1 of 4 that the rival failed | at most 5 | met |")
}

func TestATargetIsMissedWithoutAnAnswer(t *testing.T) {
	var r report
	r.summary("title", []timing{{instances: 1, times: times{10, 20}, lapses: [2]lapse{timedOut, answered}}}, total, 1)
	expectTargets(t, r, "| 0.500 (10.0 against 20.0 ms); 1 of 1 unanswered, and counted at the time limit | at most 1 | **missed** |")
}

func TestGrowthNamesTheSteepestQuery(t *testing.T) {
	r := report{out: io.Discard}
	run := func(copies int, a, b float64, last lapse) sizedRun {
		return sizedRun{copies: copies, timings: []timing{
			{name: "a", times: times{1}, cpu: times{a}}, {name: "b", times: times{1}, cpu: times{b}, lapses: [2]lapse{last}},
		}}
	}
	r.growth(run(1, 20, 2, answered), run(10, 200, 28, answered))
	r.growth(run(1, 20, 2, answered), run(2, 70, 4, answered))
	r.growth(run(1, 20, 2, answered), run(10, 200, 0, timedOut))
	expectTargets(t, r,
		"| 14.0 (28.0 against 2.00 ms), by b; 2 of 2 answered at both sizes | at most 15 | met |",
		"| 3.50 (70.0 against 20.0 ms), by a; 2 of 2 answered at both sizes | at most 3 | **missed** |",
		"| 10.0 (200 against 20.0 ms), by a; 1 of 2 answered at both sizes | at most 15 | **missed** |")
}
