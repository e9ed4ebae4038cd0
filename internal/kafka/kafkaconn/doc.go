// Package kafkaconn is streamopt's Kafka client. [Connect] fails within seconds,
// with a sentence for the user. After that a call rides out broker faults,
// backing off and logging, until its context ends; it returns early only with
// an error that waiting cannot cure.
//
// kafka-go's Client creates and describes topics, produces, commits and fetches
// offsets, and describes and leaves groups. Each part that is not kafka-go's has
// a reason:
//
//   - Connections ([Client], a kafka.RoundTripper). kafka-go's Transport neither
//     honours throttling nor renews a SASL session, and leaves a request running
//     when its context ends.
//   - Four requests, which franz-go's kmsg encodes. kafka-go has no
//     OffsetForLeaderEpoch, no Metadata or Fetch new enough for topic IDs, and the
//     two fields of a Heartbeat response the wrong way round.
//   - Reading ([Reader]). kafka-go's Reader hands over aborted records, checks no
//     checksum, allocates for each record, and hides the topic IDs, leader epochs
//     and skipped offsets by which lost records are noticed.
//   - Batching and retrying writes ([Writer]). kafka-go's Writer goes on after its
//     context has ended, and sends a partition's later batches when an earlier one
//     has failed, which would store the end of a checkpoint without its middle.
//   - Group membership ([Member]). kafka-go's ConsumerGroup dials only the addresses
//     it was given, and lets the broker create a missing topic. Its Client cannot
//     decode that ConsumerGroup's subscriptions, nor a refused SyncGroup.
//
// In a Reader, a supervisor keeps one fetcher running for each leader. A fetcher
// moves a cursor through each of its partitions, and queues [Batch] values in the
// buffer. The caller takes them from there, whole or merged by timestamp.
package kafkaconn
