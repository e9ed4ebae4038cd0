package online

import (
	"fmt"
	"maps"
	"slices"

	"github.com/streamopt/streamopt/internal/codec"
	"github.com/streamopt/streamopt/online/internal/memory"
	"github.com/streamopt/streamopt/online/internal/merge"
	"github.com/streamopt/streamopt/online/internal/rank"
)

// rerank chooses the rank of streams whose trackers each chose their own, from
// their pooled spectrum. It brings parts and before, which may be nil, to that rank, and returns its problem.
func (m *Merger) rerank(survey *rank.Survey, parts map[int]merge.Part, before *memory.Model) (memory.Problem, error) {
	numbers, wide, shape := slices.Sorted(maps.Keys(parts)), survey.Wide(), survey.Limit.Shape()
	own, samples := map[int]memory.Problem{}, uint64(0)
	survey.Summary = wide.NewSummary()
	for _, number := range numbers {
		components := parts[number].Digest.Rank()
		if components < 1 || components > shape.Rank {
			return nil, fmt.Errorf("a part has rank %d, but at most %d is allowed", components, shape.Rank)
		}
		if own[components] == nil {
			own[components] = survey.Limit.Resized(components, 0)
		}
		part, err := parts[number].Reranked(own[components], own[components])
		if err != nil {
			return nil, err
		}
		wide.Merge(&survey.Summary, new(part.Summary()))
		samples += part.Digest.Samples()
	}

	// Each tracker takes a window to settle, and they follow a change at different times.
	current, window := 0, rank.Window(shape.Dim)*uint64(len(parts))
	if before != nil && len(before.Variance) <= shape.Rank && len(before.Components) == len(before.Variance)*shape.Dim {
		current = len(before.Variance)
	}
	next := survey.Read(0)
	if current > 0 && samples > 2*window {
		next = m.dwell.Next(current, survey.Read(current), samples, window)
	}
	if current > 0 && next != current {
		_, components := rank.SpectrumOf(wide, &survey.Summary)
		before.Components = rank.Align(before.Components, components[:next*shape.Dim], shape.Dim)
		m.merger.ForgetScores()
	}

	p := survey.Limit.Resized(next, 0)
	for _, number := range numbers {
		part, err := parts[number].Reranked(own[parts[number].Digest.Rank()], p)
		if err != nil {
			return nil, err
		}
		parts[number] = part
	}
	return p, nil
}

// extendedVersion leads a digest or a merger's state that has more to say than
// package merge's own format. That comes next, as a byte string, and then the format itself.
const extendedVersion = 3

// extend puts what pass writes before an encoding of package merge.
func extend(encoded []byte, pass func(*codec.Codec)) []byte {
	extension, c := codec.NewWriter(nil), codec.NewWriter(nil)
	pass(extension)
	c.Int(new(extendedVersion))
	c.Bytes(new(extension.Encoded()))
	return append(c.Encoded(), encoded...)
}

// readExtension undoes extend, and returns data as it is if that has no extension.
func readExtension(data []byte, pass func(*codec.Codec)) (encoded []byte, err error) {
	c := codec.NewReader(data)
	if err := c.Version(extendedVersion); err != nil || c.Before(extendedVersion) {
		return data, err
	}
	var extension []byte
	c.Bytes(&extension)
	reader := codec.NewReader(extension)
	pass(reader)
	return c.Encoded(), reader.Finish()
}
