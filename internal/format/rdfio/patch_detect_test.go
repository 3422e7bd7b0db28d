package rdfio

import "testing"

func TestACommentIsNotTakenForARowOfAPatch(t *testing.T) {
	for start, want := range map[string]bool{
		"# A list of ponds\n<x:s> <x:p> <x:o> .":   false,
		"# see part D below\n@prefix x: <x:> .":    false,
		"#TX .\n<x:s> <x:p> <x:o> .":               false,
		"# A list of ponds\n\n  A <x:s> <x:p> 1 .": true,
		"#\r\nTX .": true,
	} {
		if got := isPatch(start, "ponds"); got != want {
			t.Errorf("%q is a patch: %v", start, got)
		}
	}
}
