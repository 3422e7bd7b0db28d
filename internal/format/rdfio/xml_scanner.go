package rdfio

import (
	"cmp"
	"encoding/xml"
	"errors"
	"io"
	"regexp"
	"slices"
	"strings"

	"github.com/triplemesh/triplemesh/internal/format/lexical"
)

// xmlScanner adds to encoding/xml's raw tokens what RDF/XML needs: positions,
// bounded tokens, entities, normalised attributes, and namespaces that keep
// their prefixes. A name's Space is its prefix. Every error is final.
type xmlScanner struct {
	in      *window
	decoder *xml.Decoder
	// origin is the offset in the document at which the decoder started.
	origin   int64
	entities entities
	// ampersand is the offset just after the last "&", and reference the last name that followed one.
	ampersand int64
	reference string
	// expanded counts the bytes that entities have added to the document, and to the token.
	expanded, expandedInToken int64
	// joinsPairs reads two references that are a UTF-16 pair as one. replacement is what the decoder gets in place of their next bytes.
	joinsPairs  bool
	replacement string

	open []openElement
	bindings
}

type openElement struct {
	name     xml.Name
	prefixes []string
}

// xmlDeclaration is skipped: the text is UTF-8 by now, and encoding/xml refuses version 1.1.
var xmlDeclaration = regexp.MustCompile(`^\s*<\?xml\s[^>]*\?>`)

func newXMLScanner(in *window, joinsPairs bool) *xmlScanner {
	if in.text == "" {
		in.fill()
	}
	in.end = len(xmlDeclaration.FindString(in.text))
	s := &xmlScanner{in: in, origin: int64(in.end), bindings: newBindings(), joinsPairs: joinsPairs}
	s.decoder = xml.NewDecoder(s)
	s.decoder.CharsetReader = func(_ string, r io.Reader) (io.Reader, error) { return r, nil }
	return s
}

// ReadByte feeds the decoder. It charges for an entity before the decoder expands it.
func (s *xmlScanner) ReadByte() (byte, error) {
	in := s.in
	for in.end == len(in.text) {
		if !in.fill() {
			return 0, cmp.Or(in.err, io.EOF)
		}
	}
	c := in.text[in.end]
	in.end++
	if s.replacement != "" {
		c, s.replacement = s.replacement[0], s.replacement[1:]
	}
	switch c {
	case '&':
		s.ampersand = in.dropped + int64(in.end)
		return c, s.checkReference()
	case ';':
		return c, s.chargeReference()
	}
	return c, nil
}

// Read makes the scanner an io.Reader, as the decoder demands.
func (s *xmlScanner) Read(p []byte) (n int, err error) {
	for ; n < len(p); n++ {
		p[n], err = s.ReadByte()
		if err != nil {
			break
		}
	}
	return n, err
}

func (s *xmlScanner) chargeReference() error {
	in := s.in
	start := s.ampersand - in.dropped
	if start <= int64(in.start) {
		return nil
	}
	s.reference, s.ampersand = in.text[start:in.end-1], 0
	size := int64(len(s.entities.values[s.reference]))
	s.expanded, s.expandedInToken = s.expanded+size, s.expandedInToken+size
	if s.expandedInToken > maxEntityBytes || s.expanded > maxEntityBytes+maxEntityRatio*(in.dropped+int64(in.end)) {
		return s.fail("entities expand to more than the limit: %d MiB in one place, and %d times the document's size in all",
			maxEntityBytes>>20, maxEntityRatio)
	}
	return nil
}

func (s *xmlScanner) fail(format string, args ...any) error {
	if s.in.err == nil {
		s.in.err = s.in.errorHere(format, args...)
	}
	return s.in.err
}

