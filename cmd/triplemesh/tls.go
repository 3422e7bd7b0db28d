package main

import (
	"crypto/tls"
	"encoding/pem"
	"fmt"
	"os"
	"path/filepath"
)

// certificateFile is the file in a data folder with the certificate that its
// running node serves. Verbs that use the folder trust that one, whatever names it has.
const certificateFile = "api-certificate.pem"

// loadTLS returns nil if neither file is named.
func loadTLS(certificate, key string) (*tls.Config, error) {
	if certificate == "" && key == "" {
		return nil, nil
	}
	if certificate == "" || key == "" {
		return nil, usagef("--tls-cert and --tls-key go together")
	}
	pair, err := tls.LoadX509KeyPair(certificate, key)
	if err != nil {
		return nil, usagef("--tls-cert and --tls-key: %w", err)
	}
	return &tls.Config{Certificates: []tls.Certificate{pair}, MinVersion: tls.VersionTLS12}, nil
}

func pinCertificate(dir string, config *tls.Config) error {
	block := &pem.Block{Type: "CERTIFICATE", Bytes: config.Certificates[0].Certificate[0]}
	return replaceFile(filepath.Join(dir, certificateFile), string(pem.EncodeToMemory(block)))
}

func pinnedCertificate(dir string) ([]byte, error) {
	path := filepath.Join(dir, certificateFile)
	content, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	block, _ := pem.Decode(content)
	if block == nil {
		return nil, fmt.Errorf("%s is damaged: restart the node", path)
	}
	return block.Bytes, nil
}
