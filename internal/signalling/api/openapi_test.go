package api

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
)

func TestOpenAPIMatchesRoutes(t *testing.T) {
	spec := loadOpenAPI(t)
	must(t, spec.Validate(t.Context()))
	var served, described []string
	for _, r := range routes {
		served = append(served, fmt.Sprint(r.method, " ", r.path, " public=", r.public))
	}
	for path, item := range spec.Paths.Map() {
		for method, operation := range item.Operations() {
			described = append(described, fmt.Sprint(method, " ", path, " public=", operation.Security != nil && len(*operation.Security) == 0))
		}
	}
	slices.Sort(served)
	slices.Sort(described)
	if !slices.Equal(served, described) {
		t.Errorf("served:\n%s\ndescribed:\n%s", strings.Join(served, "\n"), strings.Join(described, "\n"))
	}
	if got := newHarness(t, Options{}).do(200, "GET /v1/openapi.yaml", "").body; got != string(openAPI) {
		t.Error("the document is not served as it is")
	}
}

func TestManualListsEveryRoute(t *testing.T) {
	manual, err := os.ReadFile("../../../docs/api.md")
	must(t, err)
	for _, r := range routes {
		if entry := "`" + r.method + " " + r.path + "`"; !strings.Contains(string(manual), entry) {
			t.Errorf("the manual lacks %s", entry)
		}
	}
}
