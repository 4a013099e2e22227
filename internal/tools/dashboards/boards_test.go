package main

import (
	"bytes"
	"os"
	"testing"
)

func TestTheCommittedFilesAreCurrent(t *testing.T) {
	for _, b := range boards {
		want, err := b.render()
		if err != nil {
			t.Fatal(err)
		}
		if got, _ := os.ReadFile("../../../deploy/grafana/dashboards/" + b.uid + ".json"); !bytes.Equal(got, want) {
			t.Errorf("%s is out of date: run go generate ./internal/tools/dashboards", b.uid)
		}
	}
}
