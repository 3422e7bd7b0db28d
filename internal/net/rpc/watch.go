package rpc

import (
	"bufio"
	"context"
	"time"
)

// watchAfter is how long a handler may run unaware that its caller has gone.
const watchAfter = 100 * time.Millisecond

// watcher ends the context of a stream's calls when the caller resets it, or one outlasts callTimeout.
// Only reading shows a reset, and most calls end too soon to be worth a goroutine for that.
type watcher struct {
	ctx    context.Context
	cancel context.CancelFunc
	reader *bufio.Reader
	timer  *time.Timer
	// The goroutine hands over the timer of a long call on limit, and gives the reader back on read.
	limit    chan *time.Timer
	read     chan struct{}
	watching bool
}

func newWatcher(reader *bufio.Reader) *watcher {
	w := &watcher{reader: reader, limit: make(chan *time.Timer, 1), read: make(chan struct{}, 1)}
	w.ctx, w.cancel = context.WithCancel(context.Background())
	return w
}

// begin starts a call, and takes the reader until awaitReader.
func (w *watcher) begin() {
	if w.timer == nil {
		w.timer = time.AfterFunc(watchAfter, w.watch)
	} else {
		w.timer.Reset(watchAfter)
	}
}

func (w *watcher) watch() {
	w.limit <- time.AfterFunc(callTimeout, w.cancel)
	if _, err := w.reader.Peek(1); err != nil {
		w.cancel()
	}
	w.read <- struct{}{}
}

func (w *watcher) end() {
	w.watching = !w.timer.Stop()
	if w.watching {
		(<-w.limit).Stop()
	}
}

// awaitReader may wait until the next request comes, or the stream ends.
func (w *watcher) awaitReader() {
	if w.watching {
		<-w.read
	}
}
