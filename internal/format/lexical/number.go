package lexical

import "strings"

// The datatypes of numbers and booleans that are written without quotes, spelled as terms.
const (
	Integer = "<http://www.w3.org/2001/XMLSchema#integer>"
	Decimal = "<http://www.w3.org/2001/XMLSchema#decimal>"
	Double  = "<http://www.w3.org/2001/XMLSchema#double>"
	Boolean = "<http://www.w3.org/2001/XMLSchema#boolean>"
)

// Number returns the size and datatype of the number that starts s, or 0.
func Number(s string) (size int, datatype string) {
	size = signLength(s)
	digits := digitsLength(s[size:])
	size, datatype = size+digits, Integer
	if strings.HasPrefix(s[size:], ".") {
		fraction := digitsLength(s[size+1:])
		if fraction > 0 || exponentLength(s[size+1:]) > 0 {
			size, digits, datatype = size+1+fraction, digits+fraction, Decimal
		}
	}
	if digits == 0 {
		return 0, ""
	}
	if exponent := exponentLength(s[size:]); exponent > 0 {
		return size + exponent, Double
	}
	return size, datatype
}

func digitsLength(s string) (size int) {
	for size < len(s) && IsDigit(s[size]) {
		size++
	}
	return size
}

func signLength(s string) int {
	if s != "" && (s[0] == '+' || s[0] == '-') {
		return 1
	}
	return 0
}

func exponentLength(s string) int {
	if s == "" || s[0]|0x20 != 'e' {
		return 0
	}
	start := 1 + signLength(s[1:])
	if digits := digitsLength(s[start:]); digits > 0 {
		return start + digits
	}
	return 0
}
