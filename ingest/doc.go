// Package ingest reads samples from a Kafka topic, a file or a pipe.
//
// A [Source] works out the format and the features from the first records,
// then decodes ahead of its consumer into a few recycled blocks. A record that
// cannot be used becomes a [Refusal] in its place in the order. The [State]
// after any item lets a later Source carry on from exactly there.
package ingest
