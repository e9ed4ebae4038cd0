package settings

import (
	"go/scanner"
	"go/token"
	"io/fs"
	"os"
	"path"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/streamopt/streamopt/config"
	"github.com/streamopt/streamopt/internal/option"
)

var (
	module = os.DirFS("../../../..")
	flag   = regexp.MustCompile(`(?:^|[^-\w])(--[a-z][a-z-]*|STREAMOPT_[A-Z_]+)`)
)

// literals returns the strings in a Go file of the module.
func literals(t *testing.T, file string) (found []string) {
	source, err := fs.ReadFile(module, file)
	if err != nil {
		t.Fatal(err)
	}
	var s scanner.Scanner
	s.Init(token.NewFileSet().AddFile(file, -1, len(source)), source, nil, 0)
	for _, kind, text := s.Scan(); kind != token.EOF; _, kind, text = s.Scan() {
		if value, err := strconv.Unquote(text); kind == token.STRING && err == nil {
			found = append(found, value)
		}
	}
	return found
}

func TestTheLibraryNamesNoFlag(t *testing.T) {
	// These are programs, or run some, or are about the flags.
	outside := []string{"bench", "cmd", "config", "e2e", "examples", "scripts", "internal/kafka/kafkatest"}
	examined := 0
	err := fs.WalkDir(module, ".", func(file string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case slices.Contains(outside, file), entry.IsDir() && file != "." && strings.HasPrefix(entry.Name(), "."):
			return fs.SkipDir
		case path.Ext(file) != ".go", strings.HasSuffix(file, "_test.go"):
			return nil
		}
		for _, text := range literals(t, file) {
			examined++
			if flag.MatchString(text) {
				t.Errorf("%s: %q names a flag; format an option.Name in its place", file, text)
			}
		}
		return nil
	})
	if err != nil || examined == 0 {
		t.Fatalf("examined %d strings: %v", examined, err)
	}
}

func TestEveryOptionIsSpelledWithFlagsThatExist(t *testing.T) {
	_, runHelp := config.ParseRun([]string{"--help"})
	_, brokerHelp := config.ParseBroker([]string{"--help"})
	var offered []string
	for _, help := range []error{runHelp, brokerHelp} {
		for _, match := range flag.FindAllStringSubmatch(help.(*config.HelpError).Text, -1) { //nolint:errorlint // it is not wrapped
			offered = append(offered, match[1])
		}
	}
	names := literals(t, "internal/option/option.go")
	if len(names) != len(Flags) {
		t.Errorf("%d options have %d spellings", len(names), len(Flags))
	}
	for _, name := range names {
		spelling, found := Flags[option.Name(name)]
		if !found {
			t.Errorf("%q has no spelling", name)
		}
		for _, match := range flag.FindAllStringSubmatch(spelling, -1) {
			if !slices.Contains(offered, match[1]) {
				t.Errorf("%q is spelled with %s, which the help does not offer", name, match[1])
			}
		}
	}
}
