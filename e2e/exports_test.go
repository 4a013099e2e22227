package e2e

import (
	"bytes"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"iter"
	"os"
	"os/exec"
	"strings"
	"testing"
)

// publicPackages are the packages that another module can import.
var publicPackages = []string{"mbmsgw/gateway", "mbmsgw/mbms", "mbmsgw/unicast", "mbmsgw/timers"}

// opaqueTypes are aliases that exist only so that the parameters and results of deprecated
// functions can be named. Naming everything that their own methods mention would make the
// whole codec public, so their members are neither given names nor listed in surface.txt.
var opaqueTypes = map[string]bool{
	"mbms.Message": true, "mbms.Builder": true, "mbms.Outbox": true, "unicast.Socket": true,
	"mbms.Outlet": true, "mbms.Broadcast": true, "mbms.Delegated": true,
}

// An embedder cannot import an internal package. It can declare a variable of an internal
// type, or implement a method that takes one, only if a public package has an alias for it.
func TestInternalTypesInPublicSignaturesHaveExportedNames(t *testing.T) {
	packages := loadPackages(t, "..", publicPackages...)
	named := map[*types.TypeName]bool{}
	for _, o := range exportedObjects(packages) {
		if _, isType := o.(*types.TypeName); isType {
			named[definition(o.Type())] = true
		}
	}
	for name, o := range signatures(packages) {
		for mentioned := range mentionedTypes(o.Type()) {
			if inModule(mentioned) && strings.Contains(mentioned.Pkg().Path(), "/internal/") && !named[mentioned] {
				t.Errorf("%s mentions %s, which has no exported name: add an alias to a public package", name, qualified(mentioned))
			}
		}
	}
}

// loadPackages compiles packages of the module in dir, and returns their type information.
func loadPackages(t *testing.T, dir string, paths ...string) []*types.Package {
	t.Helper()
	list := runIn(t, dir, "go", append([]string{"list", "-export", "-deps", "-f", "{{.ImportPath}} {{.Export}}"}, paths...)...)
	files := map[string]string{}
	for line := range strings.Lines(list) {
		path, file, _ := strings.Cut(strings.TrimSpace(line), " ")
		files[path] = file
	}
	compiled := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) {
		return os.Open(files[path])
	})
	var packages []*types.Package
	for _, path := range paths {
		p, err := compiled.Import(path)
		if err != nil {
			t.Fatal(err)
		}
		packages = append(packages, p)
	}
	return packages
}

// runIn runs a program in a directory, and returns its standard output.
func runIn(t *testing.T, dir, program string, args ...string) string {
	t.Helper()
	var stderr bytes.Buffer
	cmd := exec.Command(program, args...)
	cmd.Dir, cmd.Stderr = dir, &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, &stderr)
	}
	return string(out)
}

// exportedObjects yields what the packages export at their top level, with names such as "mbms.Link".
func exportedObjects(packages []*types.Package) iter.Seq2[string, types.Object] {
	return func(yield func(string, types.Object) bool) {
		for _, p := range packages {
			for _, name := range p.Scope().Names() {
				if o := p.Scope().Lookup(name); o.Exported() && !yield(qualified(o), o) {
					return
				}
			}
		}
	}
}

// signatures returns the exported objects by name, with the fields and methods of the types among them.
func signatures(packages []*types.Package) map[string]types.Object {
	all := map[string]types.Object{}
	for name, o := range exportedObjects(packages) {
		all[name] = o
		if _, isType := o.(*types.TypeName); isType && !opaqueTypes[name] {
			for _, member := range members(o.Type()) {
				all[name+"."+member.Name()] = member
			}
		}
	}
	return all
}

// members returns the exported fields and methods that a variable of a type has, promoted ones included.
func members(t types.Type) (found []types.Object) {
	candidates, visited := map[string]bool{}, map[types.Type]bool{}
	var addFields func(types.Type)
	addFields = func(t types.Type) {
		if pointer, ok := t.Underlying().(*types.Pointer); ok {
			t = pointer.Elem()
		}
		fields, ok := t.Underlying().(*types.Struct)
		if !ok || visited[fields] {
			return
		}
		visited[fields] = true
		for field := range fields.Fields() {
			candidates[field.Name()] = true
			if field.Embedded() {
				addFields(field.Type())
			}
		}
	}
	addFields(t)
	for _, receiver := range []types.Type{t, types.NewPointer(t)} {
		for method := range types.NewMethodSet(receiver).Methods() {
			candidates[method.Obj().Name()] = true
		}
	}
	for name := range candidates {
		if member, _, _ := types.LookupFieldOrMethod(t, true, nil, name); member != nil && member.Exported() {
			found = append(found, member)
		}
	}
	return found
}

// mentionedTypes returns the defined types that are written in a type, after resolving aliases.
func mentionedTypes(t types.Type) map[*types.TypeName]bool {
	found := map[*types.TypeName]bool{}
	var visit func(types.Type)
	visit = func(t types.Type) {
		if name := definition(t); name != nil {
			found[name] = true
		}
		for _, part := range parts(t) {
			visit(part)
		}
	}
	visit(t)
	if name := definition(t); name != nil && name.Exported() {
		if _, isStruct := t.Underlying().(*types.Struct); !isStruct && !types.IsInterface(t) {
			visit(t.Underlying()) // such as the elements of a defined slice type
		}
	}
	return found
}

// parts returns the types from which a type is directly composed. Those of a defined type
// are its type arguments.
func parts(t types.Type) (list []types.Type) {
	switch t := types.Unalias(t).(type) {
	case *types.Named:
		for argument := range t.TypeArgs().Types() {
			list = append(list, argument)
		}
	case *types.Map:
		list = append(list, t.Key(), t.Elem())
	case interface{ Elem() types.Type }: // a pointer, slice, array or channel
		list = append(list, t.Elem())
	case *types.Signature:
		list = append(list, t.Params(), t.Results())
		for parameter := range t.TypeParams().TypeParams() {
			list = append(list, parameter.Constraint())
		}
	case *types.Tuple:
		for v := range t.Variables() {
			list = append(list, v.Type())
		}
	case *types.Struct:
		for field := range t.Fields() {
			list = append(list, field.Type())
		}
	case *types.Interface:
		for method := range t.Methods() {
			list = append(list, method.Type())
		}
	}
	return list
}

// definition returns the declaration of the defined type that t is or stands for, or nil for a type literal.
func definition(t types.Type) *types.TypeName {
	if named, ok := types.Unalias(t).(*types.Named); ok {
		return named.Obj()
	}
	return nil
}

func inModule(o types.Object) bool {
	return o.Pkg() != nil && strings.HasPrefix(o.Pkg().Path(), "mbmsgw/")
}

func qualified(o types.Object) string { return o.Pkg().Name() + "." + o.Name() }
