package inspect

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"go.uber.org/zap"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/logging"
	"github.com/streamopt/streamopt/cmd/streamopt/internal/settings"
	"github.com/streamopt/streamopt/config"
	"github.com/streamopt/streamopt/ingest"
)

const (
	// mostRefusals ends the look at an input that gives nothing else.
	mostRefusals = 1000
	// What the report shows of refusals, and the text of a sample.
	shownRefusals = 5
	shownValues   = 8
)

// InputReport is what inspect says of a file or a topic. Its JSON is part of the
// command's interface.
type InputReport struct {
	Format   ingest.Format `json:"format"`
	Dim      int           `json:"dim"`
	Features []string      `json:"features,omitempty"`
	// Found has what the log of run would say, such as what is left out and why.
	Found    map[string]string `json:"found,omitempty"`
	Samples  []Sample          `json:"samples"`
	Refused  []string          `json:"refused,omitempty"`
	SetAside ingest.Counts     `json:"set_aside,omitzero"`
	Command  string            `json:"command"`

	facts []ingest.Fact
}

// Sample is one of the first samples. A missing value is null.
type Sample struct {
	Place   string     `json:"place"`
	Key     string     `json:"key,omitempty"`
	Time    time.Time  `json:"time,omitzero"`
	Indices []int32    `json:"indices,omitempty"`
	Values  []*float64 `json:"values"`
}

// readInput describes the start of a file or a topic. If that has a long
// layout, it is read again with the flags that fit, and those join the command.
func readInput(ctx context.Context, c *config.Inspect, log *zap.Logger) (*InputReport, error) {
	spec := settings.Source{Input: c.Input, Cluster: c.Cluster, Log: log, NoResume: true, Matrices: c.Matrices}
	spec.Input.StopAtEnd = true
	flags := slices.Clone(c.Flags)
	r, err := look(ctx, spec, c.Samples)
	if long, ok := errors.AsType[*ingest.LongLayoutError](err); ok && isRepeatable(c.Input) {
		flags = append(flags, applyLongLayout(&spec, long)...)
		var again error
		if r, again = look(ctx, spec, c.Samples); again != nil {
			return nil, err
		}
		log.Info("this looks like a long layout, so the command has the flags that make samples of it")
	} else if err != nil {
		return nil, err
	}
	r.Command = "streamopt run " + shellWords(flags)
	return r, nil
}

func applyLongLayout(spec *settings.Source, long *ingest.LongLayoutError) (flags []string) {
	in := &spec.Input
	in.Pivot, flags = config.Pivot{Tag: long.Tag, Value: long.Value}, []string{"--pivot", long.Tag + "," + long.Value}
	if in.SampleBy == "" && in.Window == 0 && long.SampleBy != "" {
		in.SampleBy, flags = long.SampleBy, append(flags, "--sample-by", long.SampleBy)
	}
	if in.SampleBy == "" && in.Window == 0 && long.Window != 0 {
		in.Window, flags = long.Window, append(flags, "--window", long.Window.String())
	}
	if in.TimeField == "" && long.TimeField != "" {
		in.TimeField, flags = long.TimeField, append(flags, "--time-field", long.TimeField)
	}
	if long.Ratings {
		spec.Completion, flags = true, append(flags, "--problem", "completion")
	}
	return flags
}

func look(ctx context.Context, spec settings.Source, samples int) (*InputReport, error) {
	source, err := settings.OpenSource(ctx, spec, ingest.State{})
	if err != nil {
		return nil, err
	}
	defer source.Close()
	r := new(InputReport)
	for refused := 0; len(r.Samples) < samples && refused < mostRefusals; {
		block, err := source.Next(ctx)
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return nil, err
		}
		used := 0
		for ; used < len(block.Items) && len(r.Samples) < samples; used++ {
			item := &block.Items[used]
			if item.Refusal == nil {
				r.Samples = append(r.Samples, newSample(item))
			} else if refused++; refused <= shownRefusals {
				r.Refused = append(r.Refused, fmt.Sprintf("%v: %v", item.Record.Place, item.Refusal))
			}
		}
		r.SetAside = source.PositionAt(used).Counts
	}
	switch {
	case len(r.Samples) > 0:
		r.describe(source.Schema())
		return r, nil
	case len(r.Refused) > 0:
		return nil, fmt.Errorf("no sample could be read; the first refusal was at %s", r.Refused[0])
	default:
		return nil, errors.New("the input holds no samples")
	}
}

