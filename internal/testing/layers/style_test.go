package layers

import (
	"go/ast"
	"go/parser"
	"go/token"
	"path/filepath"
	"testing"
)

func TestAnIfHeaderOnlyDeclares(t *testing.T) {
	positions, headers := token.NewFileSet(), 0
	check := func(node ast.Node) bool {
		statement, isIf := node.(*ast.IfStmt)
		if !isIf || statement.Init == nil {
			return true
		}
		headers++
		if assignment, assigns := statement.Init.(*ast.AssignStmt); !assigns || assignment.Tok != token.DEFINE {
			t.Errorf("%s: move this statement out of the header, to a line of its own", positions.Position(statement.Init.Pos()))
		}
		return true
	}
	for pkg := range packages(t) {
		paths, _ := filepath.Glob(filepath.Join(repository, pkg, "*.go")) // the pattern is well formed
		for _, path := range paths {
			file, err := parser.ParseFile(positions, path, nil, parser.ParseComments)
			if err != nil {
				t.Fatal(err)
			}
			if !ast.IsGenerated(file) {
				ast.Inspect(file, check)
			}
		}
	}
	if headers == 0 {
		t.Error("found no header to check")
	}
}
