package rdfio

import (
	"cmp"
	"context"
	"encoding/hex"
	"path"
	"regexp"
	"slices"
	"strings"

	"github.com/triplemesh/triplemesh/rdf"
)

// PatchMediaType is that of RDF Patch.
const PatchMediaType = "application/rdf-patch"

var (
	patchNames = []string{"rdfp", "rdf-patch", "rdfpatch", PatchMediaType, "text/rdf-patch"}
	// No other syntax can start with one of these words.
	patchStart = regexp.MustCompile(`^(#[^\r\n]*[\r\n]\s*)*(T[XB][\s.]|(H|A|D|PA|PD)[ \t])`)
)

// NamesPatch reports whether the name of a format, or a media type, is that of RDF Patch.
func NamesPatch(name string) bool {
	name, _, _ = strings.Cut(name, ";")
	return slices.Contains(patchNames, strings.ToLower(strings.TrimPrefix(strings.TrimSpace(name), ".")))
}

func isPatch(start, fileName string) bool {
	return patchStart.MatchString(start) || NamesPatch(path.Ext(withoutCompressor(fileName)))
}

// patchParser reads RDF Patch. Beyond its terms of N-Triples it takes bare numbers, and names with the prefixes that the patch adds.
type patchParser struct {
	turtleParser
	patch *Patch
	// deletes says what the rows in the sink's batch do.
	deletes bool
	// begun locates the TX of the open transaction, if there is one, and first is the number of its first row.
	begun *SyntaxError
	first uint64
}

// parsePatch is always strict, since a patch that lacks a row leads to another state.
func parsePatch(ctx context.Context, in *window, opts Options) error {
	if err := opts.Patch.begin(ctx, opts); err != nil {
		return in.errorAt(0, err.Error())
	}
	p := &patchParser{patch: opts.Patch}
	out := newSink(ctx, in, Options{Format: NQuads, Graph: opts.Graph, Account: opts.Account}, func(quads []rdf.Quad) error { return p.patch.add(p.deletes, quads) })
	defer out.footprint.release()
	p.termReader = termReader{lexer: lexer{window: in}, out: out, prefixes: map[string]namespace{}}
	p.next()
	if p.kind == tokenEnd && in.err == nil {
		return p.errorHere("the patch is empty, as after a diff that failed; one that changes nothing still has TX and TC")
	}
	for p.kind != tokenEnd {
		if err := p.row(); err != nil {
			return cmp.Or(out.err, in.err, err)
		}
	}
	if err := cmp.Or(in.err, out.flush()); err != nil || p.begun == nil {
		return err
	}
	return p.begun
}

func (p *patchParser) row() (err error) {
	switch code := p.token; code {
	case "A", "D":
		return p.change(code == "D")
	case "TX", "TB", "TC", "TA":
		err = p.transaction(code)
	case "PA", "PD":
		err = p.prefix(code == "PA")
	case "H":
		p.next()
		if p.kind != tokenWord && p.kind != tokenString {
			return p.expected("the name of a header")
		}
		p.next()
		_, err = p.term("the header's value", 0)
	default:
		return p.expected("a row of RDF Patch, which starts with A, D, TX, TC, TA, PA, PD or H")
	}
	// Some writers leave out the dot of a row that changes no quad.
	if err == nil && p.kind == '.' {
		p.next()
	}
	return err
}

func (p *patchParser) change(deletes bool) (err error) {
	if deletes != p.deletes {
		if err := p.out.flush(); err != nil {
			return err
		}
		p.deletes = deletes
	}
	p.next()
	triple, err := p.triple(0)
	if err != nil {
		return err
	}
	graph, _ := p.name()
	if p.kind != '.' {
		return p.expected(`"."`)
	}
	if err := p.out.add(triple[0], triple[1], triple[2], graph); err != nil {
		return err
	}
	p.next()
	return nil
}

func (p *patchParser) transaction(code string) error {
	if err := p.out.flush(); err != nil {
		return err
	}
	switch begins := code == "TX" || code == "TB"; {
	case begins && p.begun != nil:
		return p.errorHere("the transaction that began on line %d has not ended in TC or TA", p.begun.Line)
	case begins:
		p.begun, p.first = p.errorHere("this transaction does not end in TC or TA, so the patch may have been cut short"), p.patch.count
	case p.begun == nil:
		return p.errorHere("%s has no TX before it", code)
	case code == "TA":
		p.patch.dropFrom(p.first)
		fallthrough
	default:
		p.begun = nil
	}
	p.next()
	return nil
}

// prefix changes no quad, since a swarm stores no prefixes.
func (p *patchParser) prefix(adds bool) error {
	p.next()
	if p.kind != tokenString && p.kind != tokenWord && p.kind != tokenPrefixedName {
		return p.expected("a prefix")
	}
	prefix := strings.Clone(strings.TrimSuffix(strings.Trim(p.token, `"'`), ":"))
	p.next()
	if adds {
		if p.kind != tokenString && p.kind != tokenIRI {
			return p.expected("the prefix's IRI")
		}
		name, err := p.term("", 0)
		if err == nil {
			err = p.declare(prefix, name.term.Value())
		}
		if err != nil {
			return err
		}
	}
	if p.kind == tokenIRI {
		p.next() // the graph that has the prefix
	}
	return nil
}

func (p *patchParser) triple(depth int) (triple [3]node, err error) {
	var ok bool
	triple[0], ok = p.name()
	if !ok {
		return triple, p.expected("a subject")
	}
	triple[1], err = p.predicate()
	if err == nil {
		triple[2], err = p.term("an object", depth)
	}
	return triple, err
}

// name reads an IRI or a blank node, if there is one. A label in angle brackets may be any text.
func (p *patchParser) name() (n node, ok bool) {
	if p.kind != tokenIRI || !strings.HasPrefix(p.token, "<_:") {
		return p.resource()
	}
	label := p.token[len("<_:") : len(p.token)-1]
	if rdf.Blank(label).Validate() != nil {
		label = "x" + hex.EncodeToString([]byte(label))
	}
	n = p.out.checked(rdf.Blank(label))
	p.next()
	return n, true
}

func (p *patchParser) term(what string, depth int) (node, error) {
	if n, ok := p.name(); ok {
		return n, nil
	}
	switch {
	case p.kind != tokenTermOpen:
		return p.anyLiteral(what)
	case depth >= maxDepth:
		return node{}, p.errorHere("%s", tooDeepTriple)
	}
	p.next()
	triple, err := p.triple(depth + 1)
	if err == nil && p.kind != tokenTermClose {
		err = p.expected(`")>>"`)
	}
	if err != nil {
		return node{}, err
	}
	p.next()
	return p.out.triple(triple[0], triple[1], triple[2]), nil
}
