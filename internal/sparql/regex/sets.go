package regex

import (
	"strings"
	"sync"
	"unicode"
)

// NameStart holds the characters that may begin an XML name, as the inside of brackets in Go's syntax.
const NameStart = `:A-Z_a-z\x{c0}-\x{d6}\x{d8}-\x{f6}\x{f8}-\x{2ff}\x{370}-\x{37d}\x{37f}-\x{1fff}\x{200c}\x{200d}` +
	`\x{2070}-\x{218f}\x{2c00}-\x{2fef}\x{3001}-\x{d7ff}\x{f900}-\x{fdcf}\x{fdf0}-\x{fffd}\x{10000}-\x{effff}`

// NameCharacters holds, in the same way, those that may follow.
const NameCharacters = NameStart + `\-.0-9\x{b7}\x{300}-\x{36f}\x{203f}\x{2040}`

const verticalSpace = `\n-\r\x{85}\x{2028}\x{2029}`

// escapeSets gives each set as the inside of Go brackets. A capital letter means its complement.
var escapeSets = map[rune]string{
	's': ` \t\n\r`,
	'd': `\p{Nd}`,
	'w': `\p{L}\p{M}\p{N}\p{S}`,
	'i': NameStart,
	'c': NameCharacters,
	'h': `\t\p{Zs}`,
	'v': verticalSpace,
}

// wordCharacters are those that \b tells from the rest, as in Unicode's Technical Standard 18.
var wordCharacters = []*unicode.RangeTable{unicode.L, unicode.M, unicode.Nd, unicode.Nl, unicode.Pc, unicode.Other_Alphabetic, unicode.Join_Control}

func isWordCharacter(c rune) bool {
	if c <= unicode.MaxASCII {
		return c == '_' || '0' <= c && c <= '9' || 'a' <= c|0x20 && c|0x20 <= 'z'
	}
	return unicode.IsOneOf(wordCharacters, c)
}

// derivedSets are the names that Java and Perl give to unions of Unicode's tables.
var derivedSets = func() map[string][]*unicode.RangeTable {
	alphabetic := []*unicode.RangeTable{unicode.L, unicode.Nl, unicode.Other_Alphabetic}
	lower, upper := []*unicode.RangeTable{unicode.Ll, unicode.Other_Lowercase}, []*unicode.RangeTable{unicode.Lu, unicode.Other_Uppercase}
	return map[string][]*unicode.RangeTable{
		"alpha": alphabetic, "alphabetic": alphabetic, "alnum": {unicode.L, unicode.Nl, unicode.Other_Alphabetic, unicode.Nd},
		"lower": lower, "lowercase": lower, "upper": upper, "uppercase": upper,
		"space": {unicode.White_Space}, "xdigit": {unicode.ASCII_Hex_Digit}, "word": wordCharacters,
		"graph": {unicode.L, unicode.M, unicode.N, unicode.P, unicode.S}, "print": unicode.GraphicRanges,
	}
}()

var withoutSeparators = strings.NewReplacer(" ", "", "_", "", "-", "")

// looseName drops what the names of sets may differ in.
func looseName(name string) string { return strings.ToLower(withoutSeparators.Replace(name)) }

// namedTables has the general categories, scripts and other properties, by their loose names.
var namedTables = sync.OnceValue(func() map[string][]*unicode.RangeTable {
	named := map[string][]*unicode.RangeTable{}
	for _, tables := range []map[string]*unicode.RangeTable{unicode.Properties, unicode.Scripts, unicode.Categories} {
		for name, table := range tables {
			named[looseName(name)] = []*unicode.RangeTable{table}
		}
	}
	for alias, name := range unicode.CategoryAliases {
		named[looseName(alias)] = named[looseName(name)]
	}
	for name, tables := range derivedSets {
		named[name] = tables
	}
	return named
})

// namedSet returns the set that \p{name} stands for, or "". IsGreek is a block, as in XPath. IsLatin is no block, and so a script, as in Java.
func namedSet(name string) string {
	if unicode.Categories[name] != nil {
		return `\p{` + name + `}`
	}
	property, value, qualified := strings.Cut(looseName(name), "=")
	switch {
	case !qualified:
		value = property
	case property == "block" || property == "blk":
		return blockSet(value)
	case property != "script" && property != "sc" && property != "generalcategory" && property != "gc":
		return ""
	}
	if strings.HasPrefix(value, "is") || strings.HasPrefix(value, "in") {
		if set := blockSet(value[2:]); set != "" {
			return set
		}
	}
	switch value = strings.TrimPrefix(value, "is"); value {
	case "any":
		return anyCharacter
	case "ascii":
		return `\x00-\x7f`
	case "blank":
		return escapeSets['h']
	}
	return spellTables(namedTables()[value])
}

