package protobuf

import (
	"io/fs"
	"strings"

	"google.golang.org/protobuf/reflect/protodesc"
	"google.golang.org/protobuf/reflect/protoregistry"

	// Importing a well-known type registers its file.
	_ "google.golang.org/protobuf/types/known/anypb"
	_ "google.golang.org/protobuf/types/known/durationpb"
	_ "google.golang.org/protobuf/types/known/emptypb"
	_ "google.golang.org/protobuf/types/known/fieldmaskpb"
	_ "google.golang.org/protobuf/types/known/structpb"
	_ "google.golang.org/protobuf/types/known/timestamppb"
	_ "google.golang.org/protobuf/types/known/wrapperspb"
)

// commonTypes declares the types that Confluent's serialisers take for granted
// besides the well-known ones, and so do not register as references.
var commonTypes = map[string]string{
	"confluent/type/decimal.proto":  `message Decimal { bytes value = 1; uint32 precision = 2; int32 scale = 3; }`,
	"confluent/types/decimal.proto": `import public "confluent/type/decimal.proto";`,
	"google/type/date.proto":        `message Date { int32 year = 1; int32 month = 2; int32 day = 3; }`,
	"google/type/decimal.proto":     `message Decimal { string value = 1; }`,
	"google/type/latlng.proto":      `message LatLng { double latitude = 1; double longitude = 2; }`,
	"google/type/money.proto":       `message Money { string currency_code = 1; int64 units = 2; int32 nanos = 3; }`,
	"google/type/quaternion.proto":  `message Quaternion { double x = 1; double y = 2; double z = 3; double w = 4; }`,
	"google/type/timeofday.proto":   `message TimeOfDay { int32 hours = 1; int32 minutes = 2; int32 seconds = 3; int32 nanos = 4; }`,
}

// standardImport returns a file that schemas import without supplying it, or [fs.ErrNotExist].
func standardImport(path string) (*definition, error) {
	if text, found := commonTypes[path]; found {
		owner, _, _ := strings.Cut(path, "/")
		return parse(path, `syntax = "proto3"; package `+owner+".type; "+text)
	}
	file, err := protoregistry.GlobalFiles.FindFileByPath(path)
	if err != nil || file.Package() != "google.protobuf" {
		return nil, fs.ErrNotExist
	}
	return protodesc.ToFileDescriptorProto(file), nil
}
