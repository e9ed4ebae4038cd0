package e2e

import (
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// maxPageWords is what a page must stay under, counted as wc -w does.
const maxPageWords = 1500

var (
	codeBlock   = regexp.MustCompile("(?ms)^```(\\w*)\n(.*?)^```$")
	pageLink    = regexp.MustCompile(`\]\(([^)\s]+)\)`)
	headingLine = regexp.MustCompile(`(?m)^#+ (.*)`)
	methodLink  = regexp.MustCompile("\\[`(\\w+)\\.(\\w+)`\\]\\(\\.\\./(\\S+\\.go)\\)")
	notInAnchor = regexp.MustCompile(`[^\pL\pN _-]`)
)

// manualPages returns each page's text by its path in the repository.
func manualPages(t *testing.T) map[string]string {
	t.Helper()
	pages := map[string]string{"README.md": repositoryFile(t, "README.md")}
	noError(t, fs.WalkDir(os.DirFS(".."), "docs", func(name string, _ fs.DirEntry, err error) error {
		if path.Ext(name) == ".md" {
			pages[name] = repositoryFile(t, name)
		}
		return err
	}))
	return pages
}

// anchor returns the fragment by which GitHub links to a heading.
func anchor(heading string) string {
	return strings.ReplaceAll(notInAnchor.ReplaceAllString(strings.ToLower(heading), ""), " ", "-")
}

func hasAnchor(page, fragment string) bool {
	headings := headingLine.FindAllStringSubmatch(codeBlock.ReplaceAllString(page, ""), -1)
	return slices.ContainsFunc(headings, func(heading []string) bool { return anchor(heading[1]) == fragment })
}

// shownCommands returns the arguments of each streamopt command in a page's
// shell blocks, without comments and redirections.
func shownCommands(page string) [][]string {
	var commands [][]string
	for _, block := range codeBlock.FindAllStringSubmatch(page, -1) {
		for line := range strings.Lines(strings.ReplaceAll(block[2], "\\\n", "")) {
			line, _, _ = strings.Cut(line, " #")
			line, _, _ = strings.Cut(line, " >")
			if args, found := strings.CutPrefix(line, "streamopt "); found && block[1] == "sh" {
				commands = append(commands, strings.Fields(args))
			}
		}
	}
	return commands
}

func TestManualPagesAreShort(t *testing.T) {
	t.Parallel()
	for name, page := range manualPages(t) {
		if words := len(strings.Fields(page)); words >= maxPageWords {
			t.Errorf("%s has %d words; keep it under %d", name, words, maxPageWords)
		}
	}
}

func TestManualLinksLeadSomewhereAndToEveryPage(t *testing.T) {
	t.Parallel()
	pages := manualPages(t)
	linked := map[string]bool{"README.md": true}
	for name, page := range pages {
		for _, link := range pageLink.FindAllStringSubmatch(codeBlock.ReplaceAllString(page, ""), -1) {
			if strings.Contains(link[1], "://") {
				continue
			}
			file, fragment, _ := strings.Cut(link[1], "#")
			target := name
			if file != "" {
				target = path.Join(path.Dir(name), file)
				linked[target] = true
			}
			if _, err := os.Stat(filepath.Join("..", target)); err != nil {
				t.Errorf("%s links to %s: %v", name, link[1], err)
			} else if fragment != "" && !hasAnchor(repositoryFile(t, target), fragment) {
				t.Errorf("%s links to %s, which has no such heading", name, link[1])
			}
		}
	}
	for name := range pages {
		if !linked[name] {
			t.Errorf("no page links to %s", name)
		}
	}
}

func TestManualArchitectureNamesRealMethods(t *testing.T) {
	t.Parallel()
	links := methodLink.FindAllStringSubmatch(repositoryFile(t, "docs/architecture.md"), -1)
	if len(links) == 0 {
		t.Error("found no link to a method")
	}
	for _, link := range links {
		receiver, method, file := link[1], link[2], link[3]
		if !regexp.MustCompile(`(?m)^func \(\w+ \*?` + receiver + `\) ` + method + `\(`).MatchString(repositoryFile(t, file)) {
			t.Errorf("%s has no %s.%s", file, receiver, method)
		}
	}
}

func TestManualLibraryPageShowsTheTestedExample(t *testing.T) {
	t.Parallel()
	_, shown, _ := strings.Cut(repositoryFile(t, "docs/library.md"), "```go\n")
	shown, _, _ = strings.Cut(shown, "```")
	example := strings.ReplaceAll(repositoryFile(t, "online/example_iterate_test.go"), "\n\t", "\n")
	if !strings.Contains(example, "func Example() {\n"+shown+"// Output:") {
		t.Error("the first Go block of docs/library.md differs from online's Example")
	}
}

func TestManualCommandsUseRealFlags(t *testing.T) {
	t.Parallel()
	help := map[string]string{}
	for name, page := range manualPages(t) {
		for _, args := range shownCommands(page) {
			command := args[0]
			if help[command] == "" {
				help[command] = run(t, command, "--help").expect(0).stdout
			}
			for _, arg := range args {
				if flag, _, _ := strings.Cut(arg, "="); strings.HasPrefix(flag, "--") && !strings.Contains(help[command], "\n  "+flag+" ") {
					t.Errorf("%s: %s has no %s", name, command, flag)
				}
			}
		}
	}
}

// A page's commands run in order in one directory, so one may read what an
// earlier one wrote.
func TestManualCommandsRunOnTheExampleFiles(t *testing.T) {
	t.Parallel()
	examples, err := filepath.Abs("../examples")
	noError(t, err)
	ran := 0
	for _, page := range manualPages(t) {
		reader := launch{dir: t.TempDir()}
		noError(t, os.Symlink(examples, filepath.Join(reader.dir, "examples")))
		for _, args := range shownCommands(page) {
			if line := strings.Join(args, " "); strings.Contains(line, " examples/") && !strings.Contains(line, "--brokers") {
				reader.start(t, args...).wait().expect(0)
				ran++
			}
		}
	}
	if ran == 0 {
		t.Error("found no command to run")
	}
}
