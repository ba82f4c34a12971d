//go:build !unix

package main

import "syscall"

// restartSignal stops the daemon with no goodbye.
const restartSignal = syscall.SIGQUIT
