package swarm

import (
	"bytes"
	"errors"

	"github.com/triplemesh/triplemesh/internal/index/history"
	"github.com/triplemesh/triplemesh/internal/index/pushdown"
	"github.com/triplemesh/triplemesh/internal/index/repair"
	"github.com/triplemesh/triplemesh/internal/index/secondary"
	"github.com/triplemesh/triplemesh/internal/index/selection"
	"github.com/triplemesh/triplemesh/internal/shard"
)

// holderPrograms are the programs that a read may run at a holder. The first whose prefix fits gets the bytes after it.
var holderPrograms = []struct {
	prefix  string
	compile func(arguments []byte) (shard.Program, error)
}{
	{pushdown.Prefix, pushdown.Compile},
	{history.CountProgram, history.CompileCount},
	{history.NotesProgram, history.CompileNotes},
	{history.SearchProgram, history.CompileSearch},
	{history.SubjectsProgram, history.CompileSubjects},
	{history.ChangesProgram, history.CompileChanges},
	{secondary.SumProgram, secondary.CompileSum},
	{repair.SumProgram, repair.CompileSum},
	{repair.ListProgram, repair.CompileList},
	{repair.VersionProgram, repair.CompileVersions},
	{repair.ProgramMark, func([]byte) (shard.Program, error) {
		return nil, errors.New("it does not know this kind of check; it may run an older version")
	}},
	{"", selection.Compile},
}

// compileProgram is the shard layer's Config.Compile.
func compileProgram(program []byte) (shard.Program, error) {
	at := 0
	for !bytes.HasPrefix(program, []byte(holderPrograms[at].prefix)) {
		at++ // the last prefix fits any program
	}
	return holderPrograms[at].compile(program[len(holderPrograms[at].prefix):])
}
