package rpc

import (
	"bufio"
	"bytes"
	"testing"
	"testing/synctest"
	"time"

	"github.com/triplemesh/triplemesh/protocol"
)

type anyDeadline struct{}

func (anyDeadline) SetReadDeadline(time.Time) error { return nil }

func TestLargeRequestsWaitForRoomAndSmallOnesDoNot(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const large = 1 << 20
		in := newIntake()
		in.bytes.TryAcquire(maxIntake - large*3/2)
		read := func(size, cut int) (func(), error) {
			var frame bytes.Buffer
			n, _ := protocol.WriteFrame(&frame, &protocol.Request{Parts: []*protocol.Part{{Entries: make([]byte, size)}}}, protocol.MaxCall)
			frame.Truncate(n - cut)
			_, release, err := in.read(anyDeadline{}, bufio.NewReader(&frame), new(protocol.Request))
			return release, err
		}
		if _, err := read(large, 1); err == nil {
			t.Fatal("a frame that was cut short was read")
		}
		release, err := read(large, 0)
		if err != nil {
			t.Fatal(err)
		}
		second := make(chan error, 1)
		go func() {
			_, err := read(large, 0)
			second <- err
		}()
		synctest.Wait()
		if _, err := read(100, 0); err != nil || len(second) > 0 {
			t.Fatalf("with no room, a small request ends in %v, and %d large ones end", err, len(second))
		}
		release()
		if err := <-second; err != nil {
			t.Fatal(err)
		}
	})
}
