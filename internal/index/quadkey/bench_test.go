package quadkey

import (
	"bytes"
	"fmt"
	"testing"

	"github.com/triplemesh/triplemesh/rdf"
)

// benchmarkQuads returns quads of which half have a string for an object, and half an IRI.
func benchmarkQuads() []rdf.Quad {
	quads := make([]rdf.Quad, 20_000)
	for i := range quads {
		quads[i] = rdf.Quad{
			S: rdf.IRI(fmt.Sprint("http://example.org/subject/", i/8)),
			P: rdf.IRI(fmt.Sprint("http://example.org/predicate/", i%8)),
			O: rdf.IRI(fmt.Sprint("http://example.org/subject/", i*7919%2500)),
		}
		if i%2 == 0 {
			quads[i].O = rdf.Literal(fmt.Sprint("the label of number ", i))
		}
	}
	return quads
}

func BenchmarkEncoder(b *testing.B) {
	quads := benchmarkQuads()
	var encoder Encoder
	for b.Loop() {
		for _, q := range quads {
			encoder.Keys(q, func(_, _ []byte) {})
		}
	}
}

func BenchmarkDecoder(b *testing.B) {
	var keys [][]byte
	for _, q := range benchmarkQuads() {
		new(Encoder).Keys(q, func(key, _ []byte) { keys = append(keys, bytes.Clone(key)) })
	}
	var decoder Decoder
	for b.Loop() {
		for _, key := range keys {
			if decoder.Decode(key, nil) == nil {
				b.Fatalf("%q was not decoded", key)
			}
		}
	}
}

func BenchmarkSorter(b *testing.B) {
	quads := benchmarkQuads()
	for b.Loop() {
		var sorter Sorter
		for _, q := range quads {
			sorter.Add(q, true)
		}
		for _, run := range sorter.Runs() {
			for i := range run.Len() {
				run.At(i)
			}
		}
	}
}
