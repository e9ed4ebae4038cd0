// Package group makes a daemon a member of a consumer group. In each generation it
// says which partitions the process has, each a shard with a model of its own, and
// the owner of partition 0 merges these into one iterate. The members share this
// through their checkpoint topic:
//
//	partition of the
//	checkpoint topic  item      written by               read by
//	0                 charter   the first member         all (the metadata)
//	0                 features  partition 0's owner      all
//	0                 merged    the merger               all
//	1                 report-N  partition N's owner      the merger
//	2 and up          state-N   partition N's owner      its next owner
//
// With a model for each key, fleet-N takes the place of state-N, and partition 1 also
// says which partition has which key. Each owner publishes its own keys, and the
// merged state holds only the counts.
//
// Nothing here trusts that an owner is alone, since a paused one may wake at
// any point:
//
//   - A state holds a model with its offset, so any of them is right to resume from.
//   - Reports are ranked by their samples, so a late one is ignored.
//   - A merged iterate is published only by the first to claim its sequence,
//     who has read every report that went into the one before.
package group
