package e2e

import (
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"
)

const (
	configurationPage = "../docs/configuration.md"
	generatedMarker   = "<!-- The rest is made from --help by: go test ./e2e -run TestConfigurationPage -update -->\n"
)

var (
	commandLine = regexp.MustCompile(`(?m)^  ([a-z]+)  +\S`)
	flagLine    = regexp.MustCompile(`(?m)^  (\S+(?: \S+)?)\s\s+(.*(?:\n {10,}.*)*)`)
)

func TestConfigurationPageMatchesHelp(t *testing.T) {
	t.Parallel()
	page, err := os.ReadFile(configurationPage)
	noError(t, err)
	written, generated, found := strings.Cut(string(page), generatedMarker)
	if !found {
		t.Fatalf("%s has lost its marker", configurationPage)
	}

	var want strings.Builder
	described := map[string]string{}
	for _, command := range commandLine.FindAllStringSubmatch(run(t, "--help").expect(0).stdout, -1) {
		if name := command[1]; name != "version" {
			want.WriteString(helpAsMarkdown(name, run(t, name, "--help").expect(0).stdout, described))
		}
	}
	if *update {
		overwrite(t, configurationPage, written+generatedMarker+want.String())
	} else if generated != want.String() {
		t.Errorf("%s is out of date; run: go test ./e2e -run TestConfigurationPage -update", configurationPage)
	}
}

// helpAsMarkdown only names a flag whose row an earlier command already has;
// described maps each row to that command.
func helpAsMarkdown(command, help string, described map[string]string) string {
	var page strings.Builder
	var earlier []string
	shared := map[string][]string{}
	sections := strings.Split(help, "\n\n")
	fmt.Fprintf(&page, "\n## %s\n\n%s\n", command, sections[0])
	for _, section := range sections[1 : len(sections)-1] {
		title, body, _ := strings.Cut(section, ":\n")
		if title == "Example" {
			fmt.Fprintf(&page, "\n```sh%s\n```\n", strings.ReplaceAll("\n"+body, "\n  ", "\n"))
		}
		if title == "Usage" || title == "Example" {
			continue
		}
		heading := fmt.Sprintf("\n| %s | |\n| --- | --- |\n", title)
		for _, match := range flagLine.FindAllStringSubmatch(body, -1) {
			name := strings.Fields(match[1])[0]
			row := strings.ReplaceAll(fmt.Sprintf("`%s`\t%s", match[1], strings.Join(strings.Fields(match[2]), " ")), "|", `\|`)
			if owner := described[row]; owner != "" {
				if shared[owner] == nil {
					earlier = append(earlier, owner)
				}
				shared[owner] = append(shared[owner], "`"+name+"`")
				continue
			}
			described[row] = command
			fmt.Fprintf(&page, "%s| %s |\n", heading, strings.Replace(row, "\t", " | ", 1))
			heading = ""
		}
	}
	for _, owner := range earlier {
		fmt.Fprintf(&page, "\nAs for [%s](#%[1]s): %s.\n", owner, strings.Join(shared[owner], ", "))
	}
	return page.String()
}
