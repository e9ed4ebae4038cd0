package config

import (
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"
)

const (
	helpWidth  = 100
	helpIndent = 30
)

// A page is the part of a command's help that its options do not supply.
type page struct {
	name    string
	summary string
	// usage follows "streamopt NAME".
	usage string
	// example holds shell lines.
	example string
	// first names the few options that are lifted to the top of the page.
	first []string
}

func (p *parser) help() string {
	var b strings.Builder
	fmt.Fprintf(&b, "%s\n\nUsage:\n  streamopt %s %s\n", wrap(p.page.summary, 0), p.page.name, p.page.usage)
	fmt.Fprintf(&b, "\nExample:\n  %s\n", strings.ReplaceAll(strings.TrimSpace(p.page.example), "\n", "\n  "))

	var first []*option
	for _, name := range p.page.first {
		first = append(first, p.options[name])
	}
	writeGroup(&b, "Main flags", first)
	for _, g := range p.groups {
		writeGroup(&b, g.title, slices.DeleteFunc(slices.Clone(g.options), func(o *option) bool {
			return slices.Contains(first, o)
		}))
	}
	b.WriteString("\nEvery flag can also be set as STREAMOPT_FLAG_NAME, or in the file of --config.\n")
	return b.String()
}

func writeGroup(b *strings.Builder, title string, options []*option) {
	if len(options) > 0 {
		fmt.Fprintf(b, "\n%s:\n", title)
	}
	for _, o := range options {
		left := strings.TrimRight("  --"+o.name+" "+o.placeholder, " ")
		if o.secret {
			left = "  " + variable(o.name)
		}
		if len(left) > helpIndent-2 {
			b.WriteString(left + "\n")
			left = ""
		}
		fmt.Fprintf(b, "%-*s%s\n", helpIndent, left, wrap(o.describe(), helpIndent))
	}
}

func (o *option) describe() string {
	var notes []string
	if o.limits != "" {
		notes = append(notes, o.limits)
	}
	if o.fallback != "" {
		notes = append(notes, "default "+o.fallback)
	}
	if len(notes) == 0 {
		return o.help
	}
	return o.help + " [" + strings.Join(notes, "; ") + "]"
}

// wrap breaks text that starts at the given column, and indents to it.
func wrap(text string, indent int) string {
	var b strings.Builder
	column := indent
	for i, word := range strings.Fields(text) {
		width := utf8.RuneCountInString(word)
		if i > 0 && column+1+width > helpWidth {
			b.WriteString("\n" + strings.Repeat(" ", indent))
			column = indent
		} else if i > 0 {
			b.WriteByte(' ')
			column++
		}
		b.WriteString(word)
		column += width
	}
	return b.String()
}
