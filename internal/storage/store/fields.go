package store

import "encoding/binary"

// fields reads uvarints, and bytes that follow their length. Once it is broken, all that it reads is empty.
type fields struct {
	rest   []byte
	broken bool
}

func (f *fields) number() uint64 {
	if len(f.rest) == 0 || f.rest[0] >= 0x80 {
		return f.longNumber()
	}
	v := f.rest[0]
	f.rest = f.rest[1:]
	return uint64(v)
}

func (f *fields) longNumber() uint64 {
	v, n := binary.Uvarint(f.rest)
	if n <= 0 {
		*f = fields{broken: true}
		return 0
	}
	f.rest = f.rest[n:]
	return v
}

func (f *fields) bytes() (b []byte) {
	n := f.number()
	if n > uint64(len(f.rest)) {
		*f = fields{broken: true}
		return nil
	}
	b, f.rest = f.rest[:n:n], f.rest[n:]
	return b
}
