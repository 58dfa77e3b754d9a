package udp

import (
	"errors"
	"net"
)

// FreeAddresses returns loopback addresses that were free a moment ago, for members that must know each other's in advance.
func FreeAddresses(count int) (addresses []string, err error) {
	for range count {
		conn, listenErr := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
		if listenErr != nil {
			return nil, listenErr
		}
		defer func() { err = errors.Join(err, conn.Close()) }() // held to the end, so that all differ
		addresses = append(addresses, conn.LocalAddr().String())
	}
	return addresses, nil
}
