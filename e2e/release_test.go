package e2e

import (
	"fmt"
	"go/ast"
	"go/constant"
	"go/parser"
	"go/token"
	"go/types"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"mbmsgw/internal/testenv"
)

// release is the commit whose public packages embedders have been given.
const release = "c9e3876"

// socketNotComparable is the one difference that is tolerated. The release had no name for this
// internal type and handed out only pointers to it, which can still be compared.
const socketNotComparable = "udp.Socket is no longer comparable"

func TestPublicPackagesAreCompatibleWithTheRelease(t *testing.T) {
	if err := exec.Command("git", "cat-file", "-e", release+"^{commit}").Run(); err != nil {
		testenv.Lacking(t, "needs a clone that has commit %s: git cat-file: %v", release, err)
	}
	dir := t.TempDir()
	runIn(t, "..", "git", "archive", "-o", filepath.Join(dir, "release.tar"), release)
	runIn(t, dir, "tar", "-xf", "release.tar")
	for _, problem := range incompatibilities(loadPackages(t, dir, publicPackages...), loadPackages(t, "..", publicPackages...)) {
		if problem != socketNotComparable {
			t.Error(problem)
		}
	}
}

func TestTheComparisonTellsBreaksFromCompatibleChanges(t *testing.T) {
	for _, c := range []struct{ before, after, want string }{
		{"func F() {}", "", "p.F has gone"},
		{"var F func()", "func F() {}", "p.F was a variable"},
		{"func F(int) {}", "func F(int, int) {}", "p.F had type"},
		{"func F(...int) {}", "func F([]int) {}", "p.F had type"},
		{"var V [2]int", "var V [3]int", "p.V had type"},
		{"var V chan int", "var V <-chan int", "p.V had type"},
		{"const C = 1", "const C = 2", "p.C was 1"},
		{"const C = 1", "const C int = 1", "p.C had type"},
		{"type T int8", "type T int16", "p.T had type"},
		{"type T int; func (T) M() {}", "type T int", "p.T.M has gone"},
		{"type T int; func (T) M() {}", "type T int; func (*T) M() {}", "p.T.M now needs a pointer"},
		{"type T struct{ A int }", "type T struct{ A uint }", "p.T.A had type"},
		{"type T struct{ e }; type e struct{ A int }", "type T struct{ e }; type e struct{}", "p.T.A has gone"},
		{"type T struct{ A int }", "type T struct{ E }; type E struct{ A int }", "p.T.A is now promoted"},
		{"type T struct{}", "type T struct{ b []int }", "p.T is no longer comparable"},
		{"type T struct{}", "type T int", "p.T had type"},
		{"type I interface{ M() }", "type I interface{ M(); N() }", "p.I has a new method N"},
		{"type I interface{ M() }", "type I interface{ M(); n() }", "p.I has a new method n"},
		{"type A int; type B = A", "type A int; type B int", "p.B had type"},
		{"type A int; type B int; var V A", "type A int; type B int; var V B", "p.V had type"},
		{"type t int; func (t) M() {}; var V t", "type t int; var V t", "p.t.M has gone"},
		{"type T[X any] struct{}", "type T[X comparable] struct{}", "p.T has other type parameters"},

		{"type T struct{ A int }", "type T struct{ B, A int }; func (T) M() {}; func F() {}", ""},
		{"type T int; func F(T) {}", "type moved int; type T = moved; func F(moved) {}", ""},
		{"type T[X any] struct{ A *T[X] }", "type U[Y any] struct{ A *U[Y] }; type T[Z any] = U[Z]", ""},
		{"type I interface{ m() }", "type I interface{ m(); N() }", ""},
	} {
		got := strings.Join(incompatibilities(typeCheck(t, c.before), typeCheck(t, c.after)), "\n")
		if !strings.Contains(got, c.want) || c.want == "" && got != "" {
			t.Errorf("from %q to %q: got %q, want %q", c.before, c.after, got, c.want)
		}
	}
}

func typeCheck(t *testing.T, declarations string) []*types.Package {
	t.Helper()
	files := token.NewFileSet()
	file, err := parser.ParseFile(files, "p.go", "package p; "+declarations, 0)
	if err != nil {
		t.Fatal(err)
	}
	p, err := new(types.Config).Check("mbmsgw/p", files, []*ast.File{file}, nil)
	if err != nil {
		t.Fatal(err)
	}
	return []*types.Package{p}
}

// A comparison finds the changes between two versions of the module that can stop an
// embedder's program from compiling, or change a constant in it.
//
// It does the job of golang.org/x/exp/cmd/apidiff. That tool cannot be used here, because
// it reports a type as changed when it has moved to or between internal packages.
//
// An embedder cannot tell where a type is defined, or under what name. So each of the
// module's old types is paired with the type that stands where it is first met. It must be
// replaced by that same type everywhere else, and the two are then compared member by member.
type comparison struct {
	successors map[*types.TypeName]*types.TypeName
	pending    []*types.TypeName // old types whose members have yet to be compared
	problems   []string
}

// incompatibilities returns one sentence for each incompatible change, in sorted order.
func incompatibilities(before, after []*types.Package) []string {
	c := comparison{successors: map[*types.TypeName]*types.TypeName{}}
	present := map[string]types.Object{}
	for name, o := range exportedObjects(after) {
		present[name] = o
	}
	// Types go first, so that they are paired by their exported names.
	for _, typesPass := range []bool{true, false} {
		for name, old := range exportedObjects(before) {
			if _, isType := old.(*types.TypeName); isType == typesPass {
				c.compareObjects(name, old, present[name])
			}
		}
	}
	for len(c.pending) > 0 {
		old := c.pending[0]
		c.pending = c.pending[1:]
		c.compareDefinitions(qualified(old), old.Type().(*types.Named), c.successors[old].Type().(*types.Named))
	}
	slices.Sort(c.problems)
	return c.problems
}

