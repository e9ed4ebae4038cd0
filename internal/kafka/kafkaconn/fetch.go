package kafkaconn

import (
	"time"

	"github.com/segmentio/kafka-go/protocol"
	"github.com/segmentio/kafka-go/protocol/fetch"
)

const (
	// oldestFetch came with Kafka 0.11, and with it transactions.
	oldestFetch = 4
	// These versions added fields to the response.
	fetchWithLogStart    = 5
	fetchWithSessions    = 7
	fetchWithReadReplica = 11
	// fetchByID names the topic by its ID, so that a topic created again under
	// the same name is never read at the old one's offsets.
	fetchByID = 13

	// fetchBytes bounds a response, except that a broker always sends the
	// first record batch whole.
	fetchBytes = 2 << 20
	// closeSession asks for a full response and no fetch session.
	closeSession = -1
)

// fetchRequest asks one broker for records at the given cursors.
type fetchRequest struct {
	topic   Topic
	cursors []*cursor
	// wait is how long the broker holds the request if it has nothing.
	wait time.Duration
	// partitionBytes bounds each partition's part of the response.
	partitionBytes int32
}

// fetched is a broker's answer for one partition.
type fetched struct {
	partition int32
	code      int16
	// end is the last stable offset.
	end     int64
	aborted []abortedTransaction
	log     []byte
}

type fetchResponse struct {
	code       int16
	throttle   time.Duration
	partitions []fetched
}

// exchange fetches into the given frame, to which the response then points.
func (r fetchRequest) exchange(connection *conn, into *frame) (response fetchResponse, err error) {
	version := connection.version(protocol.Fetch)
	if r.topic.ID != "" && connection.newest[protocol.Fetch] >= fetchByID {
		version = fetchByID
		err = connection.sendFlexible(protocol.Fetch, version, r.byID())
	} else {
		err = connection.send(r.byName())
	}
	if err != nil {
		return response, err
	}
	if into.bytes, err = connection.receive(into.bytes); err != nil {
		return response, err
	}
	if response, err = parseFetch(into.bytes[frameHeaderBytes:], version); err == nil {
		connection.noteThrottle(protocol.Fetch, response.throttle)
	}
	return response, err
}

func (r fetchRequest) byName() *fetch.Request {
	topic := fetch.RequestTopic{Topic: r.topic.Name}
	for _, c := range r.cursors {
		topic.Partitions = append(topic.Partitions, fetch.RequestPartition{
			Partition: c.partition, CurrentLeaderEpoch: -1, FetchOffset: c.next,
			LogStartOffset: -1, PartitionMaxBytes: r.partitionBytes,
		})
	}
	return &fetch.Request{
		ReplicaID: -1, MaxWaitTime: int32(r.wait.Milliseconds()), MinBytes: 1, MaxBytes: fetchBytes,
		IsolationLevel: readCommitted, SessionEpoch: closeSession, Topics: []fetch.RequestTopic{topic},
	}
}

func (r fetchRequest) byID() builder {
	b := make(builder, 0, 64+40*len(r.cursors))
	b.int32(-1) // not a replica
	b.int32(int32(r.wait.Milliseconds()))
	b.int32(1) // answer as soon as there is a byte
	b.int32(fetchBytes)
	b.int8(readCommitted)
	b.int32(0) // session ID
	b.int32(closeSession)
	b.length(1)
	b.raw(r.topic.ID.bytes())
	b.length(len(r.cursors))
	for _, c := range r.cursors {
		b.int32(c.partition)
		b.int32(-1) // current leader epoch
		b.int64(c.next)
		b.int32(-1) // last fetched epoch
		b.int64(-1) // log start offset
		b.int32(r.partitionBytes)
		b.noTags()
	}
	b.noTags()
	b.length(0) // forgotten topics
	b.text("")  // rack
	b.noTags()
	return b
}

func parseFetch(body []byte, version int16) (fetchResponse, error) {
	byID := version >= fetchByID
	p := parser{rest: body, flexible: byID}
	p.skipTags()
	response := fetchResponse{throttle: time.Duration(p.int32()) * time.Millisecond}
	if version >= fetchWithSessions {
		response.code = p.int16()
		p.int32() // session ID
	}
	for range p.count() {
		if byID {
			p.take(topicIDBytes)
		} else {
			p.skipText()
		}
		for n := p.count(); n > 0 && !p.failed; n-- {
			response.partitions = append(response.partitions, parseFetched(&p, version))
		}
		p.skipTags()
	}
	return response, p.err()
}

func parseFetched(p *parser, version int16) fetched {
	answer := fetched{partition: p.int32(), code: p.int16()}
	p.int64() // high watermark
	answer.end = p.int64()
	if version >= fetchWithLogStart {
		p.int64()
	}
	for n := p.count(); n > 0 && !p.failed; n-- {
		answer.aborted = append(answer.aborted, abortedTransaction{producer: p.int64(), firstOffset: p.int64()})
		p.skipTags()
	}
	if version >= fetchWithReadReplica {
		p.int32()
	}
	answer.log = p.bytes()
	p.skipTags()
	return answer
}
