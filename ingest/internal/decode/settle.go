package decode

import (
	"bytes"
	"cmp"
	"errors"
	"slices"
)

// How many records it takes to settle a layout.
const (
	// Quorum records that agree are enough when nothing is in doubt.
	Quorum = 3
	// Patience records that agree are enough even then.
	Patience = 32
	// Window is the most that are ever examined.
	Window = 1000

	windowBytes = 2 << 20
)

// WorthTrying says after which records a stream calls Settle. Thinning out the
// calls bounds their total cost.
func WorthTrying(records, size int) bool {
	switch {
	case records > Patience:
		return records%Patience == 0
	case records > Quorum+1 && size > windowBytes:
		return records%8 == 0
	default:
		return true
	}
}

// WindowFull reports whether that many records and bytes are all that should
// be examined.
func WindowFull(records, size int) bool {
	return records >= Window || (records > Patience && size >= windowBytes) || (records >= Quorum && size >= MaxRecordBytes)
}

// Fact is something to tell the user about how the input is read.
type Fact struct{ Name, Value string }

// Detection is what the first records show. With neither Layout nor Unusable,
// more records are needed.
type Detection struct {
	Layout *Layout
	// Preamble counts the leading records that are titles and headers.
	Preamble int
	Facts    []Fact
	Warnings []string
	// Doubt is what more records might resolve.
	Doubt error
	// Unusable holds a refusal for every record, when none gives a sample.
	Unusable []*Refusal
	// OtherDim is then the dimension that they would have had but for Options.Dim.
	OtherDim int

	slow     bool // the doubt deserves the whole window
	inferred bool // the format itself is a guess, so one record is too few
}

// candidate is one reading of the input, and the records that it fits.
type candidate struct {
	voters []numbered
	build  func() (Detection, error)
}

// compare ranks the first candidate to exhaust Patience above the others, so
// that a file, which shows more records, decides as a stream does.
func (c candidate) compare(other candidate) int {
	if len(c.voters) >= Patience && len(other.voters) >= Patience {
		return cmp.Compare(c.voters[Patience-1].index, other.voters[Patience-1].index)
	}
	return cmp.Compare(len(other.voters), len(c.voters))
}

// Settle finds the layout that most records agree on. If final is set, no more
// are coming, and it decides on what there is.
func Settle(records [][]byte, o Options, final bool) (Detection, error) {
	candidates, unusable := gather(records, o)
	slices.SortStableFunc(candidates, candidate.compare)
	total, otherDim := 0, 0
	for _, c := range candidates {
		total += len(c.voters)
	}
	for _, c := range candidates[:min(len(candidates), Patience)] {
		v, err := c.build()
		votes := len(c.voters)
		agreed := (votes >= Quorum && 2*votes > total) || (o.Dim != 0 && !v.inferred)
		patient := final || (votes >= Patience && !v.slow)
		switch doubt := cmp.Or(err, v.Doubt); {
		case err != nil && otherDim != 0: // only a runner-up is at fault
		case err == nil && o.Dim != 0 && v.Layout.Dim != o.Dim:
			otherDim = cmp.Or(otherDim, v.Layout.Dim)
		case patient || (agreed && doubt == nil):
			return v, err
		default:
			return Detection{Doubt: doubt}, nil
		}
	}
	for i, record := range records {
		switch {
		case unusable[i] != nil:
		case otherDim != 0:
			unusable[i] = dimMismatch(otherDim, o.Dim)
		default:
			unusable[i] = refusef(NotANumber, "the record %s holds no numbers", quote(record))
		}
	}
	return Detection{Unusable: unusable, OtherDim: otherDim, Doubt: errors.New(unusable[0].Message)}, nil
}

func dimMismatch(got, want int) *Refusal {
	return refusef(WrongLength, "the first samples have %d values, but the dimension is %d", got, want)
}

// numbered is a record with its index among those being settled.
type numbered struct {
	index int
	bytes []byte
}

// gather lets every format propose candidates from the records that look like it.
func gather(records [][]byte, o Options) ([]candidate, []*Refusal) {
	unusable := make([]*Refusal, len(records))
	groups := map[Format][]numbered{}
	for i, record := range records {
		if len(record) > MaxRecordBytes {
			unusable[i] = Oversized()
			continue
		}
		format := classify(record, o)
		if format != Float64 {
			record = trimRecord(record)
		}
		groups[format] = append(groups[format], numbered{i, record})
	}
	return slices.Concat(
		jsonCandidates(groups[JSON], o, unusable),
		libsvmCandidates(groups[LIBSVM], o),
		tableCandidates(groups[CSV], o),
		binaryCandidates(groups[Float64], o, unusable),
	), unusable
}

// classify returns Float64 for every binary record.
func classify(record []byte, o Options) Format {
	text := bytes.TrimSpace(trimRecord(record))
	switch {
	case o.Format == Float32, o.Format == NPY:
		return Float64
	case o.Format != "":
		return o.Format
	case !o.Text && !plausiblyText(record):
		return Float64
	case looksLikeJSON(text):
		return JSON
	case looksLikeLIBSVM(text):
		return LIBSVM
	default:
		return CSV
	}
}

// looksLikeJSON claims damaged JSON too, which could pass for a table, but not
// a header such as "[m],[s]" or a row that opens with "[12:00]".
func looksLikeJSON(text []byte) bool {
	if len(text) == 0 || text[0] != '[' {
		return len(text) > 0 && (text[0] == '{' || isQuotedObject(text))
	}
	inside, after, closed := bytes.Cut(text, []byte("]"))
	return !closed || len(bytes.Trim(after, ",; ")) == 0 || bytes.ContainsAny(inside[1:], `,[{"`)
}

func libsvmCandidates(records []numbered, o Options) []candidate {
	if !slices.ContainsFunc(records, func(r numbered) bool { return bytes.Contains(r.bytes, []byte(":")) }) {
		return nil
	}
	return []candidate{{records, func() (Detection, error) {
		return sparseDetection(&Layout{Format: LIBSVM}, contents(records), 0, nil, o)
	}}}
}

func contents(records []numbered) [][]byte {
	all := make([][]byte, len(records))
	for i, record := range records {
		all[i] = record.bytes
	}
	return all
}

// groupBy sorts items into groups with equal keys, in order of first appearance.
func groupBy[T any, K comparable](items []T, key func(T) K) (groups [][]T) {
	index := map[K]int{}
	for _, item := range items {
		k := key(item)
		if _, found := index[k]; !found {
			index[k], groups = len(groups), append(groups, nil)
		}
		groups[index[k]] = append(groups[index[k]], item)
	}
	return groups
}

// largest returns the first of the longest groups, or nil.
func largest[T any](groups [][]T) (best []T) {
	for _, group := range groups {
		if len(group) > len(best) {
			best = group
		}
	}
	return best
}
