package surface

import (
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"strings"
	"testing"
)

const module = "github.com/triplemesh/triplemesh/"

func isInternal(path string) bool { return strings.HasPrefix(path, module+"internal/") }

// exportedNames reads the compiled packages that other modules can import.
func exportedNames(t *testing.T, sources string) (lines []string) {
	var public []string
	for path := range strings.FieldsSeq(goTool(t, sources, "list", "-f", `{{if and .GoFiles (ne .Name "main")}}{{.ImportPath}}{{end}}`, "./...")) {
		if !isInternal(path) {
			public = append(public, path)
		}
	}
	compiled := map[string]string{}
	for line := range strings.Lines(goTool(t, sources, append([]string{"list", "-export", "-deps", "-f", "{{.ImportPath}} {{.Export}}"}, public...)...)) {
		path, file, _ := strings.Cut(strings.TrimSpace(line), " ")
		compiled[path] = file
	}
	packages := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) { return os.Open(compiled[path]) })
	for _, path := range public {
		pkg, err := packages.Import(path)
		if err != nil {
			t.Fatal(err)
		}
		for _, name := range pkg.Scope().Names() {
			if token.IsExported(name) {
				lines = append(lines, describe(pkg.Scope().Lookup(name))...)
			}
		}
	}
	return lines
}

func describe(object types.Object) []string {
	name := qualify(object.Pkg()) + "." + object.Name()
	switch object.(type) {
	case *types.Const:
		return []string{"const " + name + " " + spell(object.Type())}
	case *types.Var:
		return []string{"var " + name + " " + spell(object.Type())}
	case *types.Func:
		return []string{"func " + name + strings.TrimPrefix(spell(object.Type()), "func")}
	}
	return describeType(name, object.Type())
}

// describeType gives each field and method a line, so that more may be added. An interface
// is one line, since a further method would break those who implement it.
func describeType(name string, t types.Type) (lines []string) {
	switch underlying := t.Underlying().(type) {
	case *types.Interface:
		return []string{"type " + name + " " + spell(underlying)}
	case *types.Struct:
		lines = append(lines, "type "+name+" struct")
		for field := range underlying.Fields() {
			if field.Exported() {
				lines = append(lines, "field "+name+"."+field.Name()+" "+spell(field.Type()))
			}
		}
	default:
		lines = append(lines, "type "+name+" "+spell(underlying))
	}
	// A method of the value is also one of the pointer, and has a line as each.
	for receiver, of := range map[string]types.Type{name: t, "*" + name: types.NewPointer(t)} {
		for method := range types.NewMethodSet(of).Methods() {
			if method.Obj().Exported() {
				lines = append(lines, "method ("+receiver+") "+method.Obj().Name()+strings.TrimPrefix(spell(method.Type()), "func"))
			}
		}
	}
	return lines
}

func qualify(pkg *types.Package) string { return strings.TrimPrefix(pkg.Path(), module) }

// spell leaves out what a caller cannot depend on: the names of parameters, and those of types in internal packages.
func spell(t types.Type) string {
	switch t := types.Unalias(t).(type) {
	case *types.Pointer:
		return "*" + spell(t.Elem())
	case *types.Slice:
		return "[]" + spell(t.Elem())
	case *types.Map:
		return "map[" + spell(t.Key()) + "]" + spell(t.Elem())
	case *types.Signature:
		return spellSignature(t)
	case *types.Named:
		return spellNamed(t)
	case *types.Interface:
		var methods []string
		for method := range t.Methods() {
			methods = append(methods, method.Name()+strings.TrimPrefix(spell(method.Type()), "func"))
		}
		return "interface{" + strings.Join(methods, "; ") + "}"
	default:
		return types.TypeString(t, qualify)
	}
}

func spellSignature(s *types.Signature) string {
	list := func(tuple *types.Tuple) (each []string) {
		for v := range tuple.Variables() {
			each = append(each, spell(v.Type()))
		}
		return each
	}
	params := list(s.Params())
	if last := len(params) - 1; s.Variadic() {
		params[last] = "..." + strings.TrimPrefix(params[last], "[]")
	}
	spelled := "func(" + strings.Join(params, ", ") + ")"
	if s.Results().Len() > 0 {
		spelled += " (" + strings.Join(list(s.Results()), ", ") + ")"
	}
	return spelled
}

func spellNamed(t *types.Named) string {
	name, pkg := t.Obj().Name(), t.Obj().Pkg()
	switch {
	case pkg == nil:
		return name
	case isInternal(pkg.Path()):
		return "internal"
	case t.TypeArgs().Len() == 0:
		return qualify(pkg) + "." + name
	}
	var args []string
	for arg := range t.TypeArgs().Types() {
		args = append(args, spell(arg))
	}
	return fmt.Sprintf("%s.%s[%s]", qualify(pkg), name, strings.Join(args, ", "))
}
