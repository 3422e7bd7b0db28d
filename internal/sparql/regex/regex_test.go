package regex

import (
	"context"
	"errors"
	"math/rand/v2"
	"reflect"
	"regexp/syntax"
	"strings"
	"testing"
	"unicode/utf8"
)

func mustCompile(t testing.TB, source, flags string) *Pattern {
	t.Helper()
	p, err := Compile(source, flags)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

// marked returns the text with each match in «».
func marked(t *testing.T, p *Pattern, text string) string {
	t.Helper()
	matches, err := p.FindAll(text, 100, nil)
	if found, _ := p.Match(text, nil); err != nil || found != (len(matches) > 0) {
		t.Errorf("%s on %q: Match says %v, and FindAll %v and %v", p.source, text, found, matches, err)
	}
	var out strings.Builder
	end := 0
	for _, match := range matches {
		out.WriteString(text[end:match[0]] + "«" + text[match[0]:match[1]] + "»")
		end = match[1]
	}
	return out.String() + text[end:]
}

func TestMatches(t *testing.T) {
	for _, c := range [][3]string{
		{`\b(école|реки|caf)\b`, "", "une «école», дом у «реки», café, «caf»"},
		{`\bκαι\b`, "i", "«ΚΑΙ» καιρός"},
		{`\Bé\B`, "", "é cin«é»ma thé"},
		{`\be\b`, "", "e\u0301 «e» e_ e٣"},
		{`\bकम\b`, "", "कमी «कम»"},
		{`\b`, "", "«»é«» «»ab«»"},

		{`(.)\1`, "", "b«oo»«kk»«ee»per Aa"},
		{`(.)\1`, "i", "«Éé» «Aa»"},
		{`\b(\w+) \1\b`, "", "la «très très» belle bel"},
		{`(a)|b\1c`, "", "«bc»"},
		{`(a)\11`, "", "«aa1»"},
		{`(a)(b)(c)(d)(e)(f)(g)(h)(i)(j)\10`, "", "«abcdefghijj»"},
		{`(?<quote>['"]).*?\k<quote>`, "", `«"it's"» '`},
		{`(?P<c>.)(?P=c)`, "", "a«bb»"},
		{`^(a*)*b\1$`, "", "«aabaa»"},
		{`(?:(a)|b)+\1`, "", "«aba»"},

		{`^(?!.*draft).+`, "m", "a draft\n«final»"},
		{`\d+(?= km)`, "", "3 m «42» km"},
		{`(?<=€)\d+`, "", "$1 €«25»"},
		{`(?<!un|im)possible`, "", "impossible «possible»"},
		{`(?<=^a.*)b`, "", "ac«b»«b»"},
		{`(?:(?=a*b)a){2}`, "", "«aa»b aac"},
		{`(?=(a+))\1b`, "", "«aab»"},
		{`(?>a|ab)c`, "", "abc «ac»"},
		{`a++a|(b)*+c`, "", "aaa «bbc»"},

		{`[\u0061-\u007A]+`, "", "«pond» É"},
		{`\x70\x{e9}\u{1F600}\uD83D\uDE00\U0001F600\011\e\f`, "", "«pé😀😀😀\t\x1b\f»"},
		{`\p{Alpha}+`, "", "«pöndδ»1"},
		{`\pL\PL\p{^L}`, "", "«a12»"},
		{`\p{IsLatin}\p{InGreek}\p{Script=Cyrillic}\p{Han}\p{Uppercase_Letter}\p{Punct}\p{Digit}`, "", "«éδд京Q!7»"},
		{`[[:alpha:]]+`, "", "«pond»1:"},
		{`[^[:digit:][:space:]_]+`, "", "1 «a:»_"},
		{`[[:upper:]]`, "i", "«a»"},
		{`[a-z&&[^aeiou]]+`, "", "a«bc»e"},
		{`[[\]]`, "", "«[»a«]»"},
		{`[^\s\S]|[a-[a]]`, "", "a"},
		{`\Q1+1\E+`, "", "«1+11»"},
		{`\Aa|b\z`, "m", "«a»b\na«b»"},
		{`b\Z`, "", "b\n«b»\n"},
		{`a\hb\Rc`, "", "«a\u00a0b\r\nc»"},
		{`(?i)[a-c]+`, "", "«aBC»"},
		{`(?i:[a])[a]`, "", "AA «Aa»"},
		{`(?-i)[a]a`, "i", "Aa aA «aa»"},
		{`(?s)a.b`, "", "«a\nb»"},
		{`(?x) a {1, 2} b (?#note)`, "", "«aab»"},
		{`a{,2}b`, "", "a«aab»"},
		{`{a}|b{`, "", "«{a}» «b{»"},
		{`^.{1500,}`, "", "«" + strings.Repeat("é", 1500) + "»"},
		{`^.{1501,}`, "", strings.Repeat("é", 1500)},
		{`^a{2,2001}`, "", "«" + strings.Repeat("a", 2001) + "»a"},
	} {
		text := strings.NewReplacer("«", "", "»", "").Replace(c[2])
		if got := marked(t, mustCompile(t, c[0], c[1]), text); got != c[2] {
			t.Errorf("%s with flags %q finds %.100q, want %.100q", c[0], c[1], got, c[2])
		}
	}
}

func TestErrorsNameTheCause(t *testing.T) {
	for _, c := range []struct {
		source, flags string
		kind          error
		cause         string
	}{
		{`(a`, "", ErrInvalid, "( is not closed"},
		{`a)`, "", ErrInvalid, ") has no ("},
		{`[a`, "", ErrInvalid, "] is missing"},
		{`[^`, "", ErrInvalid, "] is missing"},
		{`*.txt`, "", ErrInvalid, "nothing to repeat"},
		{`a**`, "", ErrInvalid, "nothing to repeat"},
		{`a{3,2}`, "", ErrInvalid, "{3,2} runs backwards"},
		{`[z-a]`, "", ErrInvalid, "range from 'z'"},
		{`\y`, "", ErrInvalid, `\y is not`},
		{`a\`, "", ErrInvalid, "it ends"},
		{`\u12`, "", ErrInvalid, `\u needs 4`},
		{`\uD83D`, "", ErrInvalid, `\uD83D is not a character`},
		{`\p{Alfa}`, "", ErrInvalid, `\p{Alfa} names no`},
		{`[[:alfa:]]`, "", ErrInvalid, "[:alfa:]"},
		{`(a\1)`, "", ErrInvalid, `\1 refers`},
		{`\2(a)(b)`, "", ErrInvalid, `\2 refers`},
		{`\k<x>`, "", ErrInvalid, `named "x"`},
		{`a`, "gi", ErrInvalid, `no flag "g"`},
		{`(?(1)a|b)`, "", ErrUnsupported, "after (?"},
		{`(a){1001}`, "", ErrUnsupported, "count above"},
		{`a{99999999999999999999}`, "", ErrLimit, "count above"},
		{strings.Repeat("(", 1001), "", ErrLimit, "too deeply"},
		{strings.Repeat(`\W`, 1000), "", ErrLimit, "too long"},
	} {
		if _, err := Compile(c.source, c.flags); !errors.Is(err, c.kind) || !strings.Contains(err.Error(), c.cause) {
			t.Errorf("%.40s: got %v, want %v with %q", c.source, err, c.kind, c.cause)
		}
	}
}

func TestEveryMatcherEndsAtItsInterruption(t *testing.T) {
	text := strings.Repeat("a", 1<<18)
	for _, source := range []string{`(a|aa){1,900}b`, `\b(a|aa){1,900}b`, `(a*)*\1b`, `(?<!b.*)c`, `(?=(a|aa)+b)`} {
		asked := 0
		_, err := mustCompile(t, source, "").Match(text, func() error {
			asked++
			if asked < 2 {
				return nil
			}
			return context.Canceled
		})
		if !errors.Is(err, context.Canceled) || asked != 2 {
			t.Errorf("%s: asked %d times, and ended in %v", source, asked, err)
		}
	}
}

func TestBacktrackingHasLimits(t *testing.T) {
	p := mustCompile(t, `^(a|aa)+\1b`, "")
	if _, err := p.Match(strings.Repeat("a", 100), nil); !errors.Is(err, ErrLimit) {
		t.Errorf("with nothing to interrupt it: %v", err)
	}
	if _, err := p.Match(strings.Repeat("a", maxTrail), t.Context().Err); !errors.Is(err, ErrLimit) {
		t.Errorf("on a long text: %v", err)
	}
	if got := marked(t, p, "aab"); got != "«aab»" {
		t.Errorf("after those, it finds %s", got)
	}
}

// compareMatchers holds the package's own matchers to package regexp.
func compareMatchers(t *testing.T, p *Pattern, text string) {
	want := p.quick.FindAllStringSubmatchIndex(text, 100)
	program, _ := syntax.Compile(p.tree.Simplify())
	for _, m := range []matcher{newLockstep(program, p.groups), newBacktracker(p.source, p.tree, program)} {
		got, err := findAll(m, text, 100, briefly())
		if err == nil && !reflect.DeepEqual(got, want) {
			t.Errorf("%s on %q: %T finds %v, want %v", p.source, text, m, got, want)
		}
	}
}

// briefly gives up on a match that is long.
func briefly() *meter { return &meter{interrupt: func() error { return context.Canceled }} }

func randomPattern(random *rand.Rand, depth int) string {
	pick := func(choices ...string) string { return choices[random.IntN(len(choices))] }
	var pattern string
	for range 1 + random.IntN(3) {
		atom := pick("a", "a", "b", "B", ".", "[ab]", "[^a]", " ", `\b`, `\B`, "^", "$")
		if depth > 0 && random.IntN(3) == 0 {
			atom = pick("(", "(?:") + randomPattern(random, depth-1) + pick("", "|", "|"+randomPattern(random, depth-1)) + ")"
		}
		pattern += atom + pick("", "", "", "*", "+", "?", "*?", "+?", "{2}", "{0,2}")
	}
	return pattern
}

func TestMatchersAgree(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for range 3000 {
		p := mustCompile(t, randomPattern(random, 2), []string{"", "i", "ms"}[random.IntN(3)])
		text := make([]byte, random.IntN(9))
		for i := range text {
			text[i] = "aaabbB \n"[random.IntN(8)]
		}
		compareMatchers(t, p, string(text))
	}
}

// FuzzMatch checks that no pattern panics, that matches lie in order within the text, and that the matchers agree.
func FuzzMatch(f *testing.F) {
	f.Add(`\b(\w+) \1\b`, "i", "très Très")
	f.Add(`(?<=a|bc)(?!d)(?>e*)f++\Z`, "", "bceff\n")
	f.Add(`([^\d-[\p{L}a-c]]|[[:alpha:]&&[^\x61]]|\u00e9){1,2}`, "x", "a1-b")
	f.Fuzz(func(t *testing.T, source, flags, text string) {
		if !utf8.ValidString(source + " " + text) {
			return
		}
		p, err := Compile(source, flags)
		if err != nil {
			return
		}
		if p.quick != nil && (isASCII(text) || !p.hasWordBoundary) {
			compareMatchers(t, p, text)
		}
		matches, _ := findAll(p.matcher(), text, 100, briefly())
		end := 0
		for _, match := range matches {
			if len(match) != 2*(p.Groups()+1) || match[0] < end || match[1] < match[0] || match[1] > len(text) {
				t.Fatalf("%s on %q finds %v", source, text, matches)
			}
			end = match[1]
		}
	})
}
