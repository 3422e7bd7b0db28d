//go:build !linux

package httpapi

import (
	"net"
	"time"
)

func sinceTraffic(*net.TCPConn) (received, sent time.Duration, known bool) { return 0, 0, false }

func delivered(*net.TCPConn) bool { return false }
