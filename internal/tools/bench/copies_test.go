package main

import (
	"io"
	"slices"
	"strings"
	"testing"
)

func TestCopiesRenameSubjectsAndShareTheRest(t *testing.T) {
	const original = `<x:a> <http://www.w3.org/1999/02/22-rdf-syntax-ns#type> <x:C> .
<x:C> <x:p> _:b .
_:b <x:p> <x:a> .
_:b <x:a> <x:elsewhere> .
_:b <x:p> "two words ."@en .
`
	const each = `<x:a-N> <http://www.w3.org/1999/02/22-rdf-syntax-ns#type> <x:C> .
<x:C-N> <x:p> _:bxN .
_:bxN <x:p> <x:a-N> .
_:bxN <x:a> <x:elsewhere> .
_:bxN <x:p> "two words ."@en .
`
	var out strings.Builder
	err := writeCopies(&out, strings.NewReader(original), 2)
	if want := strings.ReplaceAll(each, "N", "0") + strings.ReplaceAll(each, "N", "1"); err != nil || out.String() != want {
		t.Errorf("wrote\n%s%v", &out, err)
	}
	err = writeCopies(io.Discard, strings.NewReader(original+"<x:a> <x:p>\n"), 1)
	if err == nil || !strings.Contains(err.Error(), "line 6") {
		t.Errorf("a broken sixth line gave %v", err)
	}
}

func TestObjectsAreCountedAsTerms(t *testing.T) {
	d := dataset{write: func(out io.Writer) error {
		_, err := io.WriteString(out, `<x:a> <x:p> "1.5"^^<x:t> .
<x:b> <x:p> "1.5"^^<x:t> .
<x:a> <x:p> "1.50"^^<x:t> .
<x:a> <x:p> "a" .
<x:b> <x:p> "a"^^<http://www.w3.org/2001/XMLSchema#string> .
`)
		return err
	}}
	a, err := countingObjects(d, knowing(nil))(t.Context(), query{text: distinctObjects})
	if err != nil || a.rows[0][0].Value() != "3" {
		t.Errorf("counted %v, %v", a, err)
	}
}

func TestListsOfCopies(t *testing.T) {
	copies, err := parseCopies("100,1,10,1")
	if err != nil || !slices.Equal(copies, []int{1, 10, 100}) {
		t.Errorf("parsed %v, %v", copies, err)
	}
	for _, bad := range []string{"", "0", "1,", "ten"} {
		if _, err := parseCopies(bad); err == nil {
			t.Errorf("%q was accepted", bad)
		}
	}
	for want, copies := range map[int][]int{10: {1, 10, 100}, 2: {1, 2}, 50: {50, 100}} {
		if got := (&bench{copies: copies}).targetCopies(); got != want {
			t.Errorf("of %v, %d was picked", copies, got)
		}
	}
}