func (r *InputReport) describe(schema *ingest.Schema) {
	r.Format, r.Dim, r.Features, r.Found = schema.Format, schema.Dim, schema.Features, map[string]string{}
	for _, fact := range schema.Facts() {
		if fact.Name != "using" || r.Features == nil {
			r.facts, r.Found[fact.Name] = append(r.facts, fact), fact.Value
		}
	}
}

func newSample(item *ingest.Item) Sample {
	s := Sample{Place: item.Record.Place.String(), Key: item.Key, Indices: slices.Clone(item.Indices), Values: make([]*float64, len(item.Values))}
	const lastYear = 9999 // that JSON can write
	if at := item.Time().UTC(); at.Year() > 0 && at.Year() <= lastYear {
		s.Time = at
	}
	for i, value := range item.Values {
		if !math.IsNaN(value) && !math.IsInf(value, 0) {
			s.Values[i] = &value
		}
	}
	return s
}

// WriteText writes a summary that fits a terminal.
func (r *InputReport) WriteText(w io.Writer) error {
	var b strings.Builder
	table := tabwriter.NewWriter(&b, 0, 0, 2, ' ', 0)
	row := func(cells ...string) {
		for i := range cells {
			cells[i] = strings.ReplaceAll(logging.Printable(cells[i]), "\t", " ")
		}
		_, _ = io.WriteString(table, strings.Join(cells, "\t")+"\n") // a Builder cannot fail
	}
	row("format", string(r.Format))
	row("features", strings.TrimSuffix(fmt.Sprintf("%d: %s", r.Dim, abridge(r.Features)), ": "))
	for _, fact := range r.facts {
		row(strings.ReplaceAll(fact.Name, "_", " "), fact.Value)
	}
	if c := r.SetAside; c != (ingest.Counts{}) {
		row("set aside", fmt.Sprintf("%d filtered, %d late, %d repeated, %d of unknown tags", c.Filtered, c.Late, c.Repeated, c.UnknownTags))
	}
	for _, refusal := range r.Refused {
		row("refused", refusal)
	}
	row()
	if r.Features != nil && r.Samples[0].Indices == nil {
		row(slices.Concat([]string{""}, r.Features[:min(r.Dim, shownValues)])...)
	}
	for _, s := range r.Samples {
		row(r.cells(s)...)
	}
	row()
	row(r.Command)
	_ = table.Flush()
	_, err := io.WriteString(w, b.String())
	return err
}

func (r *InputReport) cells(s Sample) []string {
	cells := []string{strings.TrimSuffix(s.Place+", key "+s.Key, ", key ")}
	for i, value := range s.Values[:min(len(s.Values), shownValues)] {
		text := "-"
		if value != nil {
			text = strconv.FormatFloat(*value, 'g', 8, 64)
		}
		if s.Indices != nil && r.Features != nil {
			text = r.Features[s.Indices[i]] + ":" + text
		} else if s.Indices != nil {
			text = fmt.Sprintf("%d:%s", s.Indices[i], text)
		}
		cells = append(cells, text)
	}
	if more := len(s.Values) - shownValues; more > 0 {
		cells = append(cells, fmt.Sprintf("and %d more", more))
	}
	return cells
}

var plainWord = regexp.MustCompile(`^[\w@%+=:,./-]+$`)

// shellWords joins arguments so that a shell gives them back.
func shellWords(arguments []string) string {
	words := slices.Clone(arguments)
	for i, word := range words {
		if !plainWord.MatchString(word) {
			words[i] = "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
		}
	}
	return strings.Join(words, " ")
}
