package expr

import (
	"cmp"
	"io"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/triplemesh/triplemesh/internal/format/iri"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

// xpathStrings has XPath's functions on strings and booleans. One that changes a string keeps its language tag, as SPARQL's own do.
var xpathStrings = map[string]function{
	"string-length":    sameAs("STRLEN", 1, 1),
	"substring":        sameAs("SUBSTR", 2, 3),
	"substring-before": sameAs("STRBEFORE", 2, 2),
	"substring-after":  sameAs("STRAFTER", 2, 2),
	"upper-case":       sameAs("UCASE", 1, 1),
	"lower-case":       sameAs("LCASE", 1, 1),
	"contains":         sameAs("CONTAINS", 2, 2),
	"starts-with":      sameAs("STRSTARTS", 2, 2),
	"ends-with":        sameAs("STRENDS", 2, 2),
	"matches":          sameAs("REGEX", 2, 3),
	"replace":          sameAs("REPLACE", 3, 4),
	"encode-for-uri":   sameAs("ENCODE_FOR_URI", 1, 1),
	"not":              sameAs(syntax.OpNot, 1, 1),

	"string":            takes(1, 1, unary(castToString)),
	"concat":            local(0, anyNumber, variadic(func(out *built, args []*value) *value { return join(out, "fn:concat", "", args) })),
	"compare":           takes(2, 2, binary(compareStrings)),
	"codepoint-equal":   takes(2, 2, search(func(a, b string) bool { return a == b })),
	"normalize-space":   copying(variadic(normalizeSpace)),
	"normalize-unicode": local(1, 2, variadic(normalizeUnicode)),
	"translate":         local(3, 3, variadic(translate)),
	"iri-to-uri": local(1, 1, percentEncoding("fn:iri-to-uri", func(c byte) bool {
		return ' ' < c && c <= '~' && strings.IndexByte("<>\"{}|\\^`", c) < 0
	})),
	"escape-html-uri": local(1, 1, percentEncoding("fn:escape-html-uri", func(c byte) bool { return ' ' <= c && c <= '~' })),
	"resolve-uri":     local(1, 2, variadic(resolveURI)),

	"boolean": takes(1, 1, unary(func(_, v *value) *value { return v.effectiveBoolean() })),
	"true":    takes(0, 0, always(yes)),
	"false":   takes(0, 0, always(no)),
}

// join casts values to strings, and puts a separator between them.
func join(out *built, function, separator string, values []*value) *value {
	var joined strings.Builder
	for i, v := range values {
		part := castToString(&out.out, v)
		if i > 0 {
			joined.WriteString(separator)
		}
		if part == nil || !out.env.allows(function, joined.Len()+len(part.text)) {
			return nil
		}
		joined.WriteString(part.text)
	}
	return out.setString(joined.String(), "")
}

func compareStrings(out, a, b *value) *value {
	if a.kind != kindString || b.kind != kindString {
		return nil
	}
	return out.setInteger(int64(cmp.Compare(a.text, b.text)))
}

func normalizeSpace(out *built, args []*value) *value {
	if args[0].kind != kindString {
		return nil
	}
	return out.setString(collapseSpace(args[0].text), args[0].tag)
}

var normalForms = map[string]norm.Form{"NFC": norm.NFC, "NFD": norm.NFD, "NFKC": norm.NFKC, "NFKD": norm.NFKD}

func normalizeUnicode(out *built, args []*value) *value {
	if !allAre(kindString, args) {
		return nil
	}
	v, name := args[0], "NFC"
	if len(args) == 2 {
		name = strings.ToUpper(args[1].trimmed())
	}
	form, known := normalForms[name]
	switch {
	case name != "" && !known:
		out.env.warn("fn:normalize-unicode gives no value, since %.40q is none of NFC, NFD, NFKC and NFKD", name)
		return nil
	case name == "" || form.QuickSpanString(v.text) == len(v.text):
		return v
	}
	// One character can become eighteen, so the result is cut off just past its limit.
	var normal strings.Builder
	_, _ = io.Copy(&normal, io.LimitReader(form.Reader(strings.NewReader(v.text)), maxString+1)) // nothing here can fail
	return out.setBounded("fn:normalize-unicode", normal.String(), v.tag)
}

// translate replaces each character of a list by the one at its place in another, or drops it if there is none.
func translate(out *built, args []*value) *value {
	if !allAre(kindString, args) {
		return nil
	}
	const dropped = -1
	replacements, others := map[rune]rune{}, []rune(args[2].text)
	for _, c := range args[1].text {
		other := rune(dropped)
		if len(others) > 0 {
			other, others = others[0], others[1:]
		}
		if _, listed := replacements[c]; !listed {
			replacements[c] = other
		}
	}
	return out.setBounded("fn:translate", strings.Map(func(c rune) rune {
		if other, listed := replacements[c]; listed {
			return other
		}
		return c
	}, args[0].text), args[0].tag)
}

// resolveURI takes IRIs or their texts, and gives an xsd:anyURI.
func resolveURI(out *built, args []*value) *value {
	texts := [2]string{1: out.env.Base}
	for i, v := range args {
		if v.kind != kindIRI && !v.isText() {
			return nil
		}
		texts[i] = v.text
	}
	resolved, err := iri.Resolve(texts[1], texts[0])
	if err != nil || !out.env.allows("fn:resolve-uri", len(resolved)) {
		return nil
	}
	return out.setTerm(rdf.TypedLiteral(resolved, rdf.IRI(xsdNamespace+"anyURI")))
}
