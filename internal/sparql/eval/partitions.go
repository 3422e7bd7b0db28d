package eval

import (
	"github.com/triplemesh/triplemesh/internal/base/memory"
	"github.com/triplemesh/triplemesh/internal/format/rdfterm"
	"github.com/triplemesh/triplemesh/internal/sparql/column"
	"github.com/triplemesh/triplemesh/rdf"
)

const (
	// Each level of spilling splits rows by partitionBits more of their keys' hash.
	partitionBits = 4
	// maxSpillDepth is the level at which a part is no longer split.
	maxSpillDepth = 6
	// minSpillFraction keeps an operator in memory while it holds less than this fraction of what the request may.
	minSpillFraction = 8
)

// shouldSpill reports whether an operator, whose holding is about to have so many bytes, should go on in files.
func (x *Execution) shouldSpill(held *memory.Holding, bytes int64) bool {
	return x.config.Scratch != nil && x.outgrowsMemory(held, bytes)
}

func (x *Execution) outgrowsMemory(held *memory.Holding, bytes int64) bool {
	return bytes >= x.config.SpillBytes/minSpillFraction && bytes-held.Bytes() > x.spareBytes()
}

// partitions splits rows among files, so that those with equal keys are in one and in their order. It must be closed.
type partitions struct {
	files [1 << partitionBits]*batchFile
	depth int
}

func (x *Execution) newPartitions(depth int) *partitions {
	p := &partitions{depth: depth}
	for i := range p.files {
		p.files[i] = x.newBatchFile()
	}
	return p
}

// write takes rows, and the key of each.
func (p *partitions) write(b, keys column.Batch) error {
	hashes := make([]uint64, b.Rows)
	for _, c := range keys.Columns {
		var term rdf.Term
		fingerprint := column.Fingerprint(term)
		for row := range hashes {
			if next := c.Term(row); next != term {
				term, fingerprint = next, column.Fingerprint(rdfterm.Fold(next))
			}
			hashes[row] = (hashes[row] ^ hashes[row]>>32 ^ uint64(fingerprint)) * 0x9e3779b97f4a7c15
		}
	}
	return p.writeBy(b, func(row int32) int32 { return int32(hashes[row] << (partitionBits * p.depth) >> (64 - partitionBits)) })
}

func (p *partitions) writeBy(b column.Batch, fileOf func(row int32) int32) error {
	rows, starts := sortByRank(upTo[int32](b.Rows), len(p.files), fileOf)
	for i, file := range p.files {
		if err := file.write(b.Keep(rows[starts[i]:starts[i+1]])); err != nil {
			return err
		}
	}
	return nil
}

// drain gives work each part that has rows, and then removes it.
func (p *partitions) drain(work func(part *batchFile) error) error {
	for _, file := range p.files {
		if file.rows == 0 {
			continue
		}
		if err := work(file); err != nil {
			return err
		}
		file.close()
	}
	return nil
}

// close may be called on nil.
func (p *partitions) close() {
	if p == nil {
		return
	}
	for _, file := range p.files {
		file.close()
	}
}
