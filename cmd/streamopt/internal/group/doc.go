// Package group holds what the instances of a consumer group share through
// their checkpoint topic, and merges their partitions' models into one.
//
//	partition of the
//	checkpoint topic  item      written by               read by
//	0                 metadata   the first instance       all
//	0                 features  partition 0's owner      all
//	0                 merged    the merger               all
//	1                 report-N  partition N's owner      the merger
//	2 and up          state-N   partition N's owner      its next owner
//
// Nothing here trusts that an owner is alone, since a paused one may wake at
// any point:
//
//   - A state holds a model with its offset, so any of them is right to resume from.
//   - Reports are ranked by their samples, so a late one is ignored.
//   - A merged iterate is published only by the first to claim its sequence,
//     who has read every report that went into the one before.
package group
