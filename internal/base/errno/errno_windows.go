package errno

import "golang.org/x/sys/windows"

// Match them with errors.Is.
const (
	Refused       = windows.WSAECONNREFUSED
	Reset         = windows.WSAECONNRESET
	BrokenPipe    = windows.ERROR_NO_DATA
	AddressInUse  = windows.WSAEADDRINUSE
	NoSuchAddress = windows.WSAEADDRNOTAVAIL
	// The process, or the whole system, has no file descriptor left.
	ProcessOutOfFiles = windows.WSAEMFILE
	SystemOutOfFiles  = windows.ERROR_TOO_MANY_OPEN_FILES
)
