package httpapi

import (
	"net"
	"time"

	"golang.org/x/sys/unix"
)

// sinceTraffic returns how long ago the peer last sent data, and last took some.
func sinceTraffic(socket *net.TCPConn) (received, sent time.Duration, known bool) {
	info := tcpInfo(socket)
	if info == nil {
		return 0, 0, false
	}
	// Data that is sent again and again to a peer that is gone is not acknowledged.
	taken := max(info.Last_data_sent, info.Last_ack_recv)
	return time.Duration(info.Last_data_recv) * time.Millisecond, time.Duration(taken) * time.Millisecond, true
}

// delivered reports whether the peer is known to have all that was written.
func delivered(socket *net.TCPConn) bool {
	info := tcpInfo(socket)
	return info != nil && info.Notsent_bytes == 0 && info.Unacked == 0
}

// tcpInfo returns nil if there is no socket, or the system does not tell.
func tcpInfo(socket *net.TCPConn) (info *unix.TCPInfo) {
	if socket == nil {
		return nil
	}
	raw, err := socket.SyscallConn()
	if err != nil {
		return nil
	}
	closed := raw.Control(func(fd uintptr) { info, err = unix.GetsockoptTCPInfo(int(fd), unix.IPPROTO_TCP, unix.TCP_INFO) })
	// An emulated kernel may leave the fields at 0, which no segment size is.
	if closed != nil || err != nil || info.Snd_mss == 0 {
		return nil
	}
	return info
}
