package main

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"io"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"strings"

	"github.com/triplemesh/triplemesh/internal/api/client"
	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/rdf"
)

const (
	stdinArg  = "-"
	stdinName = "stdin"
	// maxNamedSkips bounds the files that are named as not RDF; the rest are counted.
	maxNamedSkips = 20
	// These bound the search for RDF in a file that may be anything.
	sniffBytes     = 64 << 10
	maxSniffFaults = 100
)

// fileList is the files that a put's arguments name.
type fileList struct {
	ctx      context.Context
	console  *console
	contexts *contextFiles
	paths    []string
	size     int64
	// streamed is set if some file has no size, such as a pipe.
	streamed bool
	notRDF   int64
}

func (a *app) uploadOfFiles(ctx context.Context, args []string, contexts *contextFiles) (*upload, error) {
	given, err := contexts.readGiven(ctx)
	if err != nil {
		return nil, err
	}
	list := &fileList{ctx: ctx, console: &a.console, contexts: contexts}
	for _, arg := range args {
		if err := list.add(arg); err != nil {
			return nil, err
		}
	}
	if list.notRDF > maxNamedSkips {
		a.say("skipped %d more files that are hidden or not RDF", list.notRDF-maxNamedSkips)
	}
	if len(list.paths) == 0 {
		return nil, usagef("found no RDF files in %s", strings.Join(args, ", "))
	}

	input := &upload{}
	if !list.streamed {
		input.size = list.size
	}
	input.documents = func(yield func(client.Document, error) bool) {
		if !yieldContexts(given, yield) {
			return
		}
		for _, path := range list.paths {
			if !yieldContexts(contexts.beside(ctx, path), yield) {
				return
			}
			name, file, err := openInput(path)
			if err != nil {
				yield(client.Document{}, err)
				return
			}
			body := countingReader{file, func(n int64) { input.sent.Add(n) }}
			more := yield(client.Document{Name: name, Base: fileIRI(path), Body: body}, nil)
			_ = file.Close() // it was only read
			if !more {
				return
			}
		}
	}
	return input, nil
}

func yieldContexts(files []contextFile, yield func(client.Document, error) bool) bool {
	for _, file := range files {
		if !yield(client.Context(file.url, file.text), nil) {
			return false
		}
	}
	return true
}

// fileIRI returns the base of a file's relative IRIs, or "" if it has none.
func fileIRI(path string) string {
	absolute, err := filepath.Abs(path)
	if err != nil || path == stdinArg {
		return ""
	}
	return (&url.URL{Scheme: "file", Path: "/" + strings.TrimPrefix(filepath.ToSlash(absolute), "/")}).String()
}

// openInput opens a file or standard input, and returns its name for messages.
func openInput(path string) (string, io.ReadCloser, error) {
	if path == stdinArg {
		return stdinName, io.NopCloser(os.Stdin), nil
	}
	file, err := os.Open(path)
	return path, file, inputError(path, err)
}

// inputError makes a path that leads nowhere a mistake in usage.
func inputError(path string, err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return usagef("%s: no such file or folder%s", path, pathAdvice(path))
	}
	return err
}

// add takes what the user named. A file named outright is never skipped.
func (l *fileList) add(path string) error {
	if path == stdinArg {
		l.paths, l.streamed = append(l.paths, path), true
		return nil
	}
	info, err := os.Stat(path)
	if err != nil {
		return inputError(path, err)
	}
	if info.IsDir() {
		return l.addFolder(path, []fs.FileInfo{info})
	}
	l.addFile(path, info)
	return nil
}

func (l *fileList) addFile(path string, info fs.FileInfo) {
	l.paths = append(l.paths, path)
	l.size += info.Size()
	l.streamed = l.streamed || !info.Mode().IsRegular()
}

// addFolder follows links, except those back to a folder that it is within.
func (l *fileList) addFolder(folder string, within []fs.FileInfo) error {
	entries, err := os.ReadDir(folder)
	if err != nil {
		return err
	}
	for _, entry := range entries {
		if err := context.Cause(l.ctx); err != nil {
			return err
		}
		path := filepath.Join(folder, entry.Name())
		if strings.HasPrefix(entry.Name(), ".") {
			l.skip(path, "hidden")
			continue
		}
		info, err := os.Stat(path)
		if err != nil {
			return inputError(path, err)
		}
		if err := l.addEntry(path, info, within); err != nil {
			return err
		}
	}
	return nil
}

func (l *fileList) addEntry(path string, info fs.FileInfo, within []fs.FileInfo) error {
	if info.IsDir() {
		for _, outer := range within {
			if os.SameFile(outer, info) {
				return nil
			}
		}
		return l.addFolder(path, append(within, info))
	}
	if !info.Mode().IsRegular() {
		l.skip(path, "not a file")
		return nil
	}
	if l.contexts.isGiven(info) {
		return nil
	}
	isRDF, err := holdsRDF(l.ctx, path, l.contexts)
	if isRDF {
		l.addFile(path, info)
	} else if err == nil {
		l.skip(path, "not RDF")
	}
	return err
}

func (l *fileList) skip(path, reason string) {
	l.notRDF++
	if l.notRDF <= maxNamedSkips {
		l.console.say("skipped %s: %s", path, reason)
	}
}

// holdsRDF trusts an extension that only RDF has. Any other file counts if it
// starts with more good statements than bad ones, or refers to a JSON-LD context.
func holdsRDF(ctx context.Context, path string, contexts *contextFiles) (bool, error) {
	name := strings.ToLower(filepath.Base(path)) + "."
	if _, known := rdfio.FormatByFileName(path); known && !strings.Contains(name, ".xml.") && !strings.Contains(name, ".json.") {
		return true, nil
	}
	file, err := os.Open(path)
	if err != nil {
		return false, err
	}
	defer func() { _ = file.Close() }() // it was only read
	content := bufio.NewReaderSize(file, sniffBytes)
	head, _ := content.Peek(sniffBytes) // Parse meets any error again
	// Almost any XML with namespaces parses as RDF/XML.
	isXML := bytes.HasPrefix(head, []byte("<?xml")) || strings.HasSuffix(name, ".xml.") && bytes.Contains(head, []byte("xmlns"))
	if isXML && !bytes.Contains(head, []byte("/22-rdf-syntax-ns#")) {
		return false, nil
	}

	trial, enough := context.WithCancel(ctx)
	defer enough()
	good, bad := 0, 0
	err = rdfio.Parse(trial, content, rdfio.Options{
		Name:     path,
		Base:     "file:///",
		Lenient:  true,
		Contexts: contexts.given,
		OnSkip: func(*rdfio.SyntaxError) {
			bad++
			if bad == maxSniffFaults {
				enough()
			}
		},
	}, func(quads []rdf.Quad) error {
		good += len(quads)
		enough()
		return trial.Err()
	})
	if _, unreadable := errors.AsType[*fs.PathError](err); unreadable {
		return false, err
	}
	return good > bad || len(contexts.references(ctx, path)) > 0, nil
}
