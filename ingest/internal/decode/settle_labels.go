package decode

import (
	"fmt"
	"slices"
	"strings"
)

// bind finds each label among the sample's columns or the fields beside them,
// and keeps it out of the features.
func (s *selection) bind(l *Layout, beside []column, o Options) error {
	for _, label := range o.Labels {
		if label.Name != RecordKey {
			var err error
			label.Column, label.Path, err = s.locate(label.Name, l.Root, beside)
			if err != nil {
				return fmt.Errorf("%s: %w", label.Role.option(), err)
			}
		}
		if label.Column > 0 {
			s.reasons[label.Column-1], s.labels[label.Column-1] = label.Role.option().String(), true
		}
		l.Labels = append(l.Labels, label)
	}
	return nil
}

// locate looks for a field as a program looks for a variable: in the sample,
// and then in each object around it. Its path may start at any of them.
func (s *selection) locate(name, root string, beside []column) (column int, path string, err error) {
	if i, found := s.find(name); found {
		return i + 1, "", nil
	}
	for scope := root; ; scope = parentPath(scope) {
		full := joinPath(scope, name)
		if inside, found := strings.CutPrefix(full, root+"."); found && s.named {
			if i, found := s.find(inside); found {
				return i + 1, "", nil
			}
		}
		for _, equal := range []func(a, b string) bool{func(a, b string) bool { return a == b }, strings.EqualFold} {
			for _, c := range beside {
				if equal(c.name, full) {
					return 0, c.name, nil
				}
			}
		}
		if scope == "" {
			break
		}
	}
	if len(beside) == 0 {
		return 0, "", s.unknown(name)
	}
	if s.named {
		beside = slices.Concat(s.columns, beside)
	}
	return 0, "", newSelection(beside, Options{}).unknown(name)
}

func parentPath(path string) string { return path[:max(strings.LastIndexByte(path, '.'), 0)] }
