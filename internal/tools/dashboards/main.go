// Command dashboards writes the Grafana dashboards into a directory.
package main

import (
	"encoding/json"
	"log"
	"os"
	"path/filepath"
	"strings"

	"github.com/grafana/grafana-foundation-sdk/go/common"
	"github.com/grafana/grafana-foundation-sdk/go/dashboard"
	"github.com/grafana/grafana-foundation-sdk/go/prometheus"
	"github.com/grafana/grafana-foundation-sdk/go/stat"
	"github.com/grafana/grafana-foundation-sdk/go/timeseries"
)

//go:generate go run . ../../../deploy/grafana/dashboards

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: dashboards DIRECTORY")
	}
	for _, b := range boards {
		text, err := b.render()
		if err == nil {
			err = os.WriteFile(filepath.Join(os.Args[1], b.uid+".json"), text, 0o644)
		}
		if err != nil {
			log.Fatal(err)
		}
	}
}

type board struct {
	uid, title string
	rows       []row
}

// A row is a line of panels, which share its width equally.
type row struct {
	title  string
	stats  bool // single figures, not graphs
	panels []panel
}

type panel struct {
	title, unit, sentence string
	queries               []query
}

// In a query, "{@" opens a selector of the chosen instance, and "[@]" is the range for a rate.
type query struct{ legend, expr string }

var shorthand = strings.NewReplacer("{@", `{instance="$instance"`, "[@]", "[$__rate_interval]")

func (b board) render() ([]byte, error) {
	const width, statHeight, graphHeight = 24, 4, 8
	source := common.DataSourceRef{Type: new("prometheus"), Uid: new("${datasource}")}
	//nolint:staticcheck // the newer schema cannot be loaded by Grafana before 12
	builder := dashboard.NewDashboardBuilder(b.title).Uid(b.uid).Tags([]string{"mbmsgw"}).
		Refresh("10s").Time("now-1h", "now").Tooltip(dashboard.DashboardCursorSyncCrosshair).
		Link(dashboard.NewDashboardLinkBuilder("mbmsgw").Type(dashboard.DashboardLinkTypeDashboards).Tags([]string{"mbmsgw"}).IncludeVars(true).KeepTime(true)).
		WithVariable(dashboard.NewDatasourceVariableBuilder("datasource").Label("Data source").Type("prometheus")).
		WithVariable(dashboard.NewQueryVariableBuilder("instance").Label("Gateway").Datasource(source).
			Query(dashboard.StringOrMap{String: new("label_values(mbmsgw_build_info, instance)")}).Refresh(dashboard.VariableRefreshOnTimeRangeChanged))
	id := uint32(0)
	for _, r := range b.rows {
		id++
		builder.WithRow(dashboard.NewRowBuilder(r.title).Id(id))
		span := uint32(width / len(r.panels))
		for _, p := range r.panels {
			id++
			figure := stat.NewPanelBuilder().Id(id).Title(p.title).Description(p.sentence).Unit(p.unit).Datasource(source).Span(span).Height(statHeight).
				ColorMode(common.BigValueColorModeNone).ReduceOptions(common.NewReduceDataOptionsBuilder().Calcs([]string{"last"}))
			graph := timeseries.NewPanelBuilder().Id(id).Title(p.title).Description(p.sentence).Unit(p.unit).Datasource(source).Span(span).Height(graphHeight).
				Min(0).Legend(common.NewVizLegendOptionsBuilder().ShowLegend(true).DisplayMode(common.LegendDisplayModeList).Placement(common.LegendPlacementBottom))
			for i, q := range p.queries {
				target := prometheus.NewDataqueryBuilder().RefId(string(rune('A' + i))).Expr(shorthand.Replace(q.expr)).LegendFormat(q.legend)
				figure.WithTarget(target)
				graph.WithTarget(target)
			}
			if r.stats {
				builder.WithPanel(figure)
			} else {
				builder.WithPanel(graph)
			}
		}
	}
	built, err := builder.Build()
	if err != nil {
		return nil, err
	}
	text, err := json.MarshalIndent(built, "", "  ")
	return append(text, '\n'), err
}
