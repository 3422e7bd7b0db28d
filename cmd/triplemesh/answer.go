package main

import (
	"io"
	"strings"

	"github.com/triplemesh/triplemesh/internal/api/client"
)

// printAnswer prints and closes an answer, and then says how it falls short and how it was found.
func (a *app) printAnswer(answer *client.Answer) error {
	defer answer.Close()
	if err := a.copyAnswer(answer); err != nil {
		return err
	}
	a.warn(answer.Warnings()...)
	a.warn(answer.Stale())
	a.sayPlan(answer.Plan)
	return nil
}

// copyAnswer shows how an answer grows if it goes to a file.
func (a *app) copyAnswer(answer io.Reader) error {
	if stdoutIsFile() {
		meter := a.startMeter()
		defer meter.stop()
		answer = meter.showReading("receiving", answer)
	}
	_, err := io.Copy(a.stdout, answer)
	return err
}

func (a *app) sayPlan(plan string) {
	if plan != "" {
		a.say("%s", strings.TrimRight(plan, "\n"))
	}
}

func (a *app) warn(warnings ...string) {
	for _, warning := range warnings {
		if warning != "" {
			a.say("warning: %s", warning)
		}
	}
}
