// Package protobuf translates Protobuf records into JSON, with a schema from a
// registry, a .proto file or a descriptor set.
package protobuf

import (
	"encoding/base64"
	"errors"
	"fmt"
	"io/fs"
	"strings"

	"github.com/bufbuild/protocompile/options"
	"github.com/bufbuild/protocompile/parser"
	"github.com/bufbuild/protocompile/reporter"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protodesc"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"
	"google.golang.org/protobuf/types/descriptorpb"
)

// maxImports bounds the files that one schema draws on.
const maxImports = 1024

// definition is a file of a schema whose type names are not yet resolved.
type definition = descriptorpb.FileDescriptorProto

// parse reads the text of a .proto file. Custom options are left uninterpreted.
func parse(name, text string) (*definition, error) {
	handler := reporter.NewHandler(nil)
	tree, err := parser.Parse(name, strings.NewReader(text), handler)
	if err != nil {
		return nil, err
	}
	// Whatever does not bear on the bytes need not be valid, and the linker checks the rest.
	const validate = false
	result, err := parser.ResultFromAST(tree, validate, handler)
	if err != nil {
		return nil, err
	}
	if _, err := options.InterpretUnlinkedOptions(result); err != nil {
		return nil, err
	}
	return result.FileDescriptorProto(), nil
}

// Compile reads a schema from a registry, given those that it imports by their paths.
func Compile(schema string, imports map[string]string) (*File, error) {
	// No import statement can name this path, as it is not a relative one.
	const mainPath = "/schema"
	file, err := newLinker(func(path string) (*definition, error) {
		if path == mainPath {
			return parseRegistered(path, schema)
		}
		if text, found := imports[path]; found {
			return parseRegistered(path, text)
		}
		return nil, fs.ErrNotExist
	}).link(mainPath)
	if err != nil {
		return nil, err
	}
	return &File{file}, nil
}

// parseRegistered takes both forms in which schemas are registered: as text, and as a descriptor in base64.
func parseRegistered(path, text string) (*definition, error) {
	d := new(definition)
	if raw, err := base64.StdEncoding.DecodeString(text); err == nil && proto.Unmarshal(raw, d) == nil {
		return d, nil
	}
	return parse(path, text)
}

// A linker resolves the type names in files, finding their imports as it goes.
//
// An import that cannot be found is passed over, since most such files only
// declare options, for validation or code generation. It is named in the error
// if a type turns out to be undefined.
type linker struct {
	// find returns [fs.ErrNotExist] for a path that it does not know.
	find    func(path string) (*definition, error)
	linked  protoregistry.Files
	begun   map[string]bool
	lacking []string
}

func newLinker(find func(path string) (*definition, error)) *linker {
	return &linker{find: find, begun: map[string]bool{}}
}

func (l *linker) link(path string) (protoreflect.FileDescriptor, error) {
	if file, err := l.linked.FindFileByPath(path); err == nil {
		return file, nil
	}
	if l.begun[path] {
		return nil, fmt.Errorf("%.80q imports itself", path)
	}
	if len(l.begun) == maxImports {
		return nil, fmt.Errorf("it imports more than the limit of %d files", maxImports)
	}
	l.begun[path] = true
	d, err := l.load(path)
	if err != nil {
		return nil, err
	}
	for _, imported := range d.GetDependency() {
		if _, err := l.link(imported); err != nil {
			return nil, err
		}
	}
	d.Name, d.Service, d.Extension = &path, nil, nil
	dropExtensions(d.GetMessageType())
	file, err := protodesc.NewFile(d, &l.linked)
	if err != nil && len(l.lacking) > 0 {
		return nil, &lackingError{err, l.lacking}
	}
	if err != nil {
		return nil, err
	}
	return file, l.linked.RegisterFile(file)
}

func (l *linker) load(path string) (*definition, error) {
	d, err := l.find(path)
	if errors.Is(err, fs.ErrNotExist) {
		d, err = standardImport(path)
	}
	if errors.Is(err, fs.ErrNotExist) {
		l.lacking = append(l.lacking, path)
		return new(definition), nil
	}
	return d, err
}

// dropExtensions removes what is never read, and may extend a type that is lacking.
func dropExtensions(messages []*descriptorpb.DescriptorProto) {
	for _, message := range messages {
		message.Extension = nil
		dropExtensions(message.GetNestedType())
	}
}

// lackingError is a failure to link that an import which was not found may explain.
type lackingError struct {
	cause   error
	imports []string
}

func (e *lackingError) Error() string {
	return fmt.Sprintf("%v; these imports were not found: %.80q", e.cause, e.imports[:min(len(e.imports), 5)])
}
