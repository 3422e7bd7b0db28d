package rdfio

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"
)

// entities are those declared inside a DOCTYPE. Nothing outside the document is ever read.
type entities struct {
	// values holds the entities that can be used, fully expanded.
	values map[string]string
	// refused says of each other one why it cannot be.
	refused map[string]string

	written map[string]string
	size    int
}

var (
	markupDeclaration  = regexp.MustCompile(`<!([A-Z]+)\s((?:"[^"]*"|'[^']*'|[^>"'])*)>`)
	entityDeclaration  = regexp.MustCompile(`^\s*([^\s%]+)\s+("[^"]*"|'[^']*')?`)
	characterReference = regexp.MustCompile(`&#(x[0-9a-fA-F]+|[0-9]+);`)
	predefinedEntities = map[string]string{"lt": "<", "gt": ">", "amp": "&", "apos": "'", "quot": `"`}
)

func (e *entities) declare(doctype string) error {
	e.values, e.refused, e.written = map[string]string{}, map[string]string{}, map[string]string{}
	var names []string
	for _, declaration := range markupDeclaration.FindAllStringSubmatch(doctype, -1) {
		keyword, body := declaration[1], declaration[2]
		if keyword == "ATTLIST" && strings.ContainsAny(body, `"'`) {
			return errors.New("default attribute values in a DOCTYPE are not supported; write the attributes out")
		}
		entity := entityDeclaration.FindStringSubmatch(body)
		if keyword != "ENTITY" || entity == nil {
			continue
		}
		name, quoted := entity[1], entity[2]
		if _, repeated := e.written[name]; repeated || e.refused[name] != "" {
			continue
		}
		if quoted == "" {
			e.refused[name] = "is external, and external entities are never read"
			continue
		}
		e.written[name] = characterReference.ReplaceAllStringFunc(quoted[1:len(quoted)-1], referencedCharacter)
		names = append(names, name)
	}
	for _, name := range names {
		if err := e.expand(name, 0); err != nil {
			return err
		}
	}
	return nil
}

// referencedCharacter returns a bad reference as NUL, which the decoder refuses.
func referencedCharacter(reference string) string {
	digits, base := reference[len("&#"):len(reference)-1], 10
	if digits[0] == 'x' {
		digits, base = digits[1:], 16
	}
	code, err := strconv.ParseInt(digits, base, 32)
	if err != nil || !utf8.ValidRune(rune(code)) {
		return "\x00"
	}
	return string(rune(code))
}

// expand puts an entity in values or in refused. It fails only at a limit.
func (e *entities) expand(name string, depth int) error {
	rest, declared := e.written[name]
	if _, done := e.values[name]; done || !declared || e.refused[name] != "" {
		return nil
	}
	if depth == maxEntityDepth {
		return fmt.Errorf("the entity &%.60s; refers to itself, or entities are nested more than %d deep", name, maxEntityDepth)
	}
	if strings.Contains(rest, "<") {
		e.refused[name] = "holds markup, which is not supported; write it out"
		return nil
	}
	var value strings.Builder
	for rest != "" {
		piece, size, err := e.firstPiece(rest, depth)
		if err != nil {
			return err
		}
		if size == 0 {
			e.refused[name] = fmt.Sprintf("cannot be expanded at %.30q", rest)
			return nil
		}
		e.size += len(piece)
		if e.size > maxEntityBytes {
			return fmt.Errorf("the declared entities expand to more than the limit of %d MiB", maxEntityBytes>>20)
		}
		value.WriteString(piece)
		rest = rest[size:]
	}
	e.values[name] = value.String()
	return nil
}

// firstPiece expands the plain text or the reference that starts text. The size
// is that of what it read, and 0 for a reference that cannot be used.
func (e *entities) firstPiece(text string, depth int) (piece string, size int, err error) {
	if plain, _, _ := strings.Cut(text, "&"); plain != "" {
		return plain, len(plain), nil
	}
	size = strings.IndexByte(text, ';') + 1
	if size == 0 {
		return "", 0, nil
	}
	reference, name := text[:size], text[1:size-1]
	if characterReference.FindString(reference) == reference {
		return referencedCharacter(reference), size, nil
	}
	if piece, ok := predefinedEntities[name]; ok {
		return piece, size, nil
	}
	err = e.expand(name, depth+1)
	if piece, ok := e.values[name]; ok {
		return piece, size, nil
	}
	return "", 0, err
}
