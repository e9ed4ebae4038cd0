package decode

import "slices"

// Row is a sample or a refusal. Indices is nil for a dense sample.
type Row struct {
	Values  []float64
	Indices []int32
	Refusal *Refusal
}

// Rows collects decoded rows in storage that is reused after Reset. A row may
// also point into the record that it came from.
type Rows struct {
	List []Row
	// Labels has those of the first rows. The rows after those have none.
	Labels []Labels

	values  []float64
	indices []int32
}

// Reset forgets the rows and keeps their storage.
func (r *Rows) Reset() {
	r.Labels = r.Labels[:0]
	r.List, r.values, r.indices = r.List[:0], r.values[:0], r.indices[:0]
}

// Bytes estimates the storage held.
func (r *Rows) Bytes() int {
	return 8*cap(r.values) + 4*cap(r.indices) + 56*cap(r.List) + 104*cap(r.Labels)
}

func (r *Rows) labelsOf(row int) *Labels {
	for len(r.Labels) <= row {
		r.Labels = append(r.Labels, Labels{})
	}
	return &r.Labels[row]
}

// Refuse adds a refusal.
func (r *Rows) Refuse(why *Refusal) { r.List = append(r.List, Row{Refusal: why}) }

// spare returns room for n values, with arbitrary contents, that keep claims.
func (r *Rows) spare(n int) []float64 {
	r.values = slices.Grow(r.values, n)
	return r.values[len(r.values):][:n:n]
}

func (r *Rows) keep(values []float64) {
	r.values = r.values[:len(r.values)+len(values)]
	r.add(values)
}

// add lists a row. It is filled in place, since copying a value that has just been built stalls the processor.
func (r *Rows) add(values []float64) {
	r.List = append(r.List, Row{})
	r.List[len(r.List)-1].Values = values
}

func (r *Rows) keepSparse(entries []entry) {
	values := r.spare(len(entries))
	r.indices = slices.Grow(r.indices, len(entries)+1) // never nil, even with no entries
	indices := r.indices[len(r.indices):][:len(entries):len(entries)]
	for i, e := range entries {
		indices[i], values[i] = int32(e.index), e.value
	}
	r.indices = r.indices[:len(r.indices)+len(entries)]
	r.keep(values)
	r.List[len(r.List)-1].Indices = indices
}

// mark is a point to which Rows can be cut back.
type mark struct{ rows, values, indices int }

func (r *Rows) mark() mark { return mark{len(r.List), len(r.values), len(r.indices)} }

func (r *Rows) cut(m mark) {
	r.List, r.values, r.indices = r.List[:m.rows], r.values[:m.values], r.indices[:m.indices]
	r.Labels = r.Labels[:min(len(r.Labels), m.rows)]
}

func (r *Rows) overflows(since mark) bool {
	return len(r.List)-since.rows > maxRecordRows || len(r.values)-since.values > maxRecordValues
}
