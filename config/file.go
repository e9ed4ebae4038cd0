package config

import (
	"bytes"
	"errors"
	"fmt"
	"io"

	"go.yaml.in/yaml/v3"

	"github.com/streamopt/streamopt/internal/option/optionfile"
)

// readFile sets, from the YAML file of --config, the options still unset.
func (p *parser) readFile() error {
	if p.file == "" {
		return nil
	}
	entries, err := readMapping(p.file)
	if err != nil {
		return fmt.Errorf("--config: %w", err)
	}
	lines := map[string]int{}
	for i := 0; i+1 < len(entries); i += 2 {
		key, value := entries[i], entries[i+1]
		place := fmt.Sprintf("%s:%d", p.file, key.Line)
		o := p.options[key.Value]
		switch {
		case o == nil:
			return fmt.Errorf("%s: unknown key %q%s", place, key.Value, p.hint("", key.Value))
		case o.name == "config":
			return fmt.Errorf("%s: one file cannot include another", place)
		case lines[o.name] != 0:
			return fmt.Errorf("%s: %s is already set on line %d", place, o.name, lines[o.name])
		}
		lines[o.name] = key.Line
		if !p.given(o.name) {
			if err := p.setNode(o, place+": "+o.name, value); err != nil {
				return err
			}
		}
	}
	return nil
}

func (p *parser) setNode(o *option, origin string, node *yaml.Node) error {
	items := []*yaml.Node{resolved(node)}
	if o.repeats && items[0].Kind == yaml.SequenceNode {
		items = items[0].Content
	}
	for _, item := range items {
		if item = resolved(item); item.Kind != yaml.ScalarNode {
			return fmt.Errorf("%s takes a plain value", origin)
		}
		if item.Tag == "!!null" {
			return fmt.Errorf("%s has no value", origin)
		}
		if err := p.set(o, origin, item.Value); err != nil {
			return err
		}
	}
	return nil
}

func resolved(node *yaml.Node) *yaml.Node {
	if node.Kind == yaml.AliasNode {
		return node.Alias
	}
	return node
}

// readMapping returns the keys and values of a YAML file, alternating.
func readMapping(path string) ([]*yaml.Node, error) {
	data, err := optionfile.ReadSettings(path)
	if err != nil {
		return nil, err
	}
	var document yaml.Node
	decoder := yaml.NewDecoder(bytes.NewReader(data))
	if err := decoder.Decode(&document); errors.Is(err, io.EOF) {
		return nil, nil
	} else if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	if err := decoder.Decode(new(yaml.Node)); !errors.Is(err, io.EOF) {
		return nil, fmt.Errorf("%s holds more than one YAML document", path)
	}
	root := document.Content[0]
	if root.Kind != yaml.MappingNode && root.Tag != "!!null" {
		return nil, fmt.Errorf("%s must hold lines of the form \"flag-name: value\"", path)
	}
	return root.Content, nil
}
