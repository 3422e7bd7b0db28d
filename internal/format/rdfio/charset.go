package rdfio

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"
	"golang.org/x/text/transform"

	"github.com/triplemesh/triplemesh/internal/format/lexical"
)

const byteOrderMark = "\ufeff"

// DecodeText returns the text of a small file, such as a query, saved as UTF-8,
// UTF-16 or UTF-32, with or without a byte order mark. Its errors are *SyntaxError.
func DecodeText(data []byte) (string, error) {
	var decoded []byte
	r, err := decodeCharset(bufio.NewReader(bytes.NewReader(data)), "")
	if err == nil {
		decoded, err = io.ReadAll(r)
	}
	text := string(decoded)
	if bad := lexical.FirstInvalidUTF8(text); bad >= 0 {
		text, err = text[:bad], errors.New("the text is not valid UTF-8; save it as UTF-8")
	}
	if err != nil {
		return "", faultAt("", lexical.Position{}.After(text), err.Error())
	}
	return text, nil
}

var declaredEncoding = regexp.MustCompile(`^\s*<\?xml\s[^>]*?encoding\s*=\s*["']([^"']+)["']`)

// decodeCharset believes, in this order: the bytes themselves, charset, and an
// XML declaration. UTF-8 passes unchecked, so that parsers can locate and skip its faults.
func decodeCharset(r *bufio.Reader, charset string) (io.Reader, error) {
	head := peek(r)
	if err := refuseBinary(head); err != nil {
		return nil, err
	}
	if bytes.HasPrefix(head, []byte(byteOrderMark)) {
		_, err := r.Discard(len(byteOrderMark))
		return r, err
	}
	if wide, markSize := sniffWide(head); wide.width > 0 {
		_, err := r.Discard(markSize)
		return transform.NewReader(r, wide), err
	}
	if charset == "" {
		if declared := declaredEncoding.FindSubmatch(head); declared != nil {
			charset = string(declared[1])
		}
	}
	// A text that claims to be UTF-16 and got this far has been saved again as UTF-8.
	switch strings.ToLower(strings.ReplaceAll(charset, "-", "")) {
	case "", "utf8", "ascii", "usascii", "utf16", "utf16le", "utf16be", "utf32", "utf32le", "utf32be":
		return r, nil
	}
	legacy, err := ianaindex.IANA.Encoding(charset)
	if err != nil || legacy == nil {
		legacy, err = htmlindex.Get(charset)
		if err != nil {
			return nil, unreadable(fmt.Sprintf("the charset %.40q is not known; save the text as UTF-8", charset))
		}
	}
	return transform.NewReader(r, legacyDecoder{legacy.NewDecoder(), charset}), nil
}

// sniffWide recognises UTF-16 and UTF-32 by their mark or, since every syntax
// starts with ASCII, by their zero bytes.
func sniffWide(head []byte) (decoder wideDecoder, markSize int) {
	for _, width := range []int{4, 2} {
		for _, order := range []binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
			decoder = (wideDecoder{width: width, order: order})
			if len(head) < width {
				continue
			}
			if first := decoder.unit(head); first == 0xfeff {
				return decoder, width
			} else if '\t' <= first && first < utf8.RuneSelf {
				return decoder, 0
			}
		}
	}
	return wideDecoder{}, 0
}

// wideDecoder decodes UTF-16 or UTF-32. Unlike those of x/text, it fails where
// the input is malformed instead of writing U+FFFD.
type wideDecoder struct {
	transform.NopResetter
	width int
	order binary.ByteOrder
}

func (d wideDecoder) unit(src []byte) rune {
	if d.width == 2 {
		return rune(d.order.Uint16(src))
	}
	return rune(d.order.Uint32(src))
}

func (d wideDecoder) Transform(dst, src []byte, atEOF bool) (written, read int, err error) {
	for len(src)-read >= d.width {
		r, size := d.unit(src[read:]), d.width
		if d.width == 2 && utf16.IsSurrogate(r) {
			size = 4
			if len(src)-read < size {
				break
			}
			if pair := utf16.DecodeRune(r, d.unit(src[read+2:])); pair != utf8.RuneError {
				r = pair
			}
		}
		if !utf8.ValidRune(r) {
			return written, read, unreadable(fmt.Sprintf("the text is not valid UTF-%d", d.width*8))
		}
		if len(dst)-written < utf8.UTFMax {
			return written, read, transform.ErrShortDst
		}
		written += utf8.EncodeRune(dst[written:], r)
		read += size
	}
	switch {
	case read == len(src):
	case atEOF:
		err = unreadable(fmt.Sprintf("the UTF-%d text ends in the middle of a character", d.width*8))
	default:
		err = transform.ErrShortSrc
	}
	return written, read, err
}

// legacyDecoder fails where its Transformer writes U+FFFD for bytes it cannot decode.
type legacyDecoder struct {
	transform.Transformer
	charset string
}

func (d legacyDecoder) Transform(dst, src []byte, atEOF bool) (written, read int, err error) {
	written, read, err = d.Transformer.Transform(dst, src, atEOF)
	if bad := bytes.Index(dst[:written], []byte(string(utf8.RuneError))); bad >= 0 {
		return bad, read, unreadable(fmt.Sprintf("the text is not valid %s; name the charset it was saved in", d.charset))
	}
	return written, read, err
}
