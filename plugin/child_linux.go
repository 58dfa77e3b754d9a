package plugin

import "syscall"

// childAttributes keep a plugin from its host's signals, so that the member can
// still leave, and end it with the host even if it is hung.
func childAttributes() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
}
