package compare

import (
	"cmp"
	"fmt"
	"image/color"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	vgdraw "gonum.org/v1/plot/vg/draw"

	"github.com/streamopt/streamopt/online"
)

const (
	plotWidth, plotHeight = 9.5 * vg.Inch, 6.5 * vg.Inch
	// headHeight holds the title and the legend.
	headHeight = 0.65 * vg.Inch
)

// A quantity is what an axis shows.
type quantity struct {
	label string
	of    func(*curve, measurement) float64
}

// plot draws gap and gradient norm against work and time, in the format of a file extension.
func (r *report) plot(w io.Writer, extension string) error {
	page, err := vgdraw.NewFormattedCanvas(plotWidth, plotHeight, strings.ToLower(extension[1:]))
	if err != nil {
		return err
	}
	xs := []quantity{
		{"gradient evaluations per sample", func(_ *curve, m measurement) float64 { return m.passes }},
		{"seconds", func(_ *curve, m measurement) float64 { return m.seconds }},
	}
	ys := []quantity{
		{"gap", (*curve).gap},
		{"gradient norm", func(_ *curve, m measurement) float64 { return m.gradNorm }},
	}
	panels := make([][]*plot.Plot, len(ys))
	for i, y := range ys {
		for _, x := range xs {
			p, err := r.panel(x, y)
			if err != nil {
				return err
			}
			panels[i] = append(panels[i], p)
		}
	}
	whole := vgdraw.New(page)
	whole.SetColor(color.White)
	whole.Fill(whole.Path())
	r.drawHead(whole)
	tiles := vgdraw.Tiles{Rows: len(ys), Cols: len(xs), PadTop: headHeight, PadX: 16, PadY: 10, PadLeft: 8, PadRight: 14, PadBottom: 8}
	for i, row := range plot.Align(panels, tiles, whole) {
		for j, tile := range row {
			panels[i][j].Draw(tile)
		}
	}
	_, err = page.WriteTo(w)
	return err
}

func (r *report) panel(x, y quantity) (*plot.Plot, error) {
	p, grid := plot.New(), plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = color.Gray{Y: 230}, color.Gray{Y: 230}
	p.Add(grid)
	for _, e := range slices.Backward(r.entries) { // the first on top
		c := e.typical(r.accuracies)
		var points plotter.XYs
		for _, m := range c.points {
			if at := (plotter.XY{X: x.of(c, m), Y: y.of(c, m)}); at.X > 0 && at.Y > 0 {
				points = append(points, at)
			}
		}
		line, marks, err := plotter.NewLinePoints(points)
		if err != nil {
			return nil, err
		}
		line.LineStyle, marks.GlyphStyle = styleOf(e.setting.algorithm)
		if len(points) > 0 {
			p.Add(line, marks)
		}
	}
	logarithmic(&p.X, x.label)
	logarithmic(&p.Y, y.label)
	return p, nil
}

// typical returns the run of the median seed.
func (e entry) typical(accuracies []float64) *curve {
	ranked := slices.SortedStableFunc(slices.Values(e.curves), func(a, b *curve) int {
		return cmp.Compare(a.cost(accuracies), b.cost(accuracies))
	})
	return ranked[len(ranked)/2]
}

// styleOf gives an adaptive algorithm the colour of its fixed-batch form, which
// is dashed. The colours are Okabe and Ito's, for readers who are colour-blind.
func styleOf(a online.Algorithm) (vgdraw.LineStyle, vgdraw.GlyphStyle) {
	ink := map[online.Algorithm]color.RGBA{
		online.SRG: {0, 114, 178, 255}, online.SVRG: {213, 94, 0, 255}, online.SPIDER: {0, 158, 115, 255},
		online.SGD: {230, 159, 0, 255}, online.SD: {204, 121, 167, 255}, online.CG: {60, 60, 60, 255},
	}[fixedBatch(a)]
	if a != fixedBatch(a) {
		return vgdraw.LineStyle{Color: ink, Width: 1.6}, vgdraw.GlyphStyle{Color: ink, Radius: 1.8, Shape: vgdraw.CircleGlyph{}}
	}
	return vgdraw.LineStyle{Color: ink, Width: 1.1, Dashes: []vg.Length{4, 2}}, vgdraw.GlyphStyle{Color: ink, Radius: 1.6, Shape: vgdraw.RingGlyph{}}
}

func (r *report) drawHead(c vgdraw.Canvas) {
	const swatchWidth, spacing = 24, 5 // of the legend, in points
	title := r.title
	if r.seeds > 1 {
		title += fmt.Sprintf(" (the median run of %d)", r.seeds)
	}
	style := text.Style{Color: color.Black, Font: sans(13), XAlign: text.XCenter, YAlign: text.YCenter, Handler: plot.DefaultTextHandler}
	style.Font.Size *= min(1, 0.95*plotWidth/style.Width(title))
	c.FillText(style, vg.Point{X: plotWidth / 2, Y: plotHeight - 14}, title)

	style.Font, style.XAlign = sans(10), text.XLeft
	width := func(e entry) vg.Length { return swatchWidth + 3*spacing + style.Width(e.setting.algorithm.String()) }
	x, y := plotWidth/2, plotHeight-34
	for _, e := range r.entries {
		x -= width(e) / 2
	}
	for _, e := range r.entries {
		line, mark := styleOf(e.setting.algorithm)
		c.StrokeLine2(line, x, y, x+swatchWidth, y)
		c.DrawGlyph(mark, vg.Point{X: x + swatchWidth/2, Y: y})
		c.FillText(style, vg.Point{X: x + swatchWidth + spacing, Y: y}, e.setting.algorithm.String())
		x += width(e)
	}
}

func sans(size vg.Length) font.Font {
	return font.Font{Typeface: "Liberation", Variant: "Sans", Size: size}
}

// logarithmic sets up an axis once the data have given it a range.
func logarithmic(a *plot.Axis, label string) {
	if a.Min > a.Max { // every run diverged at once
		a.Min, a.Max = 1, 1
	}
	margin := math.Sqrt(max(12*a.Min/a.Max, 1.3)) // at least a decade, so that two ticks have labels
	a.Min, a.Max = a.Min/margin, a.Max*margin
	a.Scale, a.Tick.Marker = plot.LogScale{}, plot.TickerFunc(decades)
	a.Label.Text, a.Label.TextStyle.Font, a.Tick.Label.Font = label, sans(10), sans(9)
}

// decades labels at most about 8 powers of ten, and 3 times each if they are few.
func decades(low, high float64) (ticks []plot.Tick) {
	span := math.Log10(high / low)
	every := int(span/8) + 1
	for exponent := int(math.Floor(math.Log10(low))); math.Pow10(exponent) <= high; exponent++ {
		for digit := 1; digit < 10 && (digit == 1 || span < 5); digit++ {
			tick := plot.Tick{Value: float64(digit) * math.Pow10(exponent)}
			if digit == 1 && exponent%every == 0 || digit == 3 && span < 3.5 {
				tick.Label = scientific(tick.Value, 0)
				if low > 1e-4 && high < 1e5 {
					tick.Label = strconv.FormatFloat(tick.Value, 'f', max(-exponent, 0), 64)
				}
			}
			if tick.Value >= low && tick.Value <= high {
				ticks = append(ticks, tick)
			}
		}
	}
	return ticks
}
