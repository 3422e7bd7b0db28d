package expr

import (
	"errors"
	"fmt"
	"strings"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/sparql/regex"
	"github.com/triplemesh/triplemesh/rdf"
)

// pattern is a compiled XPath regular expression.
type pattern struct {
	*regex.Pattern
	source string
	// quoted is the q flag, which also makes a replacement plain text.
	quoted bool
	// matchesEmpty rules the pattern out for REPLACE. It is nil until REPLACE asks.
	matchesEmpty *value
}

// failMatch ends the request for an error of package regex, if there is one.
func (e *Env) failMatch(err error) {
	switch {
	case errors.Is(err, regex.ErrUnsupported):
		e.fail(fault.Mark(ErrUnsupported, err))
	case errors.Is(err, regex.ErrLimit):
		e.fail(fault.Mark(ErrLimit, err))
	default:
		e.fail(err)
	}
}

// compilePattern returns nil for a pattern that is not valid, which is an error in SPARQL's sense.
func (e *Env) compilePattern(source, flags string) *pattern {
	compiled, err := regex.Compile(source, flags)
	switch {
	case errors.Is(err, regex.ErrInvalid):
		e.warn("%v; it matches nothing", err)
		return nil
	case err != nil:
		e.failMatch(err)
		return nil
	case strings.Contains(source, "\b"):
		e.warn(`the regular expression %.60q has a backspace, which is what \b means in a SPARQL string; write \\b for a word boundary`, source)
	}
	return &pattern{Pattern: compiled, source: source, quoted: strings.Contains(flags, "q")}
}

func (p *pattern) matches(env *Env, text string) *value {
	if env.err != nil {
		// Where nothing interrupts, each further row could run up to the same limit.
		return nil
	}
	found, err := p.Match(text, env.Interrupt)
	if err != nil {
		env.failMatch(err)
		return nil
	}
	return boolean(found)
}

// patternFrom returns the function that gives a row's pattern, or nil if that
// is not valid. flags holds one argument or none.
func patternFrom(env *Env, source node, flags []node) func(row []rdf.Term) *pattern {
	// Enough for the patterns of a VALUES block that a join cycles through.
	const maxCached = 32
	flag := constant(new(value).setString("", ""))
	if len(flags) > 0 {
		flag = flags[0]
	}
	cache := map[[2]string]*pattern{}
	lookUp := func(row []rdf.Term) *pattern {
		s, f := source.eval(row), flag.eval(row)
		if !s.isPlain() || !f.isPlain() {
			if source.constant && s != nil && !s.isPlain() {
				env.warn("the regular expression %.60s is not a plain string; it matches nothing", s.asTerm())
			}
			return nil
		}
		p, cached := cache[[2]string{s.text, f.text}]
		if !cached {
			p = env.compilePattern(s.text, f.text)
			if len(cache) == maxCached {
				clear(cache)
			}
			cache[[2]string{strings.Clone(s.text), strings.Clone(f.text)}] = p
		}
		return p
	}
	if source.constant && flag.constant {
		p := lookUp(nil)
		return func([]rdf.Term) *pattern { return p }
	}
	return lookUp
}

func matches(env *Env, args []node) evaluator {
	patternOf := patternFrom(env, args[1], args[2:])
	return func(row []rdf.Term) *value {
		if v, p := args[0].eval(row), patternOf(row); v.is(kindString) && p != nil {
			return p.matches(env, v.text)
		}
		return nil
	}
}

func replace(env *Env, args []node) evaluator {
	result, patternOf := &built{env: env}, patternFrom(env, args[1], args[3:])
	var template replacement
	prepare := func(row []rdf.Term) bool {
		p, with := patternOf(row), args[2].eval(row)
		if p == nil || !with.isPlain() {
			return false
		}
		if p.matchesEmpty == nil {
			p.matchesEmpty = p.matches(env, "")
			if p.matchesEmpty == yes {
				env.warn("REPLACE gives no value, since its regular expression %.60q matches the empty string", p.source)
			}
		}
		if template.pattern != p || template.source != with.text {
			template = parseReplacement(p, with.text)
			if len(template.texts) == 0 {
				env.warn(`REPLACE gives no value, since in its replacement %.60q a $ must come before a digit, and a \ before $ or \`, with.text)
			}
		}
		return p.matchesEmpty == no && len(template.texts) > 0
	}
	if allConstant(args[1:]) {
		// This warns even if there are no rows.
		prepare(nil)
	}
	return func(row []rdf.Term) *value {
		v := args[0].eval(row)
		if !v.is(kindString) || !prepare(row) {
			return nil
		}
		if text, ok := template.apply(env, v.text); ok {
			return result.setString(text, v.tag)
		}
		return nil
	}
}

// replacement is the third argument of REPLACE, parsed for one pattern.
type replacement struct {
	pattern *pattern
	source  string
	// The result is texts[0], groups[0], texts[1] and so on. No texts means it is invalid.
	texts  []string
	groups []int
}

func parseReplacement(p *pattern, source string) replacement {
	r := replacement{pattern: p, source: source}
	isDigitAt := func(i int) bool { return i < len(source) && source[i]-'0' <= 9 }
	var text []byte
	for i := 0; i < len(source); i++ {
		switch c := source[i]; {
		case p.quoted || c != '\\' && c != '$':
			text = append(text, c)
		case c == '\\' && i+1 < len(source) && (source[i+1] == '\\' || source[i+1] == '$'):
			i++
			text = append(text, source[i])
		case c == '$' && isDigitAt(i+1):
			// A number takes further digits for as long as they name a group.
			i++
			group := int(source[i] - '0')
			for isDigitAt(i+1) && group*10+int(source[i+1]-'0') <= max(p.Groups(), 9) {
				i++
				group = group*10 + int(source[i]-'0')
			}
			if group <= p.Groups() {
				r.texts, r.groups, text = append(r.texts, string(text)), append(r.groups, group), text[:0]
			}
		default:
			return replacement{pattern: p, source: source}
		}
	}
	r.texts = append(r.texts, string(text))
	return r
}

func (r *replacement) apply(env *Env, text string) (string, bool) {
	// The matches are listed before they are replaced, and the list needs a bound too.
	const maxOffsets = 8 << 20
	limit := maxOffsets / (2 * (r.pattern.Groups() + 1))
	matches, err := r.pattern.FindAll(text, limit+1, env.Interrupt)
	if err != nil {
		env.failMatch(err)
		return "", false
	}
	if len(matches) == 0 {
		return text, true
	}
	if len(matches) > limit {
		env.fail(fmt.Errorf("%w: REPLACE found more than %d matches in one string", ErrLimit, limit))
		return "", false
	}
	var out strings.Builder
	write := func(part string) {
		if env.allows("REPLACE", out.Len()+len(part)) {
			out.WriteString(part)
		}
	}
	end := 0
	for _, match := range matches {
		write(text[end:match[0]])
		for i, group := range r.groups {
			write(r.texts[i])
			if start := match[2*group]; start >= 0 {
				write(text[start:match[2*group+1]])
			}
		}
		write(r.texts[len(r.groups)])
		end = match[1]
		if env.err != nil {
			return "", false
		}
	}
	write(text[end:])
	return out.String(), env.err == nil
}
