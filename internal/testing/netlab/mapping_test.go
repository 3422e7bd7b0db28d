package netlab

import (
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/net/status"
	"github.com/triplemesh/triplemesh/internal/testing/e2e"
)

// gatewayEnv makes the test binary a router's NAT-PMP service, for the public address that it holds.
const gatewayEnv = "NETLAB_GATEWAY"

// serveNATPMP answers requests for the address and for mappings, as RFC 6886 lays them out.
func serveNATPMP(public netip.Addr) error {
	const port, askAddress, mapUDP, mapTCP, answered = 5351, 0, 1, 2, 128
	socket, err := net.ListenUDP("udp4", &net.UDPAddr{Port: port})
	if err != nil {
		return err
	}
	fmt.Println("ready")
	for request := make([]byte, 12); ; {
		_, from, err := socket.ReadFromUDPAddrPort(request)
		if err != nil {
			return err
		}
		answer := []byte{0, answered + request[1], 0, 0, 0, 0, 0, 1}
		if request[1] == askAddress {
			answer = append(answer, public.AsSlice()...)
		} else {
			answer = append(answer, request[4:]...)
			rule := fmt.Sprintf("add rule ip home forwards iifname wan %s dport %d dnat to %s:%d", map[byte]string{mapUDP: "udp", mapTCP: "tcp"}[request[1]],
				binary.BigEndian.Uint16(request[6:]), from.Addr(), binary.BigEndian.Uint16(request[4:]))
			if err := exec.Command("nft", rule).Run(); err != nil {
				return err
			}
		}
		if _, err := socket.WriteToUDPAddrPort(answer, from); err != nil {
			return err
		}
	}
}

func TestMappedPortsMakeASymmetricNATReachable(t *testing.T) {
	t.Parallel()
	l := newLab(t)
	router := l.router(symmetric)
	gateway := router.self()
	gateway.Env = []string{gatewayEnv + "=" + router.ip}
	gateway.Start(t).Await("ready")

	token := l.server().start("--role", "bootstrap").run("invite")
	mapped := router.guest().start("--invite", token, "--map-ports")
	mapped.process.Await("from_the_internet=reachable")
	if check := decode[status.Netcheck](mapped, "netcheck"); len(check.Public) != 1 || !strings.Contains(check.Public[0], router.ip) {
		t.Errorf("it finds %+v", check)
	}
	l.router(symmetric).guest().start("--invite", token).awaitLinks("direct", mapped)
}

func TestMain(m *testing.M) {
	if public := os.Getenv(gatewayEnv); public != "" {
		fmt.Fprintln(os.Stderr, serveNATPMP(netip.MustParseAddr(public)))
		os.Exit(1)
	}
	e2e.Main(m)
}
