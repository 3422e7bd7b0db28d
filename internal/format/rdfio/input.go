package rdfio

import (
	"bufio"
	"bytes"
	"cmp"
	"compress/bzip2"
	"context"
	"errors"
	"fmt"
	"io"
	"regexp"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"

	"github.com/triplemesh/triplemesh/internal/format/lexical"
)

// markBytes is how far into a stream its magic number or XML declaration is sought.
const markBytes = 512

// openText returns a document as UTF-8 without a byte order mark, and a
// function to call when done with it. Reading fails with an unreadable where
// the document is at fault.
func openText(ctx context.Context, r io.Reader, opts Options) (text io.Reader, release func(), err error) {
	source := &sourceReader{ctx: ctx, r: r, name: cmp.Or(opts.Name, "the input")}
	plain, release, err := decompress(source, newFootprint(ctx, opts))
	if err == nil {
		text, err = decodeCharset(plain, opts.Charset)
		if err != nil {
			release()
		}
	}
	if cause, ok := errors.AsType[unreadable](err); ok {
		err = faultAt(opts.Name, lexical.Position{}, string(cause))
	}
	return text, release, err
}

// sourceReader remembers the failure of the caller's reader, so that it is not
// mistaken for damage when it comes out of a decompressor.
type sourceReader struct {
	ctx     context.Context
	r       io.Reader
	name    string
	failure error
}

func (s *sourceReader) Read(p []byte) (n int, err error) {
	if s.failure != nil {
		return 0, s.failure
	}
	err = s.ctx.Err()
	if err == nil {
		n, err = s.r.Read(p)
	}
	if err != nil && !isEnd(err) {
		s.failure = fmt.Errorf("reading %s: %w", s.name, err)
		return n, s.failure
	}
	return n, err
}

// isEnd is strict: an error that only wraps io.EOF is a failure, and taking it
// for the end would accept half a document.
func isEnd(err error) bool {
	return err == io.EOF //nolint:errorlint // See above.
}

// peek returns the first bytes of r. A failure met on the way is left to be
// met again by reading, which every reader here allows.
func peek(r *bufio.Reader) []byte {
	head, _ := r.Peek(markBytes)
	return head
}

// bzip2Start cannot start a document, since "BZh9:" would need its prefix declared first.
var bzip2Start = regexp.MustCompile(`^BZh[1-9]`)

// decompress charges zstd's window to history. The other methods need little.
func decompress(source *sourceReader, history *footprint) (plain *bufio.Reader, release func(), err error) {
	buffered := bufio.NewReader(source)
	stream := &decompressor{source: source}
	release = func() {}
	switch head := peek(buffered); {
	case bytes.HasPrefix(head, []byte("\x1f\x8b")):
		stream.method = "gzip"
		stream.r, err = gzip.NewReader(buffered)
		if err != nil {
			return nil, nil, stream.explain(err)
		}
	case bzip2Start.Match(head):
		stream.method, stream.r = "bzip2", bzip2.NewReader(buffered)
	case isZstd(head):
		var frame zstd.Header
		_ = frame.Decode(head) // the decoder reports what is wrong with it
		if err := history.reach(int64(min(cmp.Or(frame.WindowSize, frame.FrameContentSize), maxZstdWindow))); err != nil {
			return nil, nil, err
		}
		decoder, err := zstd.NewReader(buffered, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxZstdWindow))
		if err != nil {
			history.release()
			return nil, nil, fmt.Errorf("starting zstd: %w", err)
		}
		stream.method, stream.r, release = "zstd", decoder, func() {
			decoder.Close()
			history.release()
		}
	default:
		return buffered, release, nil
	}
	return bufio.NewReader(stream), release, nil
}

// isZstd also knows the skippable frames with which parallel compressors begin.
func isZstd(head []byte) bool {
	return bytes.HasPrefix(head, []byte("\x28\xb5\x2f\xfd")) ||
		len(head) >= 4 && head[0]&0xf0 == 0x50 && string(head[1:4]) == "\x2a\x4d\x18"
}

// decompressor explains the errors of a decompressing reader, and repeats them.
type decompressor struct {
	source *sourceReader
	method string
	r      io.Reader
	err    error
}

func (d *decompressor) Read(p []byte) (n int, err error) {
	if d.err != nil {
		return 0, d.err
	}
	if err := d.source.ctx.Err(); err != nil {
		return 0, err
	}
	n, d.err = d.r.Read(p)
	if d.err != nil && !isEnd(d.err) {
		d.err = d.explain(d.err)
	}
	return n, d.err
}

func (d *decompressor) explain(err error) error {
	switch {
	case d.source.failure != nil:
		return d.source.failure
	case errors.Is(err, io.ErrUnexpectedEOF):
		return unreadable(fmt.Sprintf("the %s data ends early: the file is truncated", d.method))
	case errors.Is(err, zstd.ErrWindowSizeExceeded):
		return unreadable(fmt.Sprintf("the zstd window is over the limit of %d MiB; decompress the file first", maxZstdWindow>>20))
	default:
		return unreadable(fmt.Sprintf("the %s data is corrupt: %v", d.method, err))
	}
}

// refuseBinary names the files that are commonly mistaken for documents.
func refuseBinary(head []byte) error {
	for _, kind := range []struct {
		offset       int
		magic, cause string
	}{
		{257, "ustar\x00", "this is a tar archive; unpack it and give its files"},
		{257, "ustar  \x00", "this is a tar archive; unpack it and give its files"},
		{0, "PK\x03\x04", "this is a zip archive; unpack it and give its files"},
		{0, "7z\xbc\xaf", "this is a 7z archive; unpack it and give its files"},
		{0, "\xfd7zXZ", "this is compressed with xz; decompress it, or use gzip, bzip2 or zstd"},
		{0, "\x1f\x8b", "this is compressed twice; decompress it once first"},
		{0, "$HDT", "this is an HDT file; convert it to N-Triples"},
		{0, "%PDF-", "this is a PDF file, not RDF"},
	} {
		if len(head) > kind.offset && bytes.HasPrefix(head[kind.offset:], []byte(kind.magic)) {
			return unreadable(kind.cause)
		}
	}
	return nil
}
