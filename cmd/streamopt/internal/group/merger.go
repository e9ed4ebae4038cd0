package group

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/streamopt/streamopt/cmd/streamopt/internal/model"
	"github.com/streamopt/streamopt/ingest"
	"github.com/streamopt/streamopt/internal/kafka/compacted"
	"github.com/streamopt/streamopt/internal/kafka/kafkaconn"
	"github.com/streamopt/streamopt/iterate"
	"github.com/streamopt/streamopt/online"
)

// Merger makes the group's iterates from the partitions' reports. It serves one goroutine.
type Merger struct {
	store *Store
	spec  model.Spec
	// published is a sequence that consumers may have seen, saved or not.
	published uint64
	view      *compacted.View
	// countsOnly is set for a fleet, whose partitions publish their own keys. Its merged state has no iterate.
	countsOnly bool

	// last is the newest merged state, or an empty one.
	last    *Merged
	reports map[int32]Report
	decoded map[string]compacted.Rank
}

// NewMerger returns a merger whose sequences are above published.
func (s *Store) NewMerger(spec model.Spec, published uint64) *Merger {
	return &Merger{
		store: s, spec: spec, published: published, last: new(Merged),
		view:    s.topic.View(s.metadata.reportPartition(), s.model, isReported),
		reports: map[int32]Report{}, decoded: map[string]compacted.Rank{},
	}
}

func isReported(item string) bool {
	return strings.HasPrefix(item, reportPrefix) || strings.HasPrefix(item, shorterPrefix)
}

// Poll reads the new reports, and returns how far they have all come.
func (m *Merger) Poll(ctx context.Context) (Ledger, error) {
	// Read in this order, the reports include all that went into the merged state.
	last, err := m.store.Merged(ctx)
	if err != nil {
		return nil, err
	}
	m.last = cmp.Or(last, m.last)
	if err := m.view.Refresh(ctx); err != nil {
		return nil, err
	}
	for _, item := range m.view.Items(reportPrefix) {
		if err := m.decode(item); err != nil {
			return nil, m.store.unreadable(item, err)
		}
	}
	reported := make(Ledger, len(m.reports))
	for partition, r := range m.reports {
		reported[partition] = Entry{Position: r.Position}
	}
	return reported, m.view.Sweep(ctx)
}

func (m *Merger) decode(item string) error {
	data, rank, err := m.view.Get(item)
	if known, found := m.decoded[item]; err != nil || data == nil || found && known == rank {
		return err
	}
	shorter, shorterRank, err := m.view.Get(shorterPrefix + strings.TrimPrefix(item, reportPrefix))
	if err != nil || shorterRank != rank { // a report can be merged without them
		shorter = nil
	}
	r, err := decodeReport(data, shorter)
	if err == nil {
		m.reports[r.Partition], m.decoded[item] = r, rank
	}
	return err
}

// HasNews reports whether, as of the last Poll, a merge would tell consumers something new.
func (m *Merger) HasNews() bool {
	news := m.last.Sequence < m.published
	for partition, entry := range m.last.Ledger {
		if r, found := m.reports[partition]; !found || r.Samples < entry.Samples {
			return false // reports were deleted, and their owners have yet to make up for it
		}
	}
	for partition, r := range m.reports {
		entry, known := m.last.Ledger[partition]
		news = news || !known || r.Samples != entry.Samples || r.Rejected != entry.Rejected || r.Offset != entry.Offset
	}
	return news && len(m.reports) > 0
}

// Merge saves a new merged state, which may then be published. It returns nil
// if another merger got there first. spans is what the source topic holds now.
func (m *Merger) Merge(ctx context.Context, spans map[int32]kafkaconn.Span) (*Merged, error) {
	var reports []Report
	for _, partition := range slices.Sorted(maps.Keys(m.reports)) {
		reports = append(reports, m.reports[partition])
	}
	next := &Merged{Ledger: m.last.weigh(m.spec.Memory, reports, spans)}
	next.Name, next.Time, next.Sequence = m.store.model, time.Now().UTC(), max(m.last.Sequence, m.published)+1
	for _, r := range reports {
		next.Samples, next.Rejected = next.Samples+r.Samples, next.Rejected+r.Rejected
	}
	if next.Samples > 0 && !m.countsOnly {
		if err := m.describe(ctx, next, reports); err != nil {
			return nil, fmt.Errorf("cannot merge the partitions' models: %w", err)
		}
	}
	if won, err := m.store.claim(ctx, next); err != nil || !won {
		return nil, err
	}
	m.last = next
	return next, nil
}

// describe gives the next state its iterate.
func (m *Merger) describe(ctx context.Context, next *Merged, reports []Report) error {
	// The features were saved before any sample, but perhaps after the last Poll began.
	if _, err := m.store.Merged(ctx); err != nil {
		return err
	}
	features, err := m.store.Features(ctx, nil)
	if features == nil {
		return cmp.Or(err, m.store.unreadable(featuresItem, compacted.ErrIncomplete))
	}
	spec := m.spec
	spec.Rank = features.Rank
	if err := next.pool(spec, features.Width, reports, m.last); err != nil {
		return err
	}
	it := next.Iterate
	it.Name, it.Time, it.Sequence = next.Name, next.Time, next.Sequence
	it.Samples, it.Rejected, it.Offsets = next.Samples, next.Rejected, next.Ledger.Offsets()
	for _, r := range reports {
		it.SetAside = iterate.SetAside(ingest.Counts(it.SetAside).Plus(ingest.Counts(r.SetAside)))
	}
	if len(features.Names) == it.Dim {
		it.Features = features.Names
	}
	return nil
}

// pool sets the iterate and the history from the reports, by the weights in the ledger.
func (m *Merged) pool(spec model.Spec, width int, reports []Report, last *Merged) error {
	var merger online.Merger
	if len(last.history) > 0 {
		if err := merger.UnmarshalBinary(last.history); err != nil {
			return err
		}
	}
	parts := map[int]online.Part{}
	for _, r := range reports {
		weight := m.Ledger[r.Partition].Weight
		if spec.CovarianceWindow > 0 && spec.Memory != online.MemoryAll { // digests count matrices
			weight /= float64(spec.CovarianceWindow)
		}
		if r.Digest != nil {
			parts[int(r.Partition)] = online.Part{Digest: r.Digest, Weight: weight}
		}
	}
	it, err := model.Merge(&merger, spec, width, parts, last.Iterate)
	if err != nil {
		return err
	}
	scaleHalfLife(it, spec.Memory, m.Ledger)
	m.Iterate = it
	m.history, err = merger.MarshalBinary()
	return err
}

// scaleHalfLife turns the heaviest partition's half-life into the topic's.
func scaleHalfLife(it *iterate.Iterate, memory online.Memory, ledger Ledger) {
	shares := slices.Collect(maps.Values(ledger.Shares()))
	switch {
	case memory >= 1:
		it.HalfLife = new(float64(memory))
	case it.HalfLife != nil && len(shares) > 0:
		it.HalfLife = new(*it.HalfLife / slices.Max(shares))
	}
}
