package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/triplemesh/triplemesh/internal/format/jsonld"
	"github.com/triplemesh/triplemesh/internal/format/rdfio"
)

// maxContextChain bounds the files that are followed from one to the next. A reader refuses a chain long before.
const maxContextChain = 100

// contextFiles finds the JSON-LD contexts that documents need on this machine, since a node opens no files.
type contextFiles struct {
	// args are the values of --context.
	args []string
	// reading holds the format, base and charset that the user has set for all documents.
	reading rdfio.Options
	console *console

	given rdfio.Contexts
	// givenPaths and foundPaths hold the file of each URL: as --context names it, and as last found beside a document.
	givenPaths, foundPaths map[string]string
}

// contextFile is the text of a context, and the URL that it stands for.
type contextFile struct{ url, text string }

func (a *app) addContextFlag(verb *cobra.Command) *contextFiles {
	c := &contextFiles{console: &a.console, given: rdfio.Contexts{}, givenPaths: map[string]string{}, foundPaths: map[string]string{}}
	verb.Flags().StringArrayVar(&c.args, "context", nil, "read a JSON-LD context from disk, given as `URL=FILE`; a FILE alone applies to every document")
	return c
}

// readGiven reads the files of --context, and returns them with those that lie beside them.
func (c *contextFiles) readGiven(ctx context.Context) (files []contextFile, err error) {
	for _, arg := range c.args {
		address, path := splitContextArg(arg)
		if _, taken := c.given[address]; taken {
			return nil, usagef("--context %s: %s is given already", arg, cmp.Or(address, "a context for every document"))
		}
		c.given[address], err = readContext(ctx, path, address != "")
		if errors.Is(err, os.ErrNotExist) {
			return nil, fmt.Errorf("--context: %w", inputError(path, err))
		} else if err != nil {
			return nil, usagef("--context: %w", err)
		}
		c.givenPaths[address] = path
	}
	for _, address := range slices.Sorted(maps.Keys(c.given)) {
		files = append(files, contextFile{address, c.given[address]})
		if address != "" {
			files = c.appendNamedIn(ctx, files, c.given[address], address, c.givenPaths[address], 0)
		}
	}
	return files, nil
}

// splitContextArg takes apart URL=FILE or FILE. Either may hold "=", so the file that exists decides.
func splitContextArg(arg string) (address, path string) {
	for path = arg; ; {
		_, err := os.Stat(path)
		_, rest, more := strings.Cut(path, "=")
		if err == nil || !more {
			address = strings.TrimSuffix(arg[:len(arg)-len(path)], "=")
			return strings.TrimSuffix(strings.TrimPrefix(address, "<"), ">"), path
		}
		path = rest
	}
}

// readContext returns the text of a context. Of one that documents refer to, it keeps only the
// "@context": a document can name any file, and the rest of that is not for the node to see.
func readContext(ctx context.Context, path string, referred bool) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer func() { _ = file.Close() }() // it was only read
	text, err := rdfio.ContextText(ctx, file)
	if err != nil {
		return "", fmt.Errorf("%s: %w", path, err)
	}
	if referred {
		text, err = jsonld.OnlyContext(text)
	} else {
		_, err = jsonld.References(text)
	}
	if err != nil {
		return "", fmt.Errorf("%s:%w", path, err)
	}
	return text, nil
}

// isGiven reports whether --context names a file.
func (c *contextFiles) isGiven(file os.FileInfo) bool {
	for _, path := range c.givenPaths {
		if given, err := os.Stat(path); err == nil && os.SameFile(given, file) {
			return true
		}
	}
	return false
}

// references returns those to contexts in a document. A stream has none, since it
// cannot be read twice. Any fault is left for the reading of the document to report.
func (c *contextFiles) references(ctx context.Context, path string) []string {
	if info, err := os.Stat(path); path == stdinArg || err != nil || !info.Mode().IsRegular() {
		return nil
	}
	file, err := os.Open(path)
	if err != nil {
		return nil
	}
	defer func() { _ = file.Close() }() // it was only read
	references, _ := rdfio.ContextReferences(ctx, file, c.reading)
	return references
}

// beside returns the contexts that a document names by relative references, but for those that it has returned before.
func (c *contextFiles) beside(ctx context.Context, path string) (files []contextFile) {
	base := cmp.Or(c.reading.Base, fileIRI(path))
	if start, ok := c.given[""]; ok {
		files = c.appendNamedIn(ctx, files, start, base, c.givenPaths[""], 0)
	}
	return c.appendBeside(ctx, files, c.references(ctx, path), base, path, 0)
}

func (c *contextFiles) appendNamedIn(ctx context.Context, files []contextFile, text, base, path string, depth int) []contextFile {
	references, _ := jsonld.References(text) // readContext has checked the text
	return c.appendBeside(ctx, files, references, base, path, depth)
}

// appendBeside adds the contexts that a file refers to, and those that they refer to.
func (c *contextFiles) appendBeside(ctx context.Context, files []contextFile, references []string, base, referrer string, depth int) []contextFile {
	for _, reference := range references {
		address := jsonld.Resolve(base, reference)
		relative, err := url.Parse(reference)
		if _, given := c.given.Find(address, reference); given || err != nil || relative.IsAbs() || strings.HasPrefix(reference, "/") {
			continue
		}
		path := filepath.Join(filepath.Dir(referrer), filepath.FromSlash(relative.Path))
		if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() || c.foundPaths[address] == path || depth == maxContextChain {
			continue
		}
		c.foundPaths[address] = path
		text, err := readContext(ctx, path, true)
		if err != nil {
			c.console.say("cannot use the context beside %s: %v", referrer, err)
			continue
		}
		files = c.appendNamedIn(ctx, append(files, contextFile{address, text}), text, address, path, depth+1)
	}
	return files
}

// forLocalReading returns all the contexts for a document that this program reads itself.
func (c *contextFiles) forLocalReading(ctx context.Context, path string) (rdfio.Contexts, error) {
	files, err := c.readGiven(ctx)
	all := rdfio.Contexts{}
	for _, file := range append(files, c.beside(ctx, path)...) {
		all[file.url] = file.text
	}
	return all, err
}
