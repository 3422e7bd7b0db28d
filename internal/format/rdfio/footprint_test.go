package rdfio

import (
	"bytes"
	"errors"
	"io"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/klauspost/compress/zstd"

	"github.com/triplemesh/triplemesh/internal/base/memory"
	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/rdf"
)

func TestAParserIsChargedWhatItHoldsAndWaitsForIt(t *testing.T) {
	const mebibyte = 1 << 20
	long := strings.Repeat("a", mebibyte)
	var packed bytes.Buffer
	packer, err := zstd.NewWriter(&packed, zstd.WithWindowSize(8*mebibyte), zstd.WithEncoderConcurrency(1))
	if err != nil {
		t.Fatal(err)
	}
	_, err = io.WriteString(packer, strings.Repeat("<x:s> <x:p> <x:o> .\n", 20_000))
	if err := errors.Join(err, packer.Close()); err != nil {
		t.Fatal(err)
	}
	for name, c := range map[string]struct {
		document string
		least    int64
	}{
		"a long term": {`<x:s> <x:p> "` + long + `" .`, 3 * mebibyte},
		"JSON-LD":     {`{"x:p": [1` + strings.Repeat(",[]", mebibyte) + `]}`, 17 * mebibyte},
		"zstd":        {packed.String(), 8 * mebibyte},
	} {
		synctest.Test(t, func(t *testing.T) {
			accountant := memory.New(new(run.System), memory.Limits{Share: mebibyte, Total: 2 * mebibyte})
			load := func() (held int64, err error) {
				account, err := accountant.Open(t.Context())
				if err != nil {
					t.Fatal(err)
				}
				defer account.Close()
				before := accountant.Usage().Used
				err = Load(t.Context(), io.MultiReader(strings.NewReader(c.document)), Options{Account: account}, func([]rdf.Quad) error {
					held = accountant.Usage().Used
					return nil
				})
				if left := accountant.Usage().Used - before; left != 0 {
					t.Errorf("%s: %d bytes are left", name, left)
				}
				return held, err
			}
			if held, err := load(); err != nil || held < c.least {
				t.Errorf("%s: %d bytes were charged, %v", name, held, err)
			}
			other, err := accountant.Open(t.Context())
			if err != nil {
				t.Fatal(err)
			}
			defer other.Close()
			hog := memory.Holding{Account: other, Buffer: true}
			if err := hog.Resize(t.Context(), 100*mebibyte); err != nil {
				t.Fatal(err)
			}
			if _, err := load(); !errors.Is(err, memory.ErrCrowded) {
				t.Errorf("%s, on a full node: %v", name, err)
			}
		})
	}
}
