//go:build !linux

package e2e

import "syscall"

// dieWithParent can be asked for only on Linux.
func dieWithParent() *syscall.SysProcAttr { return nil }
