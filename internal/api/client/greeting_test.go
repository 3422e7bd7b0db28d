package client

import (
	"errors"
	"io"
	"net"
	"testing"
)

func TestPeerPortIsNamedWhoeverSpeaksFirst(t *testing.T) {
	for name, waits := range map[string]bool{"the server": false, "the client": true} {
		t.Run(name, func(t *testing.T) {
			listener, err := net.Listen("tcp", "127.0.0.1:0")
			if err != nil {
				t.Fatal(err)
			}
			defer func() { _ = listener.Close() }()
			go func() {
				for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
					if waits {
						_, _ = conn.Read(make([]byte, 1))
					}
					_, _ = io.WriteString(conn, "\x13/multistream/1.0.0\n")
					_, _ = io.Copy(io.Discard, conn)
					_ = conn.Close()
				}
			}()
			for range 200 {
				c := New("http://"+listener.Addr().String(), "")
				if err := c.perform(t.Context(), call{method: "POST", path: "/"}); !errors.Is(err, ErrPeerPort) {
					t.Fatalf("got %v", err)
				}
				c.Close()
			}
		})
	}
}
