package e2e

import (
	"cmp"
	"flag"
	"fmt"
	"go/types"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"mbmsgw/internal/config"
)

var addSurface = flag.Bool("add-surface", false, "record what has been added to the surface")

const surfaceFile = "../surface.txt"

// A surface is the names on which other programs may depend, one to a line.
type surface map[string]bool

func (s surface) add(words ...string) { s[strings.Join(words, " ")] = true }

func (s surface) addMatches(kind, pattern, text string) {
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		s.add(kind, match[1])
	}
}

func TestNothingThatWasReleasedHasGone(t *testing.T) {
	present := surface{}
	packages := loadPackages(t, "..", publicPackages...)
	names := preferredNames(packages)
	present.addGo(packages, names)
	present.addCommands(t)
	present.addConfig(t, "", "%s")
	present.addConfig(t, "bearers[].arp.", "{bearers: [{name: city, arp: %s}]}")
	// Other tests hold these two documents to what is served.
	present.addAPI(t)
	present.addMatches("metric", "`(mbmsgw_\\w+)`", readFile(t, "../docs/metrics.md"))
	sources, err := filepath.Glob("../internal/signalling/ng/*.go")
	must(t, err)
	for _, file := range sources {
		if !strings.HasSuffix(file, "_test.go") {
			present.addMatches("ng", `"(mcptt-[a-z-]+)"`, readFile(t, file))
		}
	}

	added, recorded := maps.Clone(present), surface{}
	for line := range strings.Lines(readFile(t, surfaceFile)) {
		line = strings.TrimSpace(line)
		recorded.add(line)
		if !present[names.respell(line)] {
			t.Errorf("this has gone or changed, and programs may depend on it: %s", line)
		}
		delete(added, names.respell(line))
	}
	switch {
	case len(added) == 0 || t.Failed():
	case *addSurface:
		maps.Copy(recorded, added)
		must(t, os.WriteFile(surfaceFile, []byte(strings.Join(slices.Sorted(maps.Keys(recorded)), "\n")+"\n"), 0o644))
	default:
		t.Errorf("if these are to be kept for good, run this test with -add-surface:\n%s", strings.Join(slices.Sorted(maps.Keys(added)), "\n"))
	}
}

// typeNames maps each name of a type that has several to the one by which lines are compared.
// A line of surface.txt therefore stays true when a type moves and leaves an alias behind.
type typeNames map[string]string

// preferredNames chooses a type's own name if that is public, and otherwise its first public alias.
func preferredNames(packages []*types.Package) typeNames {
	// Internal packages come last. A signature may be written with one of their aliases.
	all := slices.Clone(packages)
	for i := 0; i < len(all); i++ { // the list grows meanwhile
		for _, imported := range all[i].Imports() {
			if strings.HasPrefix(imported.Path(), "mbmsgw/") && !slices.Contains(all, imported) {
				all = append(all, imported)
			}
		}
	}
	names := typeNames{}
	for name, o := range exportedObjects(all) {
		alias, isType := o.(*types.TypeName)
		target := definition(o.Type())
		if !isType || !alias.IsAlias() || target == nil || target.Pkg() == nil {
			continue
		}
		if names[qualified(target)] == "" {
			names[qualified(target)] = name
			if !inModule(target) || target.Exported() && slices.Contains(packages, target.Pkg()) {
				names[qualified(target)] = qualified(target)
			}
		}
		names[name] = names[qualified(target)]
	}
	return names
}

var qualifiedName = regexp.MustCompile(`\w+\.\w+`)

// respell rewrites the type in a line about Go with the preferred names. It returns other lines as they are.
func (n typeNames) respell(line string) string {
	words := strings.SplitN(line, " ", 3)
	if len(words) < 3 || words[0] != "go" {
		return line
	}
	words[2] = qualifiedName.ReplaceAllStringFunc(words[2], func(name string) string { return cmp.Or(n[name], name) })
	return strings.Join(words, " ")
}

