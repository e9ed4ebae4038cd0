// Package kafkaconn is streamopt's Kafka client: it connects, reads committed
// records, writes, creates topics, commits offsets and joins consumer groups.
//
// Messages, SASL, codecs and partitioning come from kafka-go. Its Reader and
// Transport are not used, because exactly-once reading needs what they hide:
// the identity of a topic, the last offset of a compacted batch, a failed
// checksum, fresh metadata after a leader moves, and a connection that closes
// when its context ends. Fetch responses are parsed here, in place, so that
// reading allocates nothing per record.
//
// [Connect] fails within seconds, with a sentence for the user. After that a
// call rides out broker faults, backing off and logging, until its context
// ends; it returns early only with an error that waiting cannot cure.
package kafkaconn
