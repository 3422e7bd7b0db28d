package rdfio

import (
	"context"
	"crypto/sha256"
	"encoding/base32"
	"errors"
	"fmt"
	"io"

	"github.com/triplemesh/triplemesh/rdf"
)

// scopeBytes of a hash make a scope: at 80 bits, no two documents will share one.
const scopeBytes = 10

var scopeEncoding = base32.NewEncoding("abcdefghijklmnopqrstuvwxyz234567")

// Load is Parse with blank nodes that belong to the document: unless
// opts.BlankScope is set, their scope is a hash of its text and of opts.Graph.
// The same text gives the same nodes whatever its name, compression or
// encoding, and different texts share none.
//
// The input is read twice. If r cannot seek, it is spooled as it arrives,
// still compressed, and nothing is emitted until it ends.
func Load(ctx context.Context, r io.Reader, opts Options, emit func([]rdf.Quad) error) error {
	if opts.BlankScope != "" {
		return Parse(ctx, r, opts, emit)
	}
	stream := &spool{dir: opts.TempDir, footprint: newFootprint(ctx, opts)}
	defer stream.discard()
	firstPass, rewind := io.TeeReader(r, stream), stream.rewind
	if seeker, ok := r.(io.Seeker); ok {
		// A pipe is a Seeker too, but fails here.
		if start, err := seeker.Seek(0, io.SeekCurrent); err == nil {
			firstPass, rewind = r, func() (io.Reader, error) {
				_, err := seeker.Seek(start, io.SeekStart)
				return r, err
			}
		}
	}
	var err error
	opts.BlankScope, err = documentScope(ctx, firstPass, opts)
	cause, damaged := errors.AsType[unreadable](err)
	if err != nil && !damaged {
		return err
	}
	secondPass, err := rewind()
	if err != nil {
		return fmt.Errorf("going back to the start of the input: %w", err)
	}
	if damaged {
		return locateDamage(ctx, secondPass, opts, cause)
	}
	return Parse(ctx, secondPass, opts, emit)
}

func documentScope(ctx context.Context, r io.Reader, opts Options) (string, error) {
	text, release, err := openText(ctx, r, opts)
	if err != nil {
		return "", err
	}
	defer release()
	hash := sha256.New()
	if opts.Graph != rdf.DefaultGraph {
		hash.Write([]byte(opts.Graph))
	}
	hash.Write([]byte{0})
	if _, err := io.Copy(hash, text); err != nil {
		return "", err
	}
	return scopeEncoding.EncodeToString(hash.Sum(nil)[:scopeBytes]), nil
}

// locateDamage reads the text up to where it broke off, to count its lines.
func locateDamage(ctx context.Context, r io.Reader, opts Options, cause unreadable) error {
	text, release, err := openText(ctx, r, opts)
	if err != nil {
		return err
	}
	defer release()
	in := &window{name: opts.Name, source: text}
	for in.fill() {
		in.start = len(in.text)
	}
	return in.errorAt(len(in.text), string(cause))
}
