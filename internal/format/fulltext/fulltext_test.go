package fulltext

import (
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"unicode"

	"github.com/cespare/xxhash/v2"
	"golang.org/x/text/cases"
	"golang.org/x/text/language"

	"github.com/triplemesh/triplemesh/internal/format/cue"
)

func TestWords(t *testing.T) {
	for text, want := range map[string]string{
		"Córdoba, CÓRDOBA (Co\u0301rdoba)":  "cordoba cordoba cordoba",
		"Straße ŁÓDŹ Ærø İstanbul ΟΔΥΣΣΕΎΣ": "strasse lodz aero istanbul οδυσσευσ",
		"can’t stop 3.14 e-mail a_b":        "can't stop 3.14 e mail a_b",
		"ﬁn ＡＢＣ so\u00adft":                 "fin abc soft",
		"天海春香のliveはｽｰﾊﾟｰ":                   "天 海 春 香 の live は ス ー ハ\u309a ー",
		"ที่นี่ हिन्दी":                     "ที่ นี่ हिन्दी",
		"مَدِينَة":                          "مدينة",
		" -- \x00 !":                        "",
	} {
		if got := strings.Join(Words(text), " "); got != want {
			t.Errorf("%q has the words %q, want %q", text, got, want)
		}
	}
}

func isAssigned(r rune) bool { return unicode.IsGraphic(r) || unicode.In(r, unicode.Cf, unicode.Cc) }

// A quad's entries are deleted by deriving its cues again, so a new release of Unicode's tables must not change them unnoticed.
func TestCuesAreAsTheyWereStored(t *testing.T) {
	sum := xxhash.New()
	for r := range rune(0x20000) {
		if isAssigned(r) {
			_, _ = sum.WriteString(strings.Join(Cues("a"+string(r)+"b "+string(r)+"1 "+string(r)+string(r)), "\n"))
		}
	}
	if got, want := sum.Sum64(), uint64(0xa42c011e1122e4f1); got != want {
		t.Errorf("the cues sum up to %#x, want %#x; see docs/storage.md on changing them", got, want)
	}
}

// Containing relies on both.
func TestFoldIgnoresCaseAndSolidCharactersStayTogether(t *testing.T) {
	lower, upper := cases.Lower(language.Und), cases.Upper(language.Und)
	for r := range rune(0x20000) {
		if !isAssigned(r) {
			continue
		}
		text := string(r)
		for _, other := range []string{string(unicode.SimpleFold(r)), lower.String(text), upper.String(text)} {
			if Fold(other) != Fold(text) {
				t.Errorf("%+q folds to %+q, but %+q to %+q", text, Fold(text), other, Fold(other))
			}
		}
		if word := "a" + text + text + "1" + text; isSolid(r) && !slices.Equal(appendWords(nil, " "+text+word), []string{text + word}) {
			t.Errorf("%+q parts a word", text)
		}
	}
}

func mustParse(t *testing.T, search string, dialect Dialect) *Query {
	t.Helper()
	q, err := Parse(search, dialect)
	if err != nil {
		t.Fatal(err)
	}
	return q
}

func TestWhatSearchesFind(t *testing.T) {
	texts := []string{"Black cat", "cat, black", "Catalonia", "a black dog", "天海 春香", "春の海", "St. Gallen (SG)", "and"}
	for _, c := range []struct {
		dialect      Dialect
		search, want string
	}{
		{Lucene, "CAT", "01"}, {Lucene, "cat dog", "013"}, {Lucene, "cat OR dog", "013"}, {Lucene, "black AND cat", "01"},
		{Lucene, `"black cat"`, "0"}, {Lucene, `black\ ca*`, "0"}, {Lucene, "cat*", "012"}, {Lucene, "*alon*", "2"}, {Lucene, "c?t", "01"},
		{Lucene, "black NOT cat", "3"}, {Lucene, "black AND NOT cat", "3"}, {Lucene, "black -cat", "3"}, {Lucene, "+dog cat", "3"},
		{Lucene, "NOT (black || cat*)", "4567"}, {Lucene, "dog OR NOT black", "234567"}, {Lucene, "dog OR cat AND black", "013"},
		{Lucene, "(dog OR catalonia) && black", "3"}, {Lucene, "and", "7"}, {Lucene, "dog & - catalonia^2", "23"}, {Lucene, "*", "01234567"},
		{Lucene, "春香", "4"}, {Lucene, "海", "45"}, {Lucene, "天海春*", "4"}, {Lucene, "*春?海", "5"}, {Lucene, "st.*", "6"}, {Lucene, `cat\*`, "01"},
		{WholeText, "cat*", "12"}, {WholeText, "*cat", "0"}, {WholeText, "cat", ""}, {WholeText, `black\ cat`, "0"}, {WholeText, `st.\ gallen\ \(*`, "6"},
		{Virtuoso, "black cat", "01"}, {Virtuoso, "'black cat'", "0"}, {Virtuoso, `"cata*" or 'dog'`, "23"}, {Virtuoso, "'black' and not 'cat'", "3"},
		{Virtuoso, "catalonia | dog", "23"}, {Virtuoso, "black & dog", "3"},
	} {
		q, got := mustParse(t, c.search, c.dialect), ""
		for i, text := range texts {
			if _, matches := q.Match(text); matches {
				got += string(rune('0' + i))
			}
		}
		if got != c.want {
			t.Errorf("%q in dialect %d finds the texts %q, want %q", c.search, c.dialect, got, c.want)
		}
	}
}

