package eval

import (
	"encoding/binary"
	"fmt"
	"io"

	"github.com/triplemesh/triplemesh/internal/base/memory"
	"github.com/triplemesh/triplemesh/internal/sparql/column"
)

// Scratch makes temporary files.
type Scratch interface {
	// Create returns an empty file, which Close removes.
	Create() (File, error)
}

// File is a temporary file. It is an alias, so that a Scratch need not import this package.
type File = interface {
	io.Writer
	io.ReaderAt
	io.Closer
}

const (
	// blockBytes is about the most text that is read back at a time, unless one row has more.
	blockBytes = 128 << 10
	// writeBytes are gathered for one write.
	writeBytes = 16 << 10
	// headerBytes hold the length of the block that follows.
	headerBytes = 8
	// cellBytes is about what a term takes in a table, beside its text.
	cellBytes = 24
)

// batchFile keeps batches in a temporary file, which it makes at the first write. It must be closed.
type batchFile struct {
	x         *Execution
	file      File
	unwritten []byte
	held      memory.Holding
	// size counts the bytes, unwritten ones included, and cells the places for terms.
	size, rows, cells int64
}

func (x *Execution) newBatchFile() *batchFile { return &batchFile{x: x, held: x.newBuffer()} }

// memoryBytes guesses what the rows would take in memory.
func (f *batchFile) memoryBytes() int64 { return f.size + f.cells*cellBytes }

func (f *batchFile) write(b column.Batch) error {
	for from := 0; from < b.Rows; {
		to := from
		for bytes := 0; to < b.Rows && to-from < f.x.config.BatchSize && bytes < blockBytes; to++ {
			bytes += rowBytes(b, to)
		}
		if err := f.writeBlock(b.Slice(from, to)); err != nil {
			return err
		}
		from = to
	}
	return nil
}

func (f *batchFile) writeBlock(b column.Batch) error {
	if err := f.x.ctx.Err(); err != nil {
		return err
	}
	start := len(f.unwritten)
	f.unwritten = column.Append(append(f.unwritten, make([]byte, headerBytes)...), b)
	binary.BigEndian.PutUint64(f.unwritten[start:], uint64(len(f.unwritten)-start-headerBytes))
	f.size += int64(len(f.unwritten) - start)
	f.rows += int64(b.Rows)
	f.cells += int64(b.Rows * len(b.Columns))
	if len(f.unwritten) >= writeBytes {
		return f.flush()
	}
	return f.held.Resize(f.x.ctx, int64(cap(f.unwritten)))
}

func (f *batchFile) flush() (err error) {
	if len(f.unwritten) == 0 {
		return nil
	}
	if f.file == nil {
		f.file, err = f.x.config.Scratch.Create()
		if err != nil {
			return err
		}
	}
	_, err = f.file.Write(f.unwritten)
	f.unwritten = nil
	f.held.Release()
	return err
}

// close may be called again, and on nil.
func (f *batchFile) close() {
	if f == nil {
		return
	}
	if f.file != nil {
		_ = f.file.Close() // nothing more will be read, and what is left behind goes when the node next starts
	}
	f.file, f.unwritten = nil, nil
	f.held.Release()
}

// each passes on the rows so far, in their order.
func (f *batchFile) each(emit func(column.Batch) error) error {
	reader := f.newReader()
	defer reader.close()
	for !reader.atEnd() {
		b, err := reader.next()
		if err != nil {
			return err
		}
		if err := emit(b); err != nil {
			return err
		}
	}
	return nil
}

// batchReader reads a batchFile from its start. It must be closed.
type batchReader struct {
	*batchFile
	offset int64
	// header, unless empty, is that at offset. It came with the block before, which saves a system call.
	header []byte
	block  memory.Holding
}

func (f *batchFile) newReader() *batchReader {
	return &batchReader{batchFile: f, block: f.x.newBuffer()}
}

func (r *batchReader) atEnd() bool { return r.offset == r.size }

func (r *batchReader) close() { r.block.Release() }

func (r *batchReader) next() (column.Batch, error) {
	if err := r.x.ctx.Err(); err != nil {
		return column.Batch{}, err
	}
	if err := r.flush(); err != nil {
		return column.Batch{}, err
	}
	block, err := r.nextBlock()
	if err != nil {
		return column.Batch{}, err
	}
	b, err := column.Decode(block)
	if err != nil {
		return column.Batch{}, fmt.Errorf("reading a spill file: %w", err)
	}
	return b, r.block.Resize(r.x.ctx, int64(len(block)+b.Rows*len(b.Columns)*cellBytes))
}

func (r *batchReader) nextBlock() (block []byte, err error) {
	if len(r.header) == 0 {
		r.header, err = r.read(headerBytes)
		if err != nil {
			return nil, err
		}
	}
	r.offset += headerBytes
	length, left := binary.BigEndian.Uint64(r.header), uint64(r.size-r.offset)
	if length > left {
		return nil, fmt.Errorf("reading a spill file: %w", column.ErrEncoding)
	}
	block, err = r.read(min(length+headerBytes, left))
	if err != nil {
		return nil, err
	}
	r.offset, r.header = r.offset+int64(length), append(r.header[:0], block[length:]...)
	return block[:length], nil
}

func (r *batchReader) read(length uint64) ([]byte, error) {
	bytes := make([]byte, length)
	if n, err := r.file.ReadAt(bytes, r.offset); n < len(bytes) {
		return nil, fmt.Errorf("reading a spill file: %w", err)
	}
	return bytes, nil
}
