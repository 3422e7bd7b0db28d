package main

import (
	"crypto/tls"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync/atomic"
)

const (
	// certificateFile is the file in a data folder with the certificate that its
	// running node serves. Verbs that use the folder trust that one, whatever names it has.
	certificateFile = "api-certificate.pem"
	// tlsFile is the file in a data folder that remembers --tls-cert and --tls-key between runs.
	tlsFile = "api-tls.json"
	// noTLS, as --tls-cert, asks for plain HTTP and forgets the files given before.
	noTLS = "none"
)

// tlsSetting is --tls-cert and --tls-key.
type tlsSetting struct {
	Certificate string `json:"certificate"`
	Key         string `json:"key"`

	// served is nil for plain HTTP.
	served atomic.Pointer[tls.Certificate]
}

// isOn may be called on nil.
func (s *tlsSetting) isOn() bool { return s != nil && s.served.Load() != nil }

// loadTLS returns nil if neither flag is given, which leaves the choice to the data folder.
func loadTLS(certificate, key string) (*tlsSetting, error) {
	s := &tlsSetting{Certificate: certificate, Key: key}
	switch {
	case certificate == "" && key == "":
		return nil, nil
	case certificate == noTLS:
		return s, nil
	case certificate == "" || key == "":
		return nil, usagef("--tls-cert and --tls-key go together")
	}
	if err := s.load(); err != nil {
		return nil, usagef("--tls-cert and --tls-key: %w", err)
	}
	return s, nil
}

func (s *tlsSetting) load() error {
	pair, err := tls.LoadX509KeyPair(s.Certificate, s.Key)
	if err == nil {
		s.served.Store(&pair)
	}
	return err
}

// recallTLS decides for a node that is given no TLS flags and serves beyond
// loopback, at an address that it was asked for or else remembers.
func recallTLS(dir, address string, asked bool) (*tlsSetting, error) {
	refuse := func(cause error) error {
		return usagef("this node has served its API with TLS, and will not serve %s without: %w\n"+
			"Give `triplemesh node` --tls-cert and --tls-key, or --api %s for loopback, or --tls-cert %s for plain HTTP", address, cause, defaultAPI, noTLS)
	}
	path := filepath.Join(dir, tlsFile)
	content, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		// A folder from before tlsFile shows only by its pinned certificate that it has had TLS at some time.
		if _, err := os.Stat(filepath.Join(dir, certificateFile)); !asked && !errors.Is(err, fs.ErrNotExist) {
			return nil, refuse(errors.New("its folder does not say where the key is"))
		}
		return &tlsSetting{Certificate: noTLS}, nil
	} else if err != nil {
		return nil, refuse(err)
	}
	s := new(tlsSetting)
	if err := json.Unmarshal(content, s); err != nil {
		return nil, refuse(fmt.Errorf("%s is damaged: %w", path, err))
	}
	for _, file := range []*string{&s.Certificate, &s.Key} {
		if !filepath.IsAbs(*file) {
			*file = filepath.Join(dir, *file)
		}
	}
	if err := s.load(); err != nil {
		return nil, refuse(err)
	}
	return s, nil
}

// remember keeps the names of the files, so that a renewed certificate is found.
func (s *tlsSetting) remember(dir string) error {
	certificate, badCertificate := pathFrom(dir, s.Certificate)
	key, badKey := pathFrom(dir, s.Key)
	line, err := json.Marshal(&tlsSetting{Certificate: certificate, Key: key})
	if err := errors.Join(badCertificate, badKey, err); err != nil {
		return err
	}
	if err := replaceFile(filepath.Join(dir, tlsFile), string(line)); err != nil {
		return err
	}
	return pinCertificate(dir, s.served.Load())
}

// pathFrom is relative for a file within the folder, which may be moved, and otherwise absolute.
func pathFrom(dir, file string) (string, error) {
	dir, badDir := filepath.Abs(dir)
	file, badFile := filepath.Abs(file)
	if within, err := filepath.Rel(dir, file); err == nil && filepath.IsLocal(within) {
		file = within
	}
	return file, errors.Join(badDir, badFile)
}

func forgetTLS(dir string) error {
	return errors.Join(removeFile(filepath.Join(dir, certificateFile)), removeFile(filepath.Join(dir, tlsFile)))
}

func pinCertificate(dir string, served *tls.Certificate) error {
	block := &pem.Block{Type: "CERTIFICATE", Bytes: served.Certificate[0]}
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
