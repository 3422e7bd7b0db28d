package main

import (
	"fmt"
	"io"
	"os"
	"time"

	"github.com/vbauerster/mpb/v8"
	"github.com/vbauerster/mpb/v8/decor"

	"github.com/triplemesh/triplemesh/internal/api"
)

// Work that is done sooner than this draws no bar.
const meterDelay = 300 * time.Millisecond

// meter shows long work on stderr, if that is a terminal. It belongs to one goroutine.
type meter struct {
	console *console
	due     time.Time
	// bars is nil until there is something to draw.
	bars    *mpb.Progress
	bar     *mpb.Bar
	label   string
	enabled bool
}

func (c *console) startMeter() *meter {
	return &meter{
		console: c,
		due:     time.Now().Add(meterDelay),
		enabled: isTerminal(os.Stderr) && os.Getenv("TERM") != "dumb",
	}
}

// show draws a bar, or with a total of 0 a spinner. A new label replaces the bar.
func (m *meter) show(label string, done, total int64, amount decor.Decorator) {
	if !m.enabled || time.Now().Before(m.due) {
		return
	}
	if m.bars == nil {
		m.bars = mpb.New(mpb.WithOutput(os.Stderr), mpb.WithWidth(40))
		m.console.stderr = m.bars // messages then appear above the bar
	}
	if label != m.label {
		if m.bar != nil {
			m.bar.Abort(true)
		}
		var style mpb.BarFillerBuilder = mpb.BarStyle()
		if total == 0 {
			style = mpb.SpinnerStyle().PositionLeft()
		}
		m.label, m.bar = label, m.bars.New(0, style,
			mpb.PrependDecorators(decor.Name(label), decor.Elapsed(decor.ET_STYLE_GO, decor.WCSyncSpace)),
			mpb.AppendDecorators(amount))
	}
	m.bar.SetTotal(total, false)
	m.bar.SetCurrent(done)
}

// showUpload shows a put's progress, which is first through the size of its files.
func (m *meter) showUpload(report api.Report, sent, size int64) {
	if report.Progress != nil && sent < size {
		m.show("sending", sent, size, decor.CountersKibiByte("% .1f / % .1f"))
	} else {
		m.showReport(report)
	}
}

// showReport shows a write's progress.
func (m *meter) showReport(report api.Report) {
	switch progress := report.Progress; {
	case progress == nil:
	case progress.Phase == api.PhaseDeliver:
		m.show("storing", progress.Done, progress.Total, decor.Percentage())
	default:
		m.show("gathering", progress.Done, 0, decor.Any(func(s decor.Statistics) string {
			return fmt.Sprintf("%d quads", s.Current)
		}))
	}
}

// showReading returns a reader that shows how much has come through it.
func (m *meter) showReading(label string, reader io.Reader) io.Reader {
	var total int64
	return countingReader{reader, func(n int64) {
		total += n
		m.show(label, total, 0, decor.CurrentKibiByte("% .1f"))
	}}
}

// stop wipes the bar.
func (m *meter) stop() {
	if m.bars != nil {
		m.bar.Abort(true)
		m.bars.Wait()
		m.console.stderr = os.Stderr
	}
}

type countingReader struct {
	reader io.Reader
	add    func(n int64)
}

func (r countingReader) Read(p []byte) (int, error) {
	n, err := r.reader.Read(p)
	r.add(int64(n))
	return n, err
}