func TestEveryStartOfATextFindsIt(t *testing.T) {
	for _, text := range []string{"12.5", "O'Brien", "www.example.org", "1,000 cats", "St. Gallen", "e-mail", "a_b"} {
		for end := 1; end <= len(text); end++ {
			q := mustParse(t, `"`+text[:end]+`*"`, Lucene)
			if _, matches := q.Match(text); !matches || !meets(text, q.Clauses()) {
				t.Errorf("%q and * does not find %q", text[:end], text)
			}
		}
	}
	if _, matches := mustParse(t, "12.*", Lucene).Match("125"); matches {
		t.Error("12.* finds 125")
	}
}

func TestErrorsGiveThePlaceAndTheCause(t *testing.T) {
	for search, want := range map[string]string{
		`é "black cat`:                "character 3: the quote that opens here is not closed",
		"a (b (c)":                    "character 3: the bracket that opens here is not closed",
		"a) b":                        `character 2: this ")" closes no bracket`,
		"a AND":                       "character 3: expected a word, a phrase or a bracket after AND",
		"a OR AND b":                  "character 3: expected a word, a phrase or a bracket after OR",
		"OR a":                        "character 1: expected a word, a phrase or a bracket before OR",
		"cat~2":                       "character 4: searches by likeness",
		"cat^x":                       "character 4: expected a weight",
		`cat\`:                        "character 4: expected a character after the backslash",
		" ... ":                       "character 1: it has no word",
		strings.Repeat("(", 40):       "character 33: brackets are nested deeper than the limit of 32",
		strings.Repeat("a ", 300):     "character 513: it has more words and phrases than the limit of 256",
		strings.Repeat("a", 16<<10+1): "longer than the limit of 16384 bytes",
	} {
		if _, err := Parse(search, Lucene); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q: got %v, want %q", search, err, want)
		}
	}
}

func TestScoresAreThoseOfBM25(t *testing.T) {
	q := mustParse(t, "gold coin", Lucene)
	var matches []Match
	for _, text := range []string{"gold coin", "gold", "coin coin", "coin", "a very old coin"} {
		m, _ := q.Match(text)
		matches = append(matches, m)
	}
	scores := q.Scores(matches)
	if !slices.IsSortedFunc(scores, func(a, b float32) int { return int(math.Copysign(1, float64(b-a))) }) {
		t.Errorf("the scores %v do not fall", scores)
	}
	// The first text has the usual length and each word once, so its score is the sum of their rarities.
	if want := math.Log(1+18.5/2.5) + math.Log(1+16.5/4.5); math.Abs(float64(scores[0])-want) > 1e-4 {
		t.Errorf("the best score is %v, want %v", scores[0], want)
	}
}

func meets(text string, clauses []cue.Clause) bool {
	return !slices.ContainsFunc(clauses, func(c cue.Clause) bool { return !slices.ContainsFunc(Cues(text), cue.NewMatcher(c).Fits) })
}

var pieces = []string{
	"a", "b", "ab", "É", "e\u0301", "ß", "1", " ", " ", " ", ".", "'", "_", "-", ":", "\u00ad", "\u200b", "¨", "Σ", "א", "\"", "한", "ि", "क",
	"春", "香", "か", "が", "\u3099", "ー", "ท", "ี", "😀", strings.Repeat("long", 13),
}

func randomText(random *rand.Rand, from []string, most int) (text string) {
	for range 1 + random.IntN(most) {
		text += from[random.IntN(len(from))]
	}
	return text
}

func TestATextMeetsTheClausesOfAllThatItHas(t *testing.T) {
	random, withClauses := rand.New(rand.NewPCG(1, 2)), 0
	for range 20_000 {
		text := []rune(randomText(random, pieces, 8))
		from := random.IntN(len(text))
		to := from + 1 + random.IntN(len(text)-from)
		clauses := Containing(string(text[from:to]), from == 0, to == len(text))
		withClauses += min(len(clauses), 1)
		if !meets(string(text), clauses) {
			t.Fatalf("%+q has %+q, but its cues %+q do not meet %+q", string(text), string(text[from:to]), Cues(string(text)), clauses)
		}
	}
	if withClauses < 10_000 {
		t.Errorf("only %d parts gave clauses", withClauses)
	}
}

func checkClauses(t *testing.T, search, text string) (matched int) {
	for _, dialect := range []Dialect{Lucene, WholeText, Virtuoso} {
		q, err := Parse(search, dialect)
		if err != nil {
			if _, placed := errors.AsType[*Error](err); !placed {
				t.Fatal(err)
			}
			continue
		}
		if _, matches := q.Match(text); matches {
			matched++
			if !meets(text, q.Clauses()) {
				t.Fatalf("%+q matches %+q in dialect %d, but its cues %+q do not meet %+q", text, search, dialect, Cues(text), q.Clauses())
			}
		}
	}
	return matched
}

func TestATextThatMatchesMeetsTheClauses(t *testing.T) {
	random, matched := rand.New(rand.NewPCG(3, 4)), 0
	operators := append([]string{"*", "*", "*", "?", `\ `, " AND ", " OR ", " NOT ", "(", ")"}, pieces...)
	for range 3000 {
		search := randomText(random, operators, 4)
		for range 8 {
			matched += checkClauses(t, search, randomText(random, pieces, 3)+strings.ReplaceAll(search, "*", randomText(random, pieces, 2)))
		}
	}
	if matched < 10_000 {
		t.Errorf("only %d texts matched", matched)
	}
}

func FuzzSearch(f *testing.F) {
	f.Add(`+(a* OR "b c")^2 -d\ e 春香`, "ab c 春香")
	f.Fuzz(func(t *testing.T, search, text string) { checkClauses(t, search, text) })
}