func (c *comparison) report(format string, args ...any) {
	c.problems = append(c.problems, fmt.Sprintf(format, args...))
}

func (c *comparison) compareObjects(name string, old, now types.Object) {
	switch {
	case now == nil:
		c.report("%s has gone", name)
	case kindOf(old) != kindOf(now):
		c.report("%s was a %s, and is now a %s", name, kindOf(old), kindOf(now))
	case !c.corresponds(declaredType(old), declaredType(now)):
		c.report("%s had type %s, and now has type %s", name, old.Type(), now.Type())
	case kindOf(old) == "constant":
		was, is := old.(*types.Const).Val(), now.(*types.Const).Val()
		if !constant.Compare(was, token.EQL, is) {
			c.report("%s was %s, and is now %s", name, was, is)
		}
	}
}

func kindOf(o types.Object) string {
	switch o.(type) {
	case *types.Const:
		return "constant"
	case *types.TypeName:
		return "type"
	case *types.Func:
		return "function"
	}
	return "variable"
}

// declaredType returns an object's type. For a generic alias, that is the generic type that it renames.
func declaredType(o types.Object) types.Type {
	if alias, ok := o.Type().(*types.Alias); ok && alias.TypeParams().Len() > 0 && definition(alias) != nil {
		return definition(alias).Type()
	}
	return o.Type()
}

// corresponds reports whether two types are the same, once each old type is replaced by its successor.
func (c *comparison) corresponds(old, now types.Type) bool {
	was, is := definition(old), definition(now)
	if was == nil || is == nil || !inModule(was) {
		return outline(old) == outline(now) && slices.EqualFunc(parts(old), parts(now), c.corresponds)
	}
	if c.successors[was] == nil {
		c.successors[was], c.pending = is, append(c.pending, was)
	}
	return c.successors[was] == is && slices.EqualFunc(parts(old), parts(now), c.corresponds)
}

// outline describes everything about a type other than its parts.
func outline(t types.Type) string {
	var detail []any
	switch t := types.Unalias(t).(type) {
	case *types.Basic:
		detail = append(detail, t.Kind())
	case *types.Named:
		detail = append(detail, t.Origin().String())
	case *types.TypeParam:
		detail = append(detail, t.Index())
	case *types.Array:
		detail = append(detail, t.Len())
	case *types.Chan:
		detail = append(detail, t.Dir())
	case *types.Signature:
		detail = append(detail, t.Variadic())
	case *types.Struct:
		for field := range t.Fields() {
			detail = append(detail, field.Name(), field.Embedded())
		}
	case *types.Interface:
		if !t.IsMethodSet() { // a constraint
			detail = append(detail, t.String())
		}
		for method := range t.Methods() {
			detail = append(detail, method.Name())
		}
	}
	return fmt.Sprintf("%T %v", types.Unalias(t), detail)
}

// compareDefinitions compares an old defined type with its successor.
func (c *comparison) compareDefinitions(name string, old, now *types.Named) {
	if !slices.EqualFunc(slices.Collect(old.TypeParams().TypeParams()), slices.Collect(now.TypeParams().TypeParams()),
		func(was, is *types.TypeParam) bool { return c.corresponds(was.Constraint(), is.Constraint()) }) {
		c.report("%s has other type parameters", name)
	}
	if types.Comparable(old) && !types.Comparable(now) {
		c.report("%s is no longer comparable", name)
	}
	_, wasStruct := old.Underlying().(*types.Struct)
	_, isStruct := now.Underlying().(*types.Struct)
	switch {
	case wasStruct && isStruct: // it may gain fields
	case types.IsInterface(old) && types.IsInterface(now):
		c.compareInterfaces(name, old.Underlying().(*types.Interface), now.Underlying().(*types.Interface))
	case !c.corresponds(old.Underlying(), now.Underlying()):
		c.report("%s had type %s, and now has type %s", name, old.Underlying(), now.Underlying())
	}
	oldMembers := members(old)
	slices.SortFunc(oldMembers, func(a, b types.Object) int { return strings.Compare(a.Name(), b.Name()) })
	for _, member := range oldMembers {
		c.compareMembers(name+"."+member.Name(), member.Name(), old, now)
	}
}

// compareInterfaces reports the new methods of an interface that an embedder may have implemented.
func (c *comparison) compareInterfaces(name string, old, now *types.Interface) {
	had := map[string]bool{}
	for method := range old.Methods() {
		if !method.Exported() {
			return // no other package can implement the interface
		}
		had[method.Name()] = true
	}
	for method := range now.Methods() {
		if !had[method.Name()] {
			c.report("%s has a new method %s, which an embedder's implementation lacks", name, method.Name())
		}
	}
}

// compareMembers compares one field or method of an old type with that of its successor.
func (c *comparison) compareMembers(name, member string, old, now types.Type) {
	was, oldPath, _ := types.LookupFieldOrMethod(old, true, nil, member)
	is, newPath, _ := types.LookupFieldOrMethod(now, true, nil, member)
	c.compareObjects(name, was, is)
	switch {
	case is == nil:
	case kindOf(was) == "variable" && len(oldPath) == 1 && len(newPath) > 1:
		c.report("%s is now promoted from an embedded struct, so a struct literal cannot set it", name)
	case types.NewMethodSet(old).Lookup(nil, member) != nil && types.NewMethodSet(now).Lookup(nil, member) == nil:
		c.report("%s now needs a pointer receiver", name)
	}
}
