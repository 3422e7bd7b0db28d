package e2e

import (
	"io"
	"strings"
	"testing"
)

func TestRepeatedLogLinesAreCountedNotWritten(t *testing.T) {
	n := Found(t, selfSigned(t)...)
	for range 50 {
		// The node closes the connection after it has logged the failed handshake.
		_, _ = io.Copy(io.Discard, sendToAPI(t, n, "this is not TLS\r\n\r\n"))
	}
	n.Stop()
	wantContains(t, n.Stderr(), `msg="repeated lines were left out" count=30 like="http: TLS handshake error`)
	if lines := strings.Count(n.Stderr(), `msg="http: TLS handshake error`); lines != 20 {
		t.Errorf("the log has %d lines about handshakes, want 20", lines)
	}
}
