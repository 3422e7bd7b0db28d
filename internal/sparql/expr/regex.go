package expr

import (
	"errors"
	"fmt"
	"regexp"
	"regexp/syntax"
	"strings"

	"github.com/triplemesh/triplemesh/rdf"
)

// pattern is a compiled XPath regular expression.
type pattern struct {
	*regexp.Regexp
	matches func(env *Env, text string) bool
	// size counts the instructions, each of which may be run for each character.
	size int
	// resumed is made when a long text first needs it. It matches one character and then the pattern, as a group.
	resumed *regexp.Regexp
	// quoted is the q flag, which also makes a replacement plain text.
	quoted bool
	// matchesEmpty rules the pattern out for REPLACE.
	matchesEmpty bool
}

func compilePattern(source, flags string) (*pattern, error) {
	translated, err := translateRegex(source, flags)
	if err != nil {
		return nil, err
	}
	re, err := regexp.Compile(translated)
	if err != nil {
		return nil, explainRegexError(source, err)
	}
	tree, err := syntax.Parse(translated, syntax.Perl)
	if err != nil {
		return nil, explainRegexError(source, err)
	}
	p := &pattern{Regexp: re, size: programSize(tree), quoted: strings.Contains(flags, "q"), matchesEmpty: re.MatchString("")}
	p.matches = p.fastMatcher(tree)
	return p, nil
}

// fastMatcher does without the regexp engine for a pattern that is plain text,
// anchored or not, as most in queries are.
func (p *pattern) fastMatcher(tree *syntax.Regexp) func(*Env, string) bool {
	found := strings.Contains
	if tree.Op == syntax.OpConcat && len(tree.Sub) == 2 {
		if tree.Sub[0].Op == syntax.OpBeginText {
			tree, found = tree.Sub[1], strings.HasPrefix
		} else if tree.Sub[1].Op == syntax.OpEndText {
			tree, found = tree.Sub[0], strings.HasSuffix
		}
	}
	literal := string(tree.Rune)
	switch {
	case tree.Op != syntax.OpLiteral:
		return p.search
	case tree.Flags&syntax.FoldCase == 0:
		return func(_ *Env, text string) bool { return found(text, literal) }
	case !isASCII(literal):
		return p.search
	}
	literal = strings.ToLower(literal)
	return func(env *Env, text string) bool {
		if isASCII(text) {
			return found(strings.ToLower(text), literal)
		}
		return p.search(env, text)
	}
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
			return nil
		}
		p, cached := cache[[2]string{s.text, f.text}]
		if !cached {
			var err error
			p, err = compilePattern(s.text, f.text)
			if err != nil && !errors.Is(err, errInvalidRegex) {
				env.fail(err)
				return nil
			}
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

func regex(env *Env, args []node) evaluator {
	patternOf := patternFrom(env, args[1], args[2:])
	return func(row []rdf.Term) *value {
		if v, p := args[0].eval(row), patternOf(row); v.is(kindString) && p != nil {
			return boolean(p.matches(env, v.text))
		}
		return nil
	}
}

func replace(env *Env, args []node) evaluator {
	result, patternOf := &built{env: env}, patternFrom(env, args[1], args[3:])
	var template replacement
	return func(row []rdf.Term) *value {
		v, p, with := args[0].eval(row), patternOf(row), args[2].eval(row)
		if !v.is(kindString) || p == nil || p.matchesEmpty || !with.isPlain() {
			return nil
		}
		if template.pattern != p || template.source != with.text {
			template = parseReplacement(p, with.text)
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
			for isDigitAt(i+1) && group*10+int(source[i+1]-'0') <= max(p.NumSubexp(), 9) {
				i++
				group = group*10 + int(source[i]-'0')
			}
			if group <= p.NumSubexp() {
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
	if len(r.texts) == 0 {
		return "", false
	}
	// The matches are listed before they are replaced, and the list needs a bound too.
	const maxOffsets = 8 << 20
	limit := maxOffsets / (2 * (r.pattern.NumSubexp() + 1))
	matches := r.pattern.findAll(env, text, limit+1)
	if len(matches) == 0 {
		return text, env.err == nil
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
