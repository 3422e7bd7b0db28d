package main

import (
	"bufio"
	"bytes"
	"cmp"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

// mostRivalCopies is the size for which the targets are set, and the largest that Virtuoso and the oracle get.
const mostRivalCopies = 10

// parseCopies returns the numbers of a list such as 1,10 in rising order, each once.
func parseCopies(list string) (copies []int, err error) {
	for word := range strings.SplitSeq(list, ",") {
		n, err := strconv.Atoi(word)
		if err != nil || n < 1 {
			return nil, fmt.Errorf("%q is not a whole number of at least 1", word)
		}
		copies = append(copies, n)
	}
	slices.Sort(copies)
	return slices.Compact(copies), nil
}

func nameCopies(n int) string {
	if n == 1 {
		return "1 copy"
	}
	return fmt.Sprint(n, " copies")
}

// targetCopies is the size for the parts that take only one: the largest of up to ten copies, or else the smallest.
func (b *bench) targetCopies() int {
	beyond, _ := slices.BinarySearch(b.copies, mostRivalCopies+1)
	return b.copies[max(0, beyond-1)]
}

// copiedData is the mixed data some times over. It is made as it is loaded, and has no file.
func (b *bench) copiedData(copies int) dataset {
	return dataset{name: fmt.Sprint("mixed-times-", copies), write: func(out io.Writer) error {
		packed, err := os.ReadFile(b.mixedData().file)
		if err != nil {
			return err
		}
		original, err := gzip.NewReader(bytes.NewReader(packed))
		if err == nil {
			err = writeCopies(out, original, copies)
		}
		if err != nil {
			return fmt.Errorf("copying %s: %w", b.mixedData().file, err)
		}
		return nil
	}}
}

// withFile writes a dataset out, for Virtuoso's loader, which reads only files.
func (w workspace) withFile(d dataset) (dataset, error) {
	const name = "triples.nt"
	dir, err := w.keptFolder(d.name, func(dir string) error {
		file, err := os.Create(filepath.Join(dir, name))
		if err != nil {
			return err
		}
		// Unless it is synced, the first load would compete with its writing.
		return errors.Join(d.write(file), file.Sync(), file.Close())
	})
	d.file = filepath.Join(dir, name)
	return d, err
}

// eachTriple splits N-Triples, with one space between terms, into terms as they are spelled, without the parser that is being measured.
func eachTriple(in io.Reader, visit func(terms [3]string)) error {
	const longestLine = 32 << 20
	lines := bufio.NewScanner(in)
	lines.Buffer(nil, longestLine)
	for number := 1; lines.Scan(); number++ {
		statement, ends := strings.CutSuffix(lines.Text(), " .")
		terms := strings.SplitN(statement, " ", 3)
		if !ends || len(terms) != 3 {
			return cmp.Or(lines.Err(), fmt.Errorf("line %d is not three terms and a dot: %.100q", number, lines.Text()))
		}
		visit([3]string(terms))
	}
	return lines.Err()
}

// writeCopies repeats N-Triples. Each copy renames the subjects, also where they are objects, though not as classes.
func writeCopies(out io.Writer, original io.Reader, copies int) error {
	const rdfType = "<http://www.w3.org/1999/02/22-rdf-syntax-ns#type>"
	var triples [][3]string
	isSubject := map[string]bool{}
	if err := eachTriple(original, func(terms [3]string) { triples, isSubject[terms[0]] = append(triples, terms), true }); err != nil {
		return err
	}
	buffered := bufio.NewWriterSize(out, 1<<20)
	var line []byte
	for number := range copies {
		for _, terms := range triples {
			subject, predicate, object := terms[0], terms[1], terms[2]
			line = append(appendRenamed(line[:0], subject, number), ' ')
			line = append(append(line, predicate...), ' ')
			if predicate != rdfType && isSubject[object] {
				line = appendRenamed(line, object, number)
			} else {
				line = append(line, object...)
			}
			line = append(line, " .\n"...)
			if _, err := buffered.Write(line); err != nil {
				return err
			}
		}
	}
	return buffered.Flush()
}

// appendRenamed spells <a> as <a-3> in copy 3, and _:a as _:ax3.
func appendRenamed(line []byte, term string, number int) []byte {
	if open, isIRI := strings.CutSuffix(term, ">"); isIRI {
		return append(strconv.AppendInt(append(append(line, open...), '-'), int64(number), 10), '>')
	}
	return strconv.AppendInt(append(append(line, term...), 'x'), int64(number), 10)
}
