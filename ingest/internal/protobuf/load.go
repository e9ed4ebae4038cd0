package protobuf

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/descriptorpb"

	"github.com/streamopt/streamopt/ingest/internal/textfile"
	"github.com/streamopt/streamopt/internal/option"
)

const maxSchemaBytes = 16 << 20

// Load finds a message type in a .proto file or a descriptor set. The name may
// lack its package, or be empty if only one type can be meant. Imports are
// sought in importPath, and then in the file's directory and those above it.
func Load(path, name string, importPath []string) (*Type, error) {
	files, err := loadFiles(path, importPath)
	if _, lacking := errors.AsType[*lackingError](err); lacking {
		err = fmt.Errorf("%w; name their directory with %s, or give a descriptor set that includes them", err, option.ProtoPath)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", option.Proto, err)
	}
	message, err := choose(files, name)
	if err != nil {
		return nil, fmt.Errorf("%s: %q %w", option.Proto, path, err)
	}
	return &Type{message}, nil
}

// loadFiles returns the file at path or, of a descriptor set, the files that no other imports.
func loadFiles(path string, importPath []string) ([]protoreflect.FileDescriptor, error) {
	content, err := readSchema(path)
	if err != nil {
		return nil, err
	}
	var set descriptorpb.FileDescriptorSet
	if proto.Unmarshal(content, &set) != nil || len(set.GetFile()) == 0 || set.GetFile()[0].GetName() == "" {
		d, err := parseFile(path, content)
		if err != nil {
			return nil, err
		}
		d.Name, set.File = &path, []*definition{d}
	}
	directories := slices.Concat(importPath, directoriesAbove(path))
	l := newLinker(func(imported string) (*definition, error) {
		if i := slices.IndexFunc(set.GetFile(), func(d *definition) bool { return d.GetName() == imported }); i >= 0 {
			return set.GetFile()[i], nil
		}
		return findImport(imported, directories)
	})
	var files []protoreflect.FileDescriptor
	for _, d := range set.GetFile() {
		file, err := l.link(d.GetName())
		if err != nil {
			return nil, err
		}
		files = append(files, file)
	}
	return slices.DeleteFunc(files, func(file protoreflect.FileDescriptor) bool {
		return slices.ContainsFunc(set.GetFile(), func(d *definition) bool { return slices.Contains(d.GetDependency(), file.Path()) })
	}), nil
}

func readSchema(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	content, err := io.ReadAll(io.LimitReader(file, maxSchemaBytes+1))
	if len(content) > maxSchemaBytes {
		return nil, fmt.Errorf("%q is larger than the limit of %d MiB", path, maxSchemaBytes>>20)
	}
	return content, err
}

// parseFile also takes UTF-16, as Windows may have saved the file.
func parseFile(path string, content []byte) (*definition, error) {
	r, err := textfile.Open(bufio.NewReader(bytes.NewReader(content)), "")
	if err == nil {
		content, err = io.ReadAll(r)
	}
	if err != nil {
		return nil, fmt.Errorf("%q is neither a .proto file nor a descriptor set: %w", path, err)
	}
	return parse(path, string(content))
}

func directoriesAbove(path string) (directories []string) {
	if absolute, err := filepath.Abs(path); err == nil {
		path = absolute
	}
	for parent := filepath.Dir(path); parent != path; path, parent = parent, filepath.Dir(parent) {
		directories = append(directories, parent)
	}
	return directories
}

func findImport(imported string, directories []string) (*definition, error) {
	for _, directory := range directories {
		path := filepath.Join(directory, imported)
		if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
			continue
		}
		content, err := readSchema(path)
		if err != nil {
			return nil, err
		}
		return parseFile(path, content)
	}
	return nil, fs.ErrNotExist
}

// choose returns the message with the given name, or else the only one that is no part of another.
func choose(files []protoreflect.FileDescriptor, name string) (protoreflect.MessageDescriptor, error) {
	candidates := outermost(files)
	if name != "" {
		named := messagesNamed(files, strings.TrimPrefix(name, "."))
		if len(named) == 0 {
			return nil, fmt.Errorf("has no message %.80q; it has %s", name, listNames(candidates))
		}
		candidates = named
	}
	switch len(candidates) {
	case 0:
		return nil, fmt.Errorf("has no message that stands alone; name one with %s", option.ProtoMessage)
	case 1:
		return candidates[0], nil
	default:
		return nil, fmt.Errorf("has several messages; choose among %s with %s", listNames(candidates), option.ProtoMessage)
	}
}

// outermost returns the top-level messages that are not the type of another's field.
func outermost(files []protoreflect.FileDescriptor) (messages []protoreflect.MessageDescriptor) {
	isPart := map[protoreflect.MessageDescriptor]bool{}
	for _, file := range files {
		for _, message := range allMessages(file.Messages()) {
			if message.Parent() == file {
				messages = append(messages, message)
			}
			for i := range message.Fields().Len() {
				if part := message.Fields().Get(i).Message(); part != message {
					isPart[part] = true
				}
			}
		}
	}
	return slices.DeleteFunc(messages, func(m protoreflect.MessageDescriptor) bool { return isPart[m] })
}

// messagesNamed searches the files and their imports. A full name hides the partial matches.
func messagesNamed(files []protoreflect.FileDescriptor, name string) (matches []protoreflect.MessageDescriptor) {
	files = slices.Clone(files)
	for next := 0; next < len(files); next++ {
		for _, message := range allMessages(files[next].Messages()) {
			if string(message.FullName()) == name {
				return []protoreflect.MessageDescriptor{message}
			}
			if strings.HasSuffix(string(message.FullName()), "."+name) {
				matches = append(matches, message)
			}
		}
		for i := range files[next].Imports().Len() {
			if imported := files[next].Imports().Get(i).FileDescriptor; !slices.Contains(files, imported) {
				files = append(files, imported)
			}
		}
	}
	return matches
}

// allMessages includes the nested ones.
func allMessages(list protoreflect.MessageDescriptors) (all []protoreflect.MessageDescriptor) {
	for i := range list.Len() {
		all = append(append(all, list.Get(i)), allMessages(list.Get(i).Messages())...)
	}
	return all
}

func listNames(messages []protoreflect.MessageDescriptor) string {
	const shown = 20
	var names []protoreflect.FullName
	for _, message := range messages[:min(len(messages), shown)] {
		names = append(names, message.FullName())
	}
	return fmt.Sprint(names)
}