// next returns the next token, or nil at the end of the document. Bytes in a token are only lent.
func (s *xmlScanner) next() (xml.Token, error) {
	s.in.start, s.expandedInToken = int(s.origin+s.decoder.InputOffset()-s.in.dropped), 0
	token, err := s.decoder.RawToken()
	switch {
	case s.in.err != nil:
		return nil, s.in.err
	case errors.Is(err, io.EOF) && len(s.open) == 0:
		return nil, nil
	case errors.Is(err, io.EOF):
		return nil, s.fail("the document ends before </%s>", qualifiedName(s.open[len(s.open)-1].name))
	case err != nil:
		return nil, s.malformed(err)
	}
	switch t := token.(type) {
	case xml.StartElement:
		err = s.push(t)
	case xml.EndElement:
		err = s.pop(t)
	case xml.Directive:
		err = s.declare(string(t))
	}
	return token, err
}

func (s *xmlScanner) malformed(err error) error {
	in, cause := s.in, err.Error()
	if syntax, ok := errors.AsType[*xml.SyntaxError](err); ok {
		cause = syntax.Msg
	}
	if bad := lexical.FirstInvalidUTF8(in.text[in.start:in.end]); bad >= 0 {
		in.start += bad
		return s.fail(notUTF8)
	}
	in.start = max(in.start, in.end-1)
	if strings.HasPrefix(cause, "invalid character entity") {
		if why := s.entities.refused[s.reference]; why != "" {
			return s.fail("the entity &%.60s; %s", s.reference, why)
		}
		cause += `; declare the entity, or write "&" as &amp;`
	}
	return s.fail("malformed XML: %.200s", cause)
}

func (s *xmlScanner) declare(directive string) error {
	if !strings.HasPrefix(directive, "DOCTYPE") || len(s.open) > 0 || s.entities.values != nil {
		return s.fail("malformed XML: unexpected <!%.20s", directive)
	}
	if err := s.entities.declare(directive); err != nil {
		return s.fail("%v", err)
	}
	s.decoder.Entity = s.entities.values
	return nil
}

func (s *xmlScanner) push(element xml.StartElement) error {
	if len(s.open) == maxDepth {
		return s.fail("elements are nested more than %d deep", maxDepth)
	}
	s.normalise(element.Attr)
	opened := openElement{name: element.Name}
	for _, attribute := range element.Attr {
		if prefix, ok := declaredPrefix(attribute.Name); ok {
			if len(attribute.Value) > maxNamespaceBytes {
				return s.fail("a namespace is over the limit of %d KiB", maxNamespaceBytes>>10)
			}
			s.bind(prefix, attribute.Value)
			opened.prefixes = append(opened.prefixes, prefix)
		}
	}
	s.open = append(s.open, opened)
	return nil
}

var spaceForWhitespace = strings.NewReplacer("\r\n", " ", "\r", " ", "\n", " ", "\t", " ")

// normalise turns tabs and line ends in attributes into spaces, as XML demands.
// Those written as references must stay, so the tag is decoded again.
func (s *xmlScanner) normalise(attributes []xml.Attr) {
	if !slices.ContainsFunc(attributes, func(a xml.Attr) bool { return strings.ContainsAny(a.Value, "\t\n") }) {
		return
	}
	decoder := xml.NewDecoder(strings.NewReader(spaceForWhitespace.Replace(joinPairs(s.in.text[s.in.start:s.in.end]))))
	decoder.Entity = s.entities.values
	if token, err := decoder.RawToken(); err == nil {
		copy(attributes, token.(xml.StartElement).Attr)
	}
}

func (s *xmlScanner) pop(end xml.EndElement) error {
	if len(s.open) == 0 {
		return s.fail("malformed XML: </%.60s> closes nothing", qualifiedName(end.Name))
	}
	closed := s.open[len(s.open)-1]
	if closed.name != end.Name {
		return s.fail("malformed XML: expected </%.60s>, found </%.60s>", qualifiedName(closed.name), qualifiedName(end.Name))
	}
	s.unbind(closed.prefixes)
	s.open = s.open[:len(s.open)-1]
	return nil
}

// skipTo reads on until only depth elements are open.
func (s *xmlScanner) skipTo(depth int) (err error) {
	for len(s.open) > depth && err == nil {
		_, err = s.next()
	}
	return err
}