const anyCharacter = `\x00-\x{10ffff}`

func spellTables(tables []*unicode.RangeTable) string {
	var set strings.Builder
	add := func(low, high, stride rune) {
		if stride == 1 {
			set.WriteString(quoteRange(low, high))
			return
		}
		for c := low; c <= high; c += stride {
			set.WriteString(quoteRune(c))
		}
	}
	for _, table := range tables {
		for _, r := range table.R16 {
			add(rune(r.Lo), rune(r.Hi), rune(r.Stride))
		}
		for _, r := range table.R32 {
			add(rune(r.Lo), rune(r.Hi), rune(r.Stride))
		}
	}
	return set.String()
}

func blockSet(loose string) string {
	for name, span := range blocks {
		if looseName(name) == loose {
			return quoteRange(span[0], span[1])
		}
	}
	return ""
}

// blocks holds the Unicode blocks of the scripts and symbols in wide use.
var blocks = map[string][2]rune{
	"BasicLatin": {0, 0x7f}, "Latin-1Supplement": {0x80, 0xff}, "LatinExtended-A": {0x100, 0x17f}, "LatinExtended-B": {0x180, 0x24f},
	"IPAExtensions": {0x250, 0x2af}, "SpacingModifierLetters": {0x2b0, 0x2ff}, "CombiningDiacriticalMarks": {0x300, 0x36f},
	"Greek": {0x370, 0x3ff}, "GreekandCoptic": {0x370, 0x3ff}, "Cyrillic": {0x400, 0x4ff}, "Armenian": {0x530, 0x58f},
	"Hebrew": {0x590, 0x5ff}, "Arabic": {0x600, 0x6ff}, "Syriac": {0x700, 0x74f}, "Thaana": {0x780, 0x7bf},
	"Devanagari": {0x900, 0x97f}, "Bengali": {0x980, 0x9ff}, "Gurmukhi": {0xa00, 0xa7f}, "Gujarati": {0xa80, 0xaff},
	"Oriya": {0xb00, 0xb7f}, "Tamil": {0xb80, 0xbff}, "Telugu": {0xc00, 0xc7f}, "Kannada": {0xc80, 0xcff},
	"Malayalam": {0xd00, 0xd7f}, "Sinhala": {0xd80, 0xdff}, "Thai": {0xe00, 0xe7f}, "Lao": {0xe80, 0xeff},
	"Tibetan": {0xf00, 0xfff}, "Myanmar": {0x1000, 0x109f}, "Georgian": {0x10a0, 0x10ff}, "HangulJamo": {0x1100, 0x11ff},
	"Ethiopic": {0x1200, 0x137f}, "Cherokee": {0x13a0, 0x13ff}, "Khmer": {0x1780, 0x17ff}, "Mongolian": {0x1800, 0x18af},
	"LatinExtendedAdditional": {0x1e00, 0x1eff}, "GreekExtended": {0x1f00, 0x1fff}, "GeneralPunctuation": {0x2000, 0x206f},
	"SuperscriptsandSubscripts": {0x2070, 0x209f}, "CurrencySymbols": {0x20a0, 0x20cf}, "LetterlikeSymbols": {0x2100, 0x214f},
	"NumberForms": {0x2150, 0x218f}, "Arrows": {0x2190, 0x21ff}, "MathematicalOperators": {0x2200, 0x22ff},
	"BoxDrawing": {0x2500, 0x257f}, "GeometricShapes": {0x25a0, 0x25ff}, "MiscellaneousSymbols": {0x2600, 0x26ff},
	"Dingbats": {0x2700, 0x27bf}, "CJKSymbolsandPunctuation": {0x3000, 0x303f}, "Hiragana": {0x3040, 0x309f},
	"Katakana": {0x30a0, 0x30ff}, "Bopomofo": {0x3100, 0x312f}, "CJKUnifiedIdeographsExtensionA": {0x3400, 0x4dbf},
	"CJKUnifiedIdeographs": {0x4e00, 0x9fff}, "HangulSyllables": {0xac00, 0xd7af}, "PrivateUseArea": {0xe000, 0xf8ff},
	"CJKCompatibilityIdeographs": {0xf900, 0xfaff}, "HalfwidthandFullwidthForms": {0xff00, 0xffef}, "Emoticons": {0x1f600, 0x1f64f},
}
