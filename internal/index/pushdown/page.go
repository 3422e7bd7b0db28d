package pushdown

import (
	"encoding/binary"
	"errors"

	"github.com/triplemesh/triplemesh/internal/index/rowcodec"
	"github.com/triplemesh/triplemesh/internal/sparql/column"
	"github.com/triplemesh/triplemesh/internal/sparql/fragment"
)

// A holder's output is sections: each a kind, a length of four bytes, and that many bytes.
const (
	rowsSection  = 'r'
	quadsSection = 'q'
	headerBytes  = 5
)

// Page is what holders have sent for a fragment, in key order.
type Page struct {
	// Rows are batches as column.Append spells them. Quads are those handed on, as package rowcodec spells them.
	Rows, Quads [][]byte
}

func appendSections(output []byte, result fragment.Result) []byte {
	if result.Rows.Rows > 0 {
		output = appendSection(output, rowsSection, func(dst []byte) []byte { return column.Append(dst, result.Rows) })
	}
	if len(result.Quads) > 0 {
		output = appendSection(output, quadsSection, func(dst []byte) []byte {
			w := rowcodec.Writer{Bytes: dst}
			for _, q := range result.Quads {
				w.AddQuad(1, q)
			}
			return w.Bytes
		})
	}
	return output
}

func appendSection(output []byte, kind byte, appendBody func([]byte) []byte) []byte {
	start := len(output)
	output = appendBody(append(output, kind, 0, 0, 0, 0))
	binary.BigEndian.PutUint32(output[start+1:], uint32(len(output)-start-headerBytes))
	return output
}

// ErrMalformedPage means that a holder's output is not that of the fragment.
var ErrMalformedPage = errors.New("a holder sent malformed rows for a fragment")

// Add takes in one output, whose bytes it keeps.
func (p *Page) Add(output []byte) error {
	for len(output) > 0 {
		if len(output) <= headerBytes {
			return ErrMalformedPage
		}
		kind, size, rest := output[0], uint64(binary.BigEndian.Uint32(output[1:])), output[headerBytes:]
		switch {
		case size == 0 || size > uint64(len(rest)):
			return ErrMalformedPage
		case kind == rowsSection:
			p.Rows = append(p.Rows, rest[:size])
		case kind == quadsSection:
			p.Quads = append(p.Quads, rest[:size])
		default:
			return ErrMalformedPage
		}
		output = rest[size:]
	}
	return nil
}
