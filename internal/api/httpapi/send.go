package httpapi

import (
	"errors"
	"net/http"
)

// pieceBytes bounds one write to the client, so that a long one shows its progress.
const pieceBytes = 128 << 10

// flush sends what is held. From then on, a failure can only abort the response.
//
// If the request gives way meanwhile, flush returns and the write goes on. So the
// work can end, and a client that reads again still gets whole lines and last words.
func (x *exchange) flush() error {
	if x.unfinished != nil {
		return x.displaced()
	}
	if err := x.begin(); err != nil {
		return err
	}
	sent := x.sendAside(x.held)
	select {
	case outcome := <-sent:
		x.held = x.held[:0]
		return outcome()
	case <-x.gaveWay:
		x.held, x.unfinished = nil, sent
		return x.displaced()
	}
}

// flushLast is flush for a request that has left its pools, and so has no way to give.
func (x *exchange) flushLast() error {
	if err := x.awaitUnfinished(); err != nil {
		return err
	}
	if err := x.begin(); err != nil {
		return err
	}
	held := x.held
	x.held = nil
	return x.send(held)
}

func (x *exchange) awaitUnfinished() error {
	if x.unfinished == nil {
		return nil
	}
	outcome := <-x.unfinished
	x.unfinished = nil
	return outcome()
}

// begin settles the status and the headers.
func (x *exchange) begin() error {
	head := x.request.Method == http.MethodHead
	if !x.begun {
		x.begun = true
		if x.readAt != nil {
			x.setCommit(x.readAt())
		}
		bodyless := head || x.status == http.StatusNoContent || x.status == http.StatusNotModified
		x.needsReset = x.speaksHTTP10() && !bodyless && x.header().Get("Content-Length") == ""
		if !x.bodyRead.Load() {
			_ = x.control.EnableFullDuplex()
		}
		x.allow(x.control.SetWriteDeadline, stallLimit)
		x.writer.WriteHeader(x.status)
	}
	if head {
		return errHeadSent
	}
	if x.bodyRead.Load() {
		x.takeUnframed()
	}
	return nil
}

// sendAside sends on a goroutine of its own. Its outcome returns the error, or
// repeats the panic of a ResponseWriter where net/http can recover it.
func (x *exchange) sendAside(data []byte) <-chan func() error {
	sent := make(chan func() error, 1)
	go func() {
		defer func() {
			if value := recover(); value != nil {
				sent <- func() error { panic(value) }
			}
		}()
		err := x.send(data)
		sent <- func() error { return err }
	}()
	return sent
}

func (x *exchange) send(data []byte) (err error) {
	for {
		piece := data[:min(len(data), pieceBytes)]
		x.allow(x.control.SetWriteDeadline, stallLimit)
		x.awaitWrite(func() { err = x.sendPiece(piece) })
		data = data[len(piece):]
		if err != nil || len(data) == 0 {
			return err
		}
	}
}

func (x *exchange) sendPiece(piece []byte) error {
	if x.unframed != nil {
		_, err := x.unframed.Write(piece)
		if err != nil {
			x.cancel(nil) // as net/http does
		}
		return err
	}
	if len(piece) > 0 {
		if _, err := x.writer.Write(piece); err != nil {
			return err
		}
	}
	if err := x.control.Flush(); !errors.Is(err, http.ErrNotSupported) {
		return err
	}
	return nil
}
