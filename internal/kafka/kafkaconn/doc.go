// Package kafkaconn is streamopt's Kafka client: it connects, reads committed
// records, writes, creates topics, commits offsets and joins consumer groups.
//
// A [Client] is a kafka.RoundTripper, over which kafka-go's Client creates and
// describes topics, lists and commits offsets, and produces. It stands in for
// kafka-go's Transport, which neither honours throttling nor renews a SASL
// session, and keeps a connection open when its context ends.
//
// kafka-go's Reader is not used, because exactly-once reading needs what it
// hides: the identity of a topic, leader epochs, the last offset of a compacted
// batch and a failed checksum. Fetch responses are parsed here, in place, so
// that reading allocates nothing per record.
//
// [Connect] fails within seconds, with a sentence for the user. After that a
// call rides out broker faults, backing off and logging, until its context
// ends; it returns early only with an error that waiting cannot cure.
package kafkaconn
