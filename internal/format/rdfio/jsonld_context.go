package rdfio

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/triplemesh/triplemesh/internal/base/fetch"
	"github.com/triplemesh/triplemesh/internal/format/jsonld"
)

// MaxContextBytes bounds a JSON-LD context that is fetched or given.
const MaxContextBytes = 16 << 20

// Contexts holds the files of JSON-LD contexts, by their URLs. The one under ""
// is in force at the start of a document, which need not name it.
type Contexts map[string]string

// Find returns the context for a URL, or else for the reference that was resolved to it. Failing
// that, it overlooks what varies among documents that mean the same: a last slash, and http for https.
func (c Contexts) Find(url, reference string) (file string, ok bool) {
	plain, _, _ := strings.Cut(url, "#")
	plain = strings.TrimSuffix(plain, "/")
	candidates := []string{url, reference, plain, plain + "/"}
	if scheme, rest, _ := strings.Cut(plain, "://"); scheme == "http" || scheme == "https" {
		candidates = append(candidates, "https://"+rest, "https://"+rest+"/", "http://"+rest, "http://"+rest+"/")
	}
	for _, candidate := range candidates {
		if file, ok := c[candidate]; ok && candidate != "" {
			return file, true
		}
	}
	return "", false
}

func (o Options) openContext(ctx context.Context, url, reference string) (jsonld.Remote, error) {
	if file, given := o.Contexts.Find(url, reference); given {
		text, err := ContextText(ctx, strings.NewReader(file))
		return jsonld.Remote{URL: url, Text: text}, err
	}
	giving := fmt.Sprintf("give it with --context '%.200s=FILE' (over HTTP, as an earlier part named context:URL)", reference)
	if scheme, _, _ := strings.Cut(strings.ToLower(url), "://"); scheme != "http" && scheme != "https" {
		return jsonld.Remote{}, fmt.Errorf("a node opens no files; keep it beside the document that you put, %s, or write it into the document", giving)
	}
	remote, err := o.fetchContext(ctx, url)
	if errors.Is(err, fetch.ErrRefused) {
		giving += ", start the node with --allow-url for that URL"
	}
	if err != nil {
		err = fmt.Errorf("%w; save it and %s, or write it into the document", err, giving)
	}
	return remote, err
}

func (o Options) fetchContext(ctx context.Context, url string) (jsonld.Remote, error) {
	if o.FetchContext == nil {
		return jsonld.Remote{}, errors.New("remote contexts are not fetched here")
	}
	response, err := o.FetchContext(ctx, url)
	if err != nil {
		return jsonld.Remote{}, err
	}
	defer func() { _ = response.Body.Close() }()
	text, err := ContextText(ctx, response.Body)
	if err == nil && htmlStart.MatchString(strings.TrimSpace(text)) {
		err = errors.New("it is an HTML page, with no Link header that leads to JSON-LD")
	}
	return jsonld.Remote{URL: response.URL, Text: text}, err
}

// ContextText reads the file of a context, which may be compressed and encoded as a document may.
func ContextText(ctx context.Context, file io.Reader) (string, error) {
	decoded, release, err := openText(ctx, file, Options{Name: "the context"})
	if fault, ok := errors.AsType[*SyntaxError](err); ok {
		return "", errors.New(fault.Cause)
	} else if err != nil {
		return "", err
	}
	defer release()
	var text strings.Builder
	size, err := io.Copy(&text, io.LimitReader(decoded, MaxContextBytes+1))
	if size > MaxContextBytes {
		return "", fmt.Errorf("it is over the limit of %d MiB", MaxContextBytes>>20)
	}
	return text.String(), err
}

// ContextReferences returns the references to contexts in a document, as they are
// written. It reads only the start of one that is not JSON-LD, which has none.
func ContextReferences(ctx context.Context, document io.Reader, opts Options) ([]string, error) {
	if opts.Format != 0 && opts.Format != JSONLD {
		return nil, nil
	}
	decoded, release, err := openText(ctx, document, opts)
	if err != nil {
		return nil, err
	}
	defer release()
	in := &window{name: opts.Name, source: decoded}
	in.fill()
	if opts.Format == 0 && !jsonStart.MatchString(strings.TrimLeft(in.text, " \t\r\n"+byteOrderMark)) {
		return nil, nil
	}
	text, err := wholeText(in)
	if err != nil {
		return nil, err
	}
	return jsonld.References(text)
}
