package httpapi

import (
	"sync"
	"time"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/internal/sparql/bulk"
)

const (
	progressPause = 200 * time.Millisecond
	// maxProblems bounds the skipped statements that a plain JSON result locates.
	maxProblems = 1000
	// maxOmissions bounds the notices of what JSON-LD ignores, which many documents would repeat.
	maxOmissions = 100
)

// reporter tells the client of a write how it goes: as it happens if
// the client accepts NDJSON, and otherwise in one result. Its methods may be
// called from any goroutine, and it owns the response until stop.
type reporter struct {
	x         *exchange
	streaming bool
	stop      func()

	// mu is never held while waiting for the client, which must not hold up a commit.
	mu       sync.Mutex
	progress api.Progress

	// sending guards the response and the rest.
	sending  sync.Mutex
	skips    int64
	problems []string
	warnings []string
}

func startReporter(x *exchange) *reporter {
	r := &reporter{x: x, streaming: x.accepts(api.TypeNDJSON), stop: func() {}}
	r.progress.Phase = api.PhaseGather
	if r.streaming {
		x.setType(api.TypeNDJSON)
		x.header().Set("X-Accel-Buffering", "no")
		x.lastWords = func(failure *api.Error) []byte { return jsonLine(api.Report{Error: failure}) }
		r.stop = every(progressPause, r.sendProgress)
	}
	return r
}

// sendProgress, like skipped, drops the error of writing: it also cancels the request.
func (r *reporter) sendProgress() {
	if r.x.halfDuplex && !r.x.bodyRead.Load() {
		return
	}
	r.mu.Lock()
	progress := r.progress
	r.mu.Unlock()
	r.sending.Lock()
	defer r.sending.Unlock()
	_, _ = r.x.Write(jsonLine(api.Report{Progress: &progress}))
	_ = r.x.flush()
}

func (r *reporter) options() bulk.Options {
	return bulk.Options{Message: r.x.message(), Gathered: r.gathered, Delivered: r.delivered}
}

func (r *reporter) gathered(quads int64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.progress.Done = quads
}

func (r *reporter) delivered(done, total int64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.progress = api.Progress{Phase: api.PhaseDeliver, Done: done, Total: total}
}

// watch has a parser report what it leaves out.
func (r *reporter) watch(options *rdfio.Options) {
	options.OnSkip, options.OnIgnore = r.skipped, r.omitted
}

func (r *reporter) omitted(omission *rdfio.SyntaxError) {
	r.sending.Lock()
	defer r.sending.Unlock()
	if len(r.warnings) < maxOmissions {
		r.warnings = append(r.warnings, omission.Error())
	}
}

func (r *reporter) skipped(problem *rdfio.SyntaxError) {
	r.sending.Lock()
	defer r.sending.Unlock()
	r.skips++
	if r.streaming && !r.x.halfDuplex {
		_, _ = r.x.Write(jsonLine(api.Report{Skipped: problem.Error()}))
	} else if len(r.problems) < maxProblems {
		r.problems = append(r.problems, problem.Error())
	}
}

// succeed ends the response with the result.
func (r *reporter) succeed(result api.Result) error {
	r.stop()
	r.x.setResult(result)
	result.Skipped, result.Problems = r.skips, r.problems
	result.Warnings = append(result.Warnings, r.warnings...)
	if !r.streaming {
		return r.x.sendJSON(api.Report{Result: &result})
	}
	_, err := r.x.Write(jsonLine(api.Report{Result: &result}))
	return err
}

// every calls tick at intervals until stop, which waits for it and may be repeated.
func every(pause time.Duration, tick func()) (stop func()) {
	stopped := make(chan struct{})
	var running sync.WaitGroup
	running.Go(func() {
		ticker := time.NewTicker(pause)
		defer ticker.Stop()
		for {
			select {
			case <-ticker.C:
				tick()
			case <-stopped:
				return
			}
		}
	})
	return sync.OnceFunc(func() {
		close(stopped)
		running.Wait()
	})
}
