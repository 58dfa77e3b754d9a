package node

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/stackrun/stackrun/core"
	"github.com/stackrun/stackrun/internal/udp"
)

const (
	resolveEvery   = 3 * time.Second
	resolveTimeout = 5 * time.Second
	maxAddresses   = core.MaxPeers // behind one name
)

type hostPort struct {
	text, host string
	port       uint16
}

func parseHostPort(field, text string) (hostPort, error) {
	text = strings.TrimSpace(text)
	host, portText, err := net.SplitHostPort(text)
	port, portErr := strconv.ParseUint(portText, 10, 16)
	if err != nil || portErr != nil || (field != "listen" && (port == 0 || host == "")) {
		return hostPort{}, &ConfigError{field, fmt.Errorf("%q is not HOST:PORT, such as 127.0.0.1:7000 or [::1]:7000", text)}
	}
	return hostPort{text, host, uint16(port)}, nil
}

func (h hostPort) resolve(ctx context.Context, resolver Resolver) ([]netip.AddrPort, error) {
	ips := make([]netip.Addr, 1)
	var err error
	if ips[0], err = netip.ParseAddr(h.host); err != nil {
		ctx, cancel := context.WithTimeout(ctx, resolveTimeout)
		defer cancel()
		ips, err = resolver.LookupNetIP(ctx, "ip", h.host)
	}
	if dnsErr, ok := errors.AsType[*net.DNSError](err); ok {
		err = errors.New(strings.TrimPrefix(dnsErr.Err, "lookup "))
	} else if err == nil && len(ips) == 0 {
		err = errors.New("it has no address")
	}
	if err != nil {
		return nil, fmt.Errorf("cannot resolve %s: %w", h.host, err)
	}
	addrs := make([]netip.AddrPort, len(ips))
	for i, ip := range ips {
		addrs[i] = udp.Plain(netip.AddrPortFrom(ip, h.port))
	}
	slices.SortFunc(addrs, netip.AddrPort.Compare) // IPv4 first
	return addrs[:min(len(addrs), maxAddresses)], nil
}

// A directory keeps the seeds' addresses current.
type directory struct {
	config *Config
	peers  []hostPort
	list   core.SeedList
}

// newDirectory fails if no peer resolves. If only some do, the rest may be hosts that have yet to start.
func newDirectory(ctx context.Context, config *Config) (*directory, error) {
	d := &directory{config: config}
	for _, text := range config.Peers {
		peer, err := parseHostPort("peers", text)
		if err != nil {
			return nil, err
		}
		d.peers, d.list.Seeds = append(d.peers, peer), append(d.list.Seeds, core.Seed{Name: peer.text})
	}
	if config.Advertise != "" {
		advertise, err := parseHostPort("advertise", config.Advertise)
		if err != nil {
			return nil, err
		}
		addrs, err := advertise.resolve(ctx, config.Resolver)
		if err != nil {
			return nil, fmt.Errorf("advertise: %w", err)
		}
		d.list.Advertise = addrs[0]
	}
	_, errs := d.refresh(ctx)
	if len(errs) > 0 && len(errs) == len(d.peers) {
		return nil, fmt.Errorf("peers: %w", errs[0])
	}
	for _, err := range errs {
		config.Log.Warn("a peer has no address yet; still trying", "error", err)
	}
	return d, nil
}

// refresh keeps the last addresses of a name that fails.
func (d *directory) refresh(ctx context.Context) (changed bool, errs []error) {
	seeds := slices.Clone(d.list.Seeds)
	for i, peer := range d.peers {
		addrs, err := peer.resolve(ctx, d.config.Resolver)
		if err != nil {
			errs = append(errs, err)
		} else if !slices.Equal(addrs, seeds[i].Addrs) {
			seeds[i].Addrs, changed = addrs, true
		}
	}
	d.list.Seeds = seeds
	return changed, errs
}

// seeds leaves out the addresses of a family that the socket cannot reach.
func (d *directory) seeds() *core.SeedList {
	list, own := d.list, d.list.Listen.Addr()
	list.Seeds = slices.Clone(list.Seeds)
	for i, seed := range list.Seeds {
		list.Seeds[i].Addrs = slices.DeleteFunc(slices.Clone(seed.Addrs), func(addr netip.AddrPort) bool {
			return own != netip.IPv6Unspecified() && addr.Addr().Is4() != own.Is4()
		})
	}
	return &list
}

// watch resolves the names again until ctx ends.
func (d *directory) watch(ctx context.Context, changed func(*core.SeedList)) {
	isName := func(h hostPort) bool { _, err := netip.ParseAddr(h.host); return err != nil }
	if !slices.ContainsFunc(d.peers, isName) {
		return
	}
	for ticks := time.Tick(resolveEvery); ; {
		select {
		case <-ctx.Done():
			return
		case <-ticks:
			if fresh, _ := d.refresh(ctx); fresh {
				changed(d.seeds())
			}
		}
	}
}

func (d *directory) defaultListen() string {
	listen := "127.0.0.1:0"
	for _, seed := range d.list.Seeds {
		if len(seed.Addrs) == 0 || !seed.Addrs[0].Addr().IsLoopback() {
			return ":0"
		}
		if seed.Addrs[0].Addr().Is6() {
			listen = "[::1]:0"
		}
	}
	return listen
}

func (d *directory) listen(ctx context.Context) (*net.UDPConn, error) {
	text := d.config.Listen
	if text == "" {
		text = d.defaultListen()
	}
	at, err := parseHostPort("listen", text)
	if err != nil {
		return nil, err
	}
	addr := &net.UDPAddr{Port: int(at.port)}
	if at.host != "" {
		addrs, err := at.resolve(ctx, d.config.Resolver)
		if err != nil {
			return nil, fmt.Errorf("listen: %w", err)
		}
		addr = net.UDPAddrFromAddrPort(addrs[0])
	}
	conn, err := net.ListenUDP("udp", addr)
	if errors.Is(err, syscall.EADDRINUSE) {
		return nil, fmt.Errorf("cannot listen on %s: the port is in use; stop what holds it, or choose another", text)
	} else if errno, ok := errors.AsType[syscall.Errno](err); ok {
		return nil, fmt.Errorf("cannot listen on %s: %w", text, errno)
	} else if err != nil {
		return nil, fmt.Errorf("cannot listen on %s: %w", text, err)
	}
	local, _ := conn.LocalAddr().(*net.UDPAddr)
	d.list.Listen = udp.Plain(local.AddrPort())
	return conn, nil
}

func (d *directory) defaultName() string {
	addr := d.list.Listen
	if d.list.Advertise.IsValid() {
		addr = d.list.Advertise
	}
	if host, err := os.Hostname(); err == nil && addr.Addr().IsUnspecified() {
		return net.JoinHostPort(host[:min(len(host), core.MaxName-8)], strconv.Itoa(int(addr.Port())))
	}
	return addr.String()
}
