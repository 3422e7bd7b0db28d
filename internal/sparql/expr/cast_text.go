package expr

import (
	"encoding/base64"
	"encoding/hex"
	"regexp"
	"strings"

	"github.com/triplemesh/triplemesh/internal/format/xsd"
	"github.com/triplemesh/triplemesh/internal/sparql/regex"
	"github.com/triplemesh/triplemesh/rdf"
)

// This file casts to the XSD datatypes whose literals have no value here beyond their text.

// textType returns the canonical text that a string has in a datatype, if it has one.
type textType func(text string) (string, bool)

var textTypes = map[string]textType{
	"untypedAtomic":    func(text string) (string, bool) { return text, true },
	"normalizedString": func(text string) (string, bool) { return blanksToSpaces.Replace(text), true },
	"token":            func(text string) (string, bool) { return collapseSpace(text), true },
	"anyURI":           func(text string) (string, bool) { return collapseSpace(text), true },
	"language":         tokenLike(`[a-zA-Z]{1,8}(-[a-zA-Z0-9]{1,8})*`),
	"NMTOKEN":          tokenLike(`[` + regex.NameCharacters + `]+`),
	"Name":             xmlName,
	"NCName":           nameWithoutColon,
	"ID":               nameWithoutColon,
	"IDREF":            nameWithoutColon,
	"ENTITY":           nameWithoutColon,
}

var (
	blanksToSpaces = strings.NewReplacer("\t", " ", "\n", " ", "\r", " ")
	xmlName        = tokenLike(`[` + regex.NameStart + `][` + regex.NameCharacters + `]*`)
)

// collapseSpace trims a text, and makes each run of XML's white space one space.
func collapseSpace(text string) string {
	var out strings.Builder
	for word := range strings.FieldsFuncSeq(text, func(c rune) bool { return c == ' ' || c == '\t' || c == '\n' || c == '\r' }) {
		if out.Len() > 0 {
			out.WriteByte(' ')
		}
		out.WriteString(word)
	}
	return out.String()
}

func tokenLike(pattern string) textType {
	whole := regexp.MustCompile(`^` + pattern + `$`)
	return func(text string) (string, bool) {
		text = collapseSpace(text)
		return text, whole.MatchString(text)
	}
}

func nameWithoutColon(text string) (string, bool) {
	text, ok := xmlName(text)
	return text, ok && !strings.Contains(text, ":")
}

// binaryType spells bytes.
type binaryType struct {
	encode func([]byte) string
	decode func(string) ([]byte, error)
}

var binaryTypes = map[string]binaryType{
	"hexBinary": {func(data []byte) string { return strings.ToUpper(hex.EncodeToString(data)) }, hex.DecodeString},
	"base64Binary": {base64.StdEncoding.EncodeToString, func(text string) ([]byte, error) {
		return base64.StdEncoding.Strict().DecodeString(strings.ReplaceAll(text, " ", ""))
	}},
}

// xsdName returns a datatype's name within XML Schema. Any other keeps its namespace, and so is in no table.
func xsdName(datatype rdf.Term) string {
	if name, ok := strings.CutPrefix(datatype.Value(), xsdNamespace); ok {
		return name
	}
	return string(datatype)
}

func textCasts() map[string]function {
	table := map[string]function{}
	for name, canonical := range textTypes {
		table[name] = copying(castToText(rdf.IRI(xsdNamespace+name), canonical))
	}
	for name, spelling := range binaryTypes {
		table[name] = copying(castToBinary(rdf.IRI(xsdNamespace+name), spelling))
	}
	return table
}

func castToText(datatype rdf.Term, canonical textType) builder {
	onlyText := xsdName(datatype) == "anyURI"
	return variadic(func(out *built, args []*value) *value {
		v := args[0]
		if onlyText && !v.isText() && v.kind != kindIRI {
			return nil
		}
		v = castToString(&out.out, v)
		if v == nil {
			return nil
		}
		if text, ok := canonical(v.text); ok {
			return out.setTerm(rdf.TypedLiteral(text, datatype))
		}
		return nil
	})
}

func castToBinary(datatype rdf.Term, spelling binaryType) builder {
	return variadic(func(out *built, args []*value) *value {
		v, from, ok := args[0], spelling, args[0].isText()
		if !ok && v.typ == xsd.Unknown {
			from, ok = binaryTypes[xsdName(v.term.Datatype())]
		}
		if !ok {
			return nil
		}
		data, err := from.decode(collapseSpace(v.text))
		if err != nil {
			return nil
		}
		return out.setTerm(rdf.TypedLiteral(spelling.encode(data), datatype))
	})
}
