//go:build !linux

package udp

import "net"

func newNative(conn *net.UDPConn, options Options) (Socket, error) {
	return newPortable(conn, options), nil
}
