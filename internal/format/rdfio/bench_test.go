package rdfio_test

import (
	"bytes"
	"compress/gzip"
	"io"
	"testing"

	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/rdf"
)

func gunzip(b *testing.B, data []byte) []byte {
	b.Helper()
	r, err := gzip.NewReader(bytes.NewReader(data))
	if err == nil {
		data, err = io.ReadAll(r)
	}
	if err != nil {
		b.Fatal(err)
	}
	return data
}

func benchmarkRead(b *testing.B, read readFunc, data []byte) {
	b.SetBytes(int64(len(data)))
	b.ReportAllocs()
	triples := 0
	for b.Loop() {
		if err := read(b.Context(), bytes.NewReader(data), rdfio.Options{Lenient: true}, func(batch []rdf.Quad) error {
			triples += len(batch)
			return nil
		}); err != nil {
			b.Fatal(err)
		}
	}
	b.ReportMetric(float64(triples)/b.Elapsed().Seconds(), "triples/s")
}

func BenchmarkParse(b *testing.B) {
	for _, pattern := range []string{"mixed.nt.gz", "schemaorg/*.nq.gz", "bsbm/*.ttl.gz", "qudt/VOCAB_QUDT-UNITS-ALL.ttl.gz", "osm/*.rdf.gz", "schemaorg/*.jsonld.gz"} {
		for name, data := range readFiles(b, pattern) {
			b.Run(name[:len(name)-len(".gz")], func(b *testing.B) { benchmarkRead(b, rdfio.Parse, gunzip(b, data)) })
		}
	}
}

// BenchmarkLoadCompressed includes both passes and their decompression.
func BenchmarkLoadCompressed(b *testing.B) {
	benchmarkRead(b, rdfio.Load, readFiles(b, "mixed.nt.gz")["mixed.nt.gz"])
}

func BenchmarkWrite(b *testing.B) {
	quads := mustParse(b, string(readFiles(b, "schemaorg/*.nq.gz")["schemaorg-all-https.nq.gz"]), rdfio.Options{})
	for _, format := range allFormats {
		b.Run(format.String(), func(b *testing.B) {
			for b.Loop() {
				if err := rdfio.NewWriter(io.Discard, format, rdfio.CommonPrefixes()).Write(quads); err != nil {
					b.Fatal(err)
				}
			}
			b.ReportMetric(float64(b.N*len(quads))/b.Elapsed().Seconds(), "triples/s")
		})
	}
}
