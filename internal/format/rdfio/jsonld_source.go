package rdfio

import (
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/triplemesh/triplemesh/internal/format/lexical"
)

// jsonSource is the text of a JSON document. It decodes it for json-gold, and
// finds things in it afterwards, since expansion keeps no positions.
type jsonSource struct {
	name, text string
	// hasKeyword is set once a key that starts with "@" has been decoded.
	hasKeyword bool
	// places holds where each string is first written. It is made on first use.
	places map[string]lexical.Position

	// at is the position of text[counted].
	at      lexical.Position
	counted int
}

func (s *jsonSource) positionOf(offset int) lexical.Position {
	if offset < s.counted {
		s.at, s.counted = lexical.Position{}, 0
	}
	s.at, s.counted = s.at.After(s.text[s.counted:offset]), offset
	return s.at
}

func (s *jsonSource) errorAt(offset int, format string, args ...any) *SyntaxError {
	return faultAt(s.name, s.positionOf(offset), fmt.Sprintf(format, args...))
}

// jsonTokens reads the tokens of a valid document.
type jsonTokens struct {
	*jsonSource
	decoder *json.Decoder
	// start and end bound the last token.
	start, end int
}

func (s *jsonSource) tokens() *jsonTokens {
	decoder := json.NewDecoder(strings.NewReader(s.text))
	decoder.UseNumber()
	return &jsonTokens{jsonSource: s, decoder: decoder}
}

func (t *jsonTokens) next() (json.Token, error) {
	t.start = len(t.text) - len(strings.TrimLeft(t.text[t.end:], " \t\r\n,:"))
	token, err := t.decoder.Token()
	t.end = int(t.decoder.InputOffset())
	return token, err
}

// decode returns the document with its strings masked. It refuses what
// encoding/json would quietly mend, and tells repeated of each key that hides another.
func (s *jsonSource) decode(repeated func(*SyntaxError) error) (any, error) {
	if bad := lexical.FirstInvalidUTF8(s.text); bad >= 0 {
		return nil, s.errorAt(bad, notUTF8)
	}
	if syntax, ok := errors.AsType[*json.SyntaxError](json.Unmarshal([]byte(s.text), &struct{}{})); ok {
		if strings.Contains(syntax.Error(), "max depth") {
			return nil, s.tooDeep(int(syntax.Offset) - 1)
		}
		return nil, s.errorAt(max(0, int(syntax.Offset)-1), "malformed JSON: %v", syntax)
	}
	tokens := s.tokens()
	if start := strings.TrimSpace(s.text); start[0] != '{' && start[0] != '[' {
		return nil, s.errorAt(0, "a JSON-LD document is an object or an array")
	}
	return tokens.value(0, repeated)
}

func (s *jsonSource) tooDeep(offset int) error {
	return s.errorAt(offset, "objects and arrays are nested more than %d deep", maxDepth)
}

var writtenReplacement = regexp.MustCompile(`(?i)\\ufffd|\x{fffd}`)

func (t *jsonTokens) value(depth int, repeated func(*SyntaxError) error) (any, error) {
	token, err := t.next()
	if err != nil {
		return nil, t.errorAt(t.start, "malformed JSON: %v", err)
	}
	switch token := token.(type) {
	case string:
		if found := strings.Count(token, string(utf8.RuneError)); found > 0 &&
			found > len(writtenReplacement.FindAllString(t.text[t.start:t.end], -1)) {
			return nil, t.errorAt(t.start, `the string has a \u escape that is half of a UTF-16 pair`)
		}
		return mask(token), nil
	case json.Delim:
		switch {
		case depth == maxDepth:
			return nil, t.tooDeep(t.start)
		case token == '{':
			return t.object(depth+1, repeated)
		default:
			return t.array(depth+1, repeated)
		}
	default:
		return token, nil
	}
}

func (t *jsonTokens) array(depth int, repeated func(*SyntaxError) error) (any, error) {
	items := []any{}
	for t.decoder.More() {
		item, err := t.value(depth, repeated)
		if err != nil {
			return nil, err
		}
		items = append(items, item)
	}
	_, err := t.next()
	return items, err
}

func (t *jsonTokens) object(depth int, repeated func(*SyntaxError) error) (any, error) {
	object, start := map[string]any{}, t.start
	for t.decoder.More() {
		token, err := t.value(depth, repeated)
		if err != nil {
			return nil, err
		}
		key, _ := token.(string)
		if _, taken := object[key]; taken {
			fault := t.errorAt(t.start, "the key %.60q is repeated, which hides its first value; use an array", unmask(key))
			if err := repeated(fault); err != nil {
				return nil, err
			}
		}
		value, err := t.value(depth, repeated)
		if err != nil {
			return nil, err
		}
		if key == "@context" && slices.ContainsFunc(members(value), hasTooManyTerms) {
			return nil, t.errorAt(t.start, "the context that ends here defines more than %d terms", maxPrefixes)
		}
		object[key], t.hasKeyword = adaptKeyword(key, value), t.hasKeyword || strings.HasPrefix(key, "@")
	}
	guardCollection(object, start)
	_, err := t.next()
	return object, err
}

// maxSoughtBytes bounds the search for an expanded IRI among the strings.
const maxSoughtBytes = 2 << 10

// locate places a cause at the first string that gave the text concerned, or
// at the start. An expanded IRI ends with what was written, less any prefix.
func (s *jsonSource) locate(concerned, cause string) *SyntaxError {
	if s.places == nil && concerned != "" {
		s.findPlaces()
	}
	if at, ok := s.places[concerned]; ok {
		return faultAt(s.name, at, cause)
	}
	for start := max(0, len(concerned)-maxSoughtBytes); start < len(concerned); start++ {
		if at, ok := s.places[concerned[start:]]; ok {
			return faultAt(s.name, at, cause)
		}
	}
	return faultAt(s.name, lexical.Position{}, cause)
}

func (s *jsonSource) findPlaces() {
	s.places = map[string]lexical.Position{}
	for tokens := s.tokens(); ; {
		token, err := tokens.next()
		if err != nil {
			return
		}
		text, _ := token.(string)
		_, local, _ := strings.Cut(text, ":")
		for _, key := range [...]string{text, local} {
			if _, seen := s.places[key]; !seen && key != "" {
				s.places[key] = s.positionOf(tokens.start)
			}
		}
	}
}
