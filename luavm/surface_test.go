package luavm_test

import (
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"
)

func TestExportedNamesUseNoForeignType(t *testing.T) {
	const path = "github.com/luagate/luagate/luavm"
	compiled, err := exec.Command("go", "list", "-export", "-f", "{{.Export}}", path).Output()
	if err != nil {
		t.Fatal(err)
	}
	open := func(string) (io.ReadCloser, error) { return os.Open(strings.TrimSpace(string(compiled))) }
	pkg, err := importer.ForCompiler(token.NewFileSet(), "gc", open).Import(path)
	if err != nil {
		t.Fatal(err)
	}
	foreign := regexp.MustCompile(`/internal/|gopher-lua|luavm\.[a-z]`)
	check := func(object types.Object) {
		if object.Exported() && foreign.MatchString(object.Type().String()) {
			t.Errorf("%v names a type that users cannot", object)
		}
	}
	for _, name := range pkg.Scope().Names() {
		object := pkg.Scope().Lookup(name)
		check(object)
		if _, isType := object.(*types.TypeName); !isType || !object.Exported() {
			continue
		}
		for method := range types.NewMethodSet(types.NewPointer(object.Type())).Methods() {
			check(method.Obj())
		}
		if fields, isStruct := object.Type().Underlying().(*types.Struct); isStruct {
			for field := range fields.Fields() {
				check(field)
			}
		} else if foreign.MatchString(object.Type().Underlying().String()) {
			t.Errorf("%v is made of a type that users cannot name", object)
		}
	}
}
