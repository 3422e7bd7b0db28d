// Package linktest gives tests a peer whose clock is wrong.
package linktest

import (
	"crypto/tls"
	"crypto/x509"
	"io"
	"math/big"
	"net"
	"sync"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/muxer/yamux"
	libp2ptls "github.com/libp2p/go-libp2p/p2p/security/tls"
	"github.com/libp2p/go-libp2p/p2p/transport/quicreuse"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
	"github.com/multiformats/go-multistream"
	"github.com/quic-go/quic-go"
)

// Skewed shakes hands as a node would whose clock is off by some hours: it makes its
// certificate, and checks the other side's, by that clock. It goes no further.
type Skewed struct {
	t      testing.TB
	id     peer.ID
	config *tls.Config
}

// NewSkewed returns a peer with the given identity, or with a new one if key is nil.
func NewSkewed(t testing.TB, key crypto.PrivKey, ahead time.Duration) *Skewed {
	t.Helper()
	s := &Skewed{t: t}
	var err error
	if key == nil {
		key, _, err = crypto.GenerateKeyPair(crypto.Ed25519, 0)
		s.check(err)
	}
	s.id, err = peer.IDFromPrivateKey(key)
	s.check(err)
	started := time.Now().Add(ahead)
	identity, err := libp2ptls.NewIdentity(key, libp2ptls.WithCertTemplate(&x509.Certificate{
		SerialNumber: big.NewInt(1), NotBefore: started.Add(-time.Hour), NotAfter: started.Add(100 * 365 * 24 * time.Hour),
	}))
	s.check(err)
	s.config, _ = identity.ConfigForPeer("")
	s.config.NextProtos = append([]string{yamux.ID}, s.config.NextProtos...)
	s.config.VerifyPeerCertificate = func(chain [][]byte, _ [][]*x509.Certificate) error {
		certificate, err := x509.ParseCertificate(chain[0])
		if err != nil {
			return err
		}
		roots := x509.NewCertPool()
		roots.AddCert(certificate)
		_, err = certificate.Verify(x509.VerifyOptions{Roots: roots, CurrentTime: time.Now().Add(ahead)})
		return err
	}
	return s
}

func (s *Skewed) check(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

// Listen listens on a TCP or QUIC multiaddr, which may end in a peer ID, until stop is
// called or the test ends. It returns the peer's bootstrap address.
func (s *Skewed) Listen(text string) (at string, stop func()) {
	s.t.Helper()
	addr, _ := peer.SplitAddr(ma.StringCast(text))
	family, hostPort, err := manet.DialArgs(addr)
	s.check(err)
	var serving sync.WaitGroup
	var closers []io.Closer
	if _, err := addr.ValueForProtocol(ma.P_QUIC_V1); err == nil {
		socket, err := net.ListenPacket(family, hostPort)
		s.check(err)
		transport := &quic.Transport{Conn: socket}
		overQUIC, err := transport.Listen(s.config, nil)
		s.check(err)
		closers = []io.Closer{transport, socket}
		addr, err = quicreuse.ToQuicMultiaddr(overQUIC.Addr(), quic.Version1)
		s.check(err)
	} else {
		overTCP, err := net.Listen(family, hostPort)
		s.check(err)
		closers = []io.Closer{overTCP}
		addr, err = manet.FromNetAddr(overTCP.Addr())
		s.check(err)
		serving.Go(func() {
			for conn, err := overTCP.Accept(); err == nil; conn, err = overTCP.Accept() {
				serving.Go(func() { s.answer(conn) })
			}
		})
	}
	stop = sync.OnceFunc(func() {
		for _, closer := range closers {
			_ = closer.Close()
		}
		serving.Wait()
	})
	s.t.Cleanup(stop)
	return addr.String() + "/p2p/" + s.id.String(), stop
}

func (s *Skewed) answer(conn net.Conn) {
	defer func() { _ = conn.Close() }()
	security := multistream.NewMultistreamMuxer[string]()
	security.AddHandler(libp2ptls.ID, nil)
	if _, _, err := security.Negotiate(conn); err == nil {
		_ = tls.Server(conn, s.config).Handshake() // the caller is the one under test
	}
}

// Dial calls a node at its bootstrap address on TCP, and returns how the handshake failed.
func (s *Skewed) Dial(text string) error {
	s.t.Helper()
	addr, _ := peer.SplitAddr(ma.StringCast(text))
	conn, err := manet.Dial(addr)
	s.check(err)
	defer func() { _ = conn.Close() }()
	s.check(multistream.SelectProtoOrFail(libp2ptls.ID, conn))
	_, err = tls.Client(conn, s.config).Read(make([]byte, 1))
	return err
}
