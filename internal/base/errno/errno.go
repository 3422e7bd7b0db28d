//go:build !windows

// Package errno names the system's errors that Triplemesh tells apart. Package
// syscall has these names on Windows too, but no call there returns them.
package errno

import "syscall"

// Match them with errors.Is.
const (
	Refused       = syscall.ECONNREFUSED
	Reset         = syscall.ECONNRESET
	BrokenPipe    = syscall.EPIPE
	AddressInUse  = syscall.EADDRINUSE
	NoSuchAddress = syscall.EADDRNOTAVAIL
	// The process, or the whole system, has no file descriptor left.
	ProcessOutOfFiles = syscall.EMFILE
	SystemOutOfFiles  = syscall.ENFILE
)
