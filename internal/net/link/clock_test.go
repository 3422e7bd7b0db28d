package link

import (
	"crypto/x509"
	"errors"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	tls "github.com/libp2p/go-libp2p/p2p/security/tls"
)

// The bubble's clock lets libp2p itself make and judge the certificate.
func TestTheSkewIsReadFromLibp2psOwnCertificate(t *testing.T) {
	key, _, err := crypto.GenerateKeyPair(crypto.Ed25519, 0)
	if err != nil {
		t.Fatal(err)
	}
	for ahead, want := range map[time.Duration]string{
		90 * time.Minute: "about 90 minutes ahead of", 5 * time.Hour: "about 5 hours ahead of", 40 * day: "about 40 days ahead of",
		27 * 365 * day: "about 27 years ahead of", -120 * 365 * day: "about 120 years behind",
	} {
		var certificate *x509.Certificate
		synctest.Test(t, func(t *testing.T) {
			time.Sleep(ahead)
			identity, err := tls.NewIdentity(key)
			if err != nil {
				t.Fatal(err)
			}
			config, _ := identity.ConfigForPeer("")
			certificate, err = x509.ParseCertificate(config.Certificates[0].Certificate[0])
			if err != nil {
				t.Fatal(err)
			}
		})
		synctest.Test(t, func(t *testing.T) {
			time.Sleep(-ahead)
			_, err := tls.PubKeyFromCertChain([]*x509.Certificate{certificate})
			err = explainCertificate(err)
			if !errors.Is(err, ErrClock) || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want %q", err, want)
			}
		})
	}
}

func TestANodeWhoseClockWasSetBackIsToldToRestart(t *testing.T) {
	now := time.Unix(1e9, 0)
	if err := explainRejection(now.Add(3*day), now); !strings.Contains(err.Error(), "set back by about 3 days since it started") {
		t.Error(err)
	}
	if err := explainRejection(now.Add(-3*day), now); !strings.Contains(err.Error(), "the peer's is over an hour behind") {
		t.Error(err)
	}
}