func (s surface) addGo(packages []*types.Package, names typeNames) {
	for name, o := range exportedObjects(packages) {
		if _, isType := o.(*types.TypeName); !isType {
			s.addTyped(name, o, names)
			continue
		}
		s.add("go", name, "type")
		if opaqueTypes[name] {
			continue
		}
		if fields, ok := o.Type().Underlying().(*types.Struct); ok {
			for field := range fields.Fields() {
				s.addTyped(name+"."+field.Name(), field, names)
			}
		}
		for _, receiver := range []types.Type{o.Type(), types.NewPointer(o.Type())} {
			for method := range types.NewMethodSet(receiver).Methods() {
				s.addTyped(name+"."+method.Obj().Name(), method.Obj(), names)
			}
		}
	}
}

// addTyped adds a constant, variable, function, field or method, if it is exported.
func (s surface) addTyped(name string, o types.Object, names typeNames) {
	if o.Exported() {
		s.add(names.respell("go " + name + " " + typeText(o.Type())))
	}
}

// typeText leaves out the names of parameters, which may change.
func typeText(t types.Type) string {
	f, isFunction := t.(*types.Signature)
	if !isFunction {
		return types.TypeString(t, (*types.Package).Name)
	}
	list := func(tuple *types.Tuple) string {
		var texts []string
		for v := range tuple.Variables() {
			texts = append(texts, typeText(v.Type()))
		}
		return "(" + strings.Join(texts, ", ") + ")"
	}
	return "func" + list(f.Params()) + list(f.Results())
}

func (s surface) addCommands(t *testing.T) {
	for _, name := range regexp.MustCompile(`(?m)^  mbmsgw ([a-z-]+) `).FindAllStringSubmatch(output(t, command(t, "help")), -1) {
		if s.add("command", name[1]); name[1] != "help" {
			s.addMatches("command "+name[1], `(?m)^  (--[\w-]+)`, output(t, command(t, "help", name[1])))
		}
	}
}

// addConfig finds an object's keys in the complaint about one that it lacks. around is the
// document, with a %s for that object.
func (s surface) addConfig(t *testing.T, path, around string) {
	const unknown = "zzzzzzzzzzzz"
	_, err := config.Load(writeFile(t, "mbmsgw.yaml", fmt.Sprintf(around, "{"+unknown+": 1}")))
	_, known, isObject := strings.Cut(fmt.Sprint(err), unknown+": is not a known key: remove it, or use ")
	if !isObject {
		return
	}
	known, _, _ = strings.Cut(known, "\n")
	for key := range strings.SplitSeq(strings.Replace(known, " or ", ", ", 1), ", ") {
		s.add("config", path+key)
		s.addConfig(t, path+key+".", fmt.Sprintf(around, "{"+key+": %s}"))
		s.addConfig(t, path+key+"[].", fmt.Sprintf(around, "{"+key+": [%s]}"))
	}
}

func (s surface) addAPI(t *testing.T) {
	var document struct {
		Paths      map[string]map[string]yaml.Node
		Components struct{ Schemas map[string]yaml.Node }
	}
	must(t, yaml.Unmarshal([]byte(readFile(t, "../internal/signalling/api/openapi.yaml")), &document))
	for path, operations := range document.Paths {
		for method, operation := range operations {
			if method != "parameters" {
				s.add("route", path, strings.ToUpper(method))
				s.addFields(path+":"+method, &operation)
			}
		}
	}
	for name, schema := range document.Components.Schemas {
		s.addFields(name, &schema)
	}
}

// addFields adds the properties and the enumerated values within a part of the OpenAPI document.
func (s surface) addFields(path string, n *yaml.Node) {
	for i := 0; i < len(n.Content); i++ {
		switch key := n.Content[i]; {
		case n.Kind != yaml.MappingNode || i%2 == 1:
			s.addFields(path, key)
		case key.Value == "enum":
			for _, value := range n.Content[i+1].Content {
				s.add("json", path, "=", value.Value)
			}
		case key.Value == "properties":
			i++
			for pair := range slices.Chunk(n.Content[i].Content, 2) {
				s.add("json", path+"."+pair[0].Value)
				s.addFields(path+"."+pair[0].Value, pair[1])
			}
		}
	}
}
