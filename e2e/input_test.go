package e2e

import (
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/streamopt/streamopt/internal/kafka/kafkatest"
)

func TestASpreadsheetGivesTheModelOfItsCleanTwinAlsoThroughKafka(t *testing.T) {
	t.Parallel()
	random := rand.New(rand.NewPCG(7, 7))
	var clean, export strings.Builder
	clean.WriteString("flow,pressure,heat °C\n")
	export.WriteString("Pump 4;;;;\r\n\r\ntime;flow;pressure;heat \xb0C;\r\n")
	for i := range 300 {
		x := random.NormFloat64()
		row := fmt.Sprintf("%.2f,%.2f,%.2f", x, 3*x+random.NormFloat64(), random.NormFloat64())
		clean.WriteString(row + "\n")
		fmt.Fprintf(&export, "08:%02d;%s;\r\n", i%60, strings.NewReplacer(",", ";", ".", ",").Replace(row))
	}
	export.WriteString("09:00;1,5;\r\n;;;;\r\n")
	path := writeFile(t, "export.csv", export.String())

	want := run(t, "run", "--input", writeFile(t, "clean.csv", clean.String())).expect(0).last()
	fromFile := run(t, "run", "--input", path).expect(0, "time (text)", "line 304").last()

	c := kafkatest.New(t)
	kafka := []string{"--brokers", strings.Join(c.Config().Brokers, ","), "--topic", c.Name("export")}
	run(t, append([]string{"produce", "--input", path}, kafka...)...).expect(0, "line 304")
	fromTopic := run(t, append([]string{"run", "--stop-at-end", "--checkpoint-dir", t.TempDir()}, kafka...)...).expect(0).last()

	if !slices.Equal(fromFile.Features, want.Features) || !reflect.DeepEqual(fromFile.Components, want.Components) {
		t.Errorf("the file gives %v %v, want %v %v", fromFile.Features, fromFile.Components, want.Features, want.Components)
	}
	if !slices.Equal(fromTopic.Features, want.Features) || !reflect.DeepEqual(fromTopic.Components, want.Components) {
		t.Errorf("the topic gives %v %v, want %v %v", fromTopic.Features, fromTopic.Components, want.Features, want.Components)
	}
}
