package results

import (
	"errors"
	"io"
	"strconv"
	"sync"

	"github.com/triplemesh/triplemesh/rdf"
)

// Options adjust a Writer. The zero value gives the standard formats.
type Options struct {
	// Spreadsheet makes CSV put an apostrophe before a string that a
	// spreadsheet would run as a formula. Numbers keep their signs.
	Spreadsheet bool
	// Prefixes, from name without the colon to IRI, shorten the IRIs in a Table.
	Prefixes map[string]string
}

// encoder appends the parts of one document.
type encoder interface {
	start(dst []byte) []byte
	row(dst []byte, row []rdf.Term) ([]byte, error)
	// end returns false if it has more to append.
	end(dst []byte) (out []byte, done bool)
	// abort appends whatever it takes to make the document plainly unfinished.
	abort(dst []byte) []byte
}

// flushSize is how much is gathered before it is passed on in mid-batch.
const flushSize = 64 << 10

var buffers = sync.Pool{New: func() any { return new(make([]byte, 0, 2*flushSize)) }}

var errEnded = errors.New("the results have already been closed or aborted")

// Writer streams the answer to a SELECT. It belongs to one goroutine, and
// writes nothing before the first row or Close.
//
// Only Close completes a document. Until then JSON and XML do not parse, a
// Table lacks its row count, and CSV and TSV lack their last line end. Since
// many readers forgive that, defer Abort.
type Writer struct {
	out     io.Writer
	encoder encoder
	started bool
	ended   bool
	// written is set once out has been given anything.
	written bool
	err     error
}

// NewWriter starts an answer with the named columns.
func (f Format) NewWriter(out io.Writer, vars []string, options Options) *Writer {
	w := &Writer{out: out}
	switch f {
	case JSON:
		w.encoder = newJSONEncoder(vars)
	case XML:
		w.encoder = newXMLEncoder(vars)
	case CSV:
		w.encoder = newCSVEncoder(vars, options.Spreadsheet)
	case TSV:
		w.encoder = newTSVEncoder(vars)
	case Table:
		w.encoder = newTableEncoder(vars, options.Prefixes)
	}
	return w
}

// WriteRows writes a batch of rows, each with a term for every column, empty if
// unbound. It does not keep the slices. After an error the Writer can only be aborted.
func (w *Writer) WriteRows(rows [][]rdf.Term) error {
	if len(rows) == 0 {
		return w.err
	}
	return w.emit(func(dst []byte) (_ []byte, done bool) {
		dst, w.err = w.encoder.row(dst, rows[0])
		rows = rows[1:]
		return dst, len(rows) == 0
	})
}

// Close completes the document. It does not close the underlying writer.
func (w *Writer) Close() error {
	if err := w.emit(w.encoder.end); err != nil {
		return err
	}
	w.ended, w.err = true, errEnded
	return nil
}

// Abort ends an answer that is incomplete, so that no reader takes it for whole:
// CSV and TSV get an unclosed quote. After Close it does nothing.
func (w *Writer) Abort() {
	if w.written && !w.ended {
		_, _ = w.out.Write(w.encoder.abort(nil)) // the caller already has an error to report
	}
	w.ended, w.err = true, errEnded
}

// emit calls step until it is done, and passes on what it appends.
func (w *Writer) emit(step func(dst []byte) (out []byte, done bool)) error {
	pooled := buffers.Get().(*[]byte)
	defer buffers.Put(pooled)
	buf := *pooled
	if !w.started {
		buf, w.started = w.encoder.start(buf), true
	}
	for done := false; !done && w.err == nil; {
		buf, done = step(buf)
		if w.err == nil && len(buf) > 0 && (done || len(buf) >= flushSize) {
			_, w.err = w.out.Write(buf)
			buf, w.written = buf[:0], true
		}
	}
	return w.err
}

// WriteBoolean writes the answer to an ASK. CSV and TSV, which define none, and
// Table give one line: true or false.
func (f Format) WriteBoolean(out io.Writer, answer bool) error {
	text := strconv.FormatBool(answer)
	switch f {
	case JSON:
		text = `{"head":{},"boolean":` + text + "}\n"
	case XML:
		text = xmlStart + "</head>\n<boolean>" + text + "</boolean>\n</sparql>\n"
	case CSV:
		text += "\r\n"
	default:
		text += "\n"
	}
	_, err := io.WriteString(out, text)
	return err
}
