//go:build linux

package main

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"time"

	"github.com/stackrun/stackrun/internal/udp"
)

// rawUDP gives the MB a second that the slowest host receives while all send
// full datagrams to all others, with Stackrun's socket and no protocol.
func rawUDP(r *rig) ([]float64, error) {
	addresses := r.addresses(7000)
	processes, err := r.startAll(func(host int) []string {
		return slices.Concat([]string{r.self, "raw", r.duration.String(), strconv.FormatBool(r.noOffload)}, addresses[host:], addresses[:host])
	})
	if err != nil {
		return nil, err
	}
	answers, err := ask(processes, "go")
	var rates []float64
	for i := 0; i < len(answers) && err == nil; i++ {
		rates = append(rates, 0)
		rates[i], err = strconv.ParseFloat(answers[i], 64)
	}
	if err != nil {
		return nil, err
	}
	return []float64{slices.Min(rates)}, nil
}

// serveRaw takes a duration, whether offload is off, its own address, and the others'.
func serveRaw(_ context.Context, args []string) error {
	duration, err := time.ParseDuration(args[0])
	if err != nil {
		return err
	}
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.MustParseAddrPort(args[2])))
	if err != nil {
		return err
	}
	socket, err := udp.New(conn, udp.Options{NoOffload: args[1] == "true", Failed: func(netip.AddrPort, error) {}})
	if err != nil {
		return err
	}
	if _, err := fmt.Scanln(new(string)); err != nil {
		return err
	}
	const burst = 40
	datagram, received := make([]byte, 1400), 0
	for end := time.Now().Add(duration); time.Now().Before(end) && err == nil; {
		for _, peer := range args[3:] {
			to := netip.MustParseAddrPort(peer)
			for range burst {
				socket.Queue(to, datagram)
			}
		}
		socket.Flush()
		for before := -1; received > before && err == nil; {
			before = received
			err = socket.Receive(func(_ netip.AddrPort, datagram []byte) { received += len(datagram) })
		}
	}
	if err == nil {
		fmt.Println(float64(received) / 1e6 / duration.Seconds())
	}
	return err
}
