package expr

import (
	"fmt"
	"math"
	"math/big"
	"regexp"
	"strings"

	"github.com/triplemesh/triplemesh/internal/format/xsd"
)

// This file has the functions that write values by a format: fn:format-number and afn:sprintf.

// maxFormatBytes bounds the picture of fn:format-number.
const maxFormatBytes = 1000

// numberPicture is one of XPath's, without an exponent: a prefix, the whole digits, the fraction's, and a suffix.
var numberPicture = regexp.MustCompile(`^([^#0-9.,;]*)([#,]*[0-9,]*)(?:\.([0-9]*#*))?([^#0-9.,;]*)$`)

func formatNumber(out *built, args []*value) *value {
	if args[0].kind != kindNumber || args[1].kind != kindString {
		return nil
	}
	n, written := args[0].number, args[1].text
	// A second picture is for negative numbers.
	picture, second, hasSecond := strings.Cut(written, ";")
	sign := ""
	if negative := math.Signbit(n.Float64()) && !n.IsNaN(); negative && hasSecond {
		picture = second
	} else if negative {
		sign = "-"
	}
	var parts []string
	if len(written) <= maxFormatBytes {
		parts = numberPicture.FindStringSubmatch(picture)
	}
	if parts == nil || strings.Trim(parts[2], ",")+parts[3] == "" || strings.HasSuffix(parts[2], ",") || strings.Contains(parts[2], ",,") {
		out.env.warn(`fn:format-number gives no value, since %.60q is not a picture such as "#,##0.00"`, written)
		return nil
	}
	prefix, whole, fraction, suffix := sign+parts[1], parts[2], parts[3], parts[4]
	if n.IsNaN() {
		return out.setString("NaN", "")
	}
	n, ok := n.Abs().Convert(xsd.Decimal)
	if !ok {
		return out.setString(prefix+"Infinity"+suffix, "")
	}
	if strings.Contains(picture, "%") {
		n, ok = n.Mul(xsd.NewInteger(100))
	} else if strings.Contains(picture, "‰") {
		n, ok = n.Mul(xsd.NewInteger(1000))
	}
	n, rounded := n.RoundTo(int64(len(fraction)), true)
	if !ok || !rounded {
		return nil
	}
	return out.setString(prefix+fillPicture(n, whole, fraction)+suffix, "")
}

// fillPicture writes a decimal that is rounded already, and not negative.
func fillPicture(n xsd.Number, wholePicture, fractionPicture string) string {
	zerosFor := func(digits, picture string) string {
		required := len(picture) - strings.Count(picture, "#") - strings.Count(picture, ",")
		return strings.Repeat("0", max(required-len(digits), 0))
	}
	whole, fraction, _ := strings.Cut(n.String(), ".")
	whole = strings.TrimLeft(whole, "0")
	whole, fraction = zerosFor(whole, wholePicture)+whole, fraction+zerosFor(fraction, fractionPicture)
	switch {
	case fraction != "":
		return groupDigits(whole, wholePicture) + "." + fraction
	case whole == "":
		return "0"
	default:
		return groupDigits(whole, wholePicture)
	}
}

// groupDigits puts commas where a picture has them, counting from the right. If they are evenly spaced, they go on beyond the picture.
func groupDigits(digits, picture string) string {
	groups := strings.Split(picture, ",")
	last := len(groups[len(groups)-1])
	even := len(groups) > 1 && len(groups[0]) <= last
	for _, group := range groups[1:] {
		even = even && len(group) == last
	}
	grouped := ""
	for i := len(groups) - 1; i > 0 || even; i-- {
		size := last
		if i > 0 {
			size = len(groups[i])
		}
		if len(digits) <= size {
			break
		}
		digits, grouped = digits[:len(digits)-size], ","+digits[len(digits)-size:]+grouped
	}
	return digits + grouped
}

// maxPrecision is above any that a directive can have.
const maxPrecision = 100

// formatDirective is one of Java's: the number of an argument, flags, a width, a precision and a letter.
var formatDirective = regexp.MustCompile(`^%(?:([1-9])\$)?([-+ 0,]{0,5})([0-9]{0,3})(\.[0-9]{1,2})?([sSdxXofeEn%])`)

func sprintf(out *built, args []*value) *value {
	if args[0].kind != kindString {
		return nil
	}
	var text strings.Builder
	for rest, next := args[0].text, 1; out.env.allows("afn:sprintf", text.Len()); {
		at := strings.IndexByte(rest, '%')
		if at < 0 {
			return out.setBounded("afn:sprintf", text.String()+rest, "")
		}
		text.WriteString(rest[:at])
		directive := formatDirective.FindStringSubmatch(rest[at:])
		if directive == nil {
			out.env.warn("afn:sprintf gives no value, since it knows no directive at %.20q", rest[at:])
			return nil
		}
		rest = rest[at+len(directive[0]):]
		if plain, ok := map[string]string{"%": "%", "n": "\n"}[directive[5]]; ok {
			text.WriteString(plain)
			continue
		}
		argument := next
		if directive[1] != "" {
			argument = int(directive[1][0] - '0')
		} else {
			next++
		}
		if argument >= len(args) {
			out.env.warn("afn:sprintf gives no value, since it has no argument for %s", directive[0])
			return nil
		}
		part, ok := formatValue(args[argument], directive[2], directive[3], directive[4], directive[5])
		if !ok {
			return nil
		}
		text.WriteString(part)
	}
	return nil
}

func formatValue(v *value, flags, width, precision, letter string) (string, bool) {
	grouped := strings.Contains(flags, ",")
	flags = strings.ReplaceAll(flags, ",", "")
	var argument any
	switch {
	case !v.hasText():
		return "", false
	case letter == "s":
		argument = v.lexical()
	case letter == "S":
		argument, letter = strings.ToUpper(v.lexical()), "s"
	case v.kind != kindNumber:
		return "", false
	case strings.Contains("dxXo", letter):
		whole, ok := new(big.Int).SetString(v.number.String(), 10)
		if !ok {
			return "", false
		}
		argument = whole
	default:
		argument = awayFromZero(v.number)
	}
	if !grouped || letter != "d" && letter != "f" {
		return fmt.Sprintf("%"+flags+width+precision+letter, argument), true
	}
	number := fmt.Sprintf("%"+flags+precision+letter, argument)
	unsigned := strings.TrimLeft(number, "+- ")
	rest := strings.TrimLeft(unsigned, "0123456789")
	number = number[:len(number)-len(unsigned)] + groupDigits(unsigned[:len(unsigned)-len(rest)], "#,###") + rest
	return fmt.Sprintf("%"+flags+width+"s", number), true
}

// awayFromZero returns a float whose digits are n's, and a trifle more, so that halves round up as they do in Java.
func awayFromZero(n xsd.Number) any {
	exact, finite := n.Convert(xsd.Decimal)
	if !finite || n.Sign() == 0 {
		return n.Float64()
	}
	whole, fraction, _ := strings.Cut(exact.String(), ".")
	digits := whole + "." + fraction + strings.Repeat("0", maxPrecision) + "1"
	f, _, _ := big.ParseFloat(digits, 10, uint(4*len(digits)), big.ToNearestEven) // the digits are well formed
	return f
}
