package main

import (
	"bytes"
	"context"
	"crypto/tls"
	"log/slog"
	"slices"
	"time"
)

// renewalPause is how often a node reads its certificate and key again.
const renewalPause = 2 * time.Second

// serverConfig serves whichever certificate was loaded last.
func (s *tlsSetting) serverConfig() *tls.Config {
	return &tls.Config{
		MinVersion:     tls.VersionTLS12,
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return s.served.Load(), nil },
	}
}

// followRenewals serves each new certificate that the files come to hold, until the context ends.
func (s *tlsSetting) followRenewals(ctx context.Context, dir string, log *slog.Logger) {
	ticker := time.NewTicker(renewalPause)
	defer ticker.Stop()
	for failures := 0; ; {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		renewed, err := s.renew(dir)
		if err == nil {
			failures = 0
		} else {
			failures++
		}
		// One failure is usual, since a renewal replaces the two files one after the other.
		if failures == 2 {
			log.Warn("the TLS certificate cannot be reloaded, so the earlier one stays in use", "error", err)
		} else if renewed {
			log.Info("the TLS certificate has been reloaded", "file", s.Certificate)
		}
	}
}

func (s *tlsSetting) renew(dir string) (renewed bool, err error) {
	pair, err := tls.LoadX509KeyPair(s.Certificate, s.Key)
	if err != nil || slices.EqualFunc(pair.Certificate, s.served.Load().Certificate, bytes.Equal) {
		return false, err
	}
	// The verbs must find the certificate in the folder by the time that they are shown it.
	if err := pinCertificate(dir, &pair); err != nil {
		return false, err
	}
	s.served.Store(&pair)
	return true, nil
}
