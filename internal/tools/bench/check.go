package main

import (
	"context"
	"fmt"
)

// finding is the outcome of a query's first run.
type finding struct {
	rows int
	// failures says why a service has no answer.
	failures [2]error
	// fault says why our answer is wrong or could not be judged. A remark is anything else that the reader should know.
	fault, remark string
}

// check runs a query once on each service. Our answer must agree with the rival's, or else with the oracle's, if there is one.
func (p pair) check(ctx context.Context, q query, oracle answerer) (f finding) {
	if !p.hasRival() && oracle == nil {
		f.rows, f.failures[0] = p[0].countRows(ctx, q)
		return f
	}
	var answers [2]answer
	for i, e := range p.present() {
		answers[i], f.failures[i] = e.answer(ctx, q)
	}
	if f.failures[0] != nil {
		return f
	}
	ours, theirs, rivalAnswered := answers[0], answers[1], p.hasRival() && f.failures[1] == nil
	f.rows = len(ours.rows)
	l, err := latitudeOf(q)
	switch {
	case err != nil:
	case oracle == nil && !rivalAnswered:
		f.remark = "the answer is unchecked"
	case oracle == nil:
		f.fault, err = l.wrongness(ctx, ours, theirs, p[1].answer)
	case !rivalAnswered:
		f.fault, _, err = l.arbitrate(ctx, oracle, ours, nil)
	case l.mismatch(ours, theirs) != "":
		var departure string
		f.fault, departure, err = l.arbitrate(ctx, oracle, ours, &theirs)
		if departure != "" {
			f.remark = fmt.Sprintf("%s departs from the oracle: %s", p[1].name, departure)
		}
	}
	if err != nil {
		f.fault = "the answer could not be checked: " + err.Error()
	}
	return f
}

// arbitrate says what the oracle finds wrong with our answer, and with the rival's unless that is nil.
func (l latitude) arbitrate(ctx context.Context, oracle answerer, ours answer, theirs *answer) (fault, departure string, err error) {
	want, err := oracle(ctx, l.query)
	if err != nil {
		return "", "", err
	}
	fault, err = l.wrongness(ctx, ours, want, oracle)
	if fault != "" {
		fault = "it differs from the oracle: " + fault
	}
	if err == nil && theirs != nil {
		departure, err = l.wrongness(ctx, *theirs, want, oracle)
	}
	return fault, departure, err
}
