package kafkatest

import (
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
)

// Produce writes values, without keys, to one partition.
func (c *Cluster) Produce(topic string, partition int32, values ...string) {
	c.t.Helper()
	c.ProduceRecords(Records(topic, partition, values...)...)
}

// Records wraps values for ProduceRecords or ProduceWith.
func Records(topic string, partition int32, values ...string) []*kgo.Record {
	records := make([]*kgo.Record, len(values))
	for i, value := range values {
		records[i] = &kgo.Record{Topic: topic, Partition: partition, Value: []byte(value)}
	}
	return records
}

// Stamped gives records timestamps a millisecond apart, in their order, that end now.
func Stamped(records []*kgo.Record) []*kgo.Record {
	now := time.Now()
	for i, record := range records {
		record.Timestamp = now.Add(time.Duration(i-len(records)) * time.Millisecond)
	}
	return records
}

// ProduceRecords writes each record to the topic and partition that it names.
func (c *Cluster) ProduceRecords(records ...*kgo.Record) {
	c.t.Helper()
	c.ProduceWith(c.client, records...)
}

// ProduceWith is ProduceRecords through a client from [Cluster.Client].
func (c *Cluster) ProduceWith(client *kgo.Client, records ...*kgo.Record) {
	c.t.Helper()
	c.must(client.ProduceSync(c.context(), records...).FirstErr())
}

// Producer writes in transactions.
type Producer struct {
	cluster *Cluster
	client  *kgo.Client
	open    bool
}

// Transactional returns a producer with a transactional ID of its own.
func (c *Cluster) Transactional() *Producer {
	c.t.Helper()
	return &Producer{cluster: c, client: c.Client(kgo.TransactionalID(c.Name("producer")), kgo.TransactionTimeout(patience))}
}

// Produce writes values in the open transaction, beginning one if need be.
func (p *Producer) Produce(topic string, partition int32, values ...string) {
	p.cluster.t.Helper()
	if !p.open {
		p.cluster.must(p.client.BeginTransaction())
		p.open = true
	}
	p.cluster.ProduceWith(p.client, Records(topic, partition, values...)...)
}

// Commit ends the open transaction. Its marker may be written a moment later.
func (p *Producer) Commit() { p.end(kgo.TryCommit) }

// Abort is Commit's opposite.
func (p *Producer) Abort() { p.end(kgo.TryAbort) }

func (p *Producer) end(how kgo.TransactionEndTry) {
	p.cluster.t.Helper()
	p.cluster.must(p.client.EndTransaction(p.cluster.context(), how))
	p.open = false
}

// Read returns a topic's committed records, in order within each partition.
// A missing topic has none.
func (c *Cluster) Read(topic string) []*kgo.Record {
	c.t.Helper()
	starts, ends := map[int32]kgo.Offset{}, map[int32]int64{}
	for partition := range int32(c.Partitions(topic)) {
		if start, end := c.Span(topic, partition); start < end {
			starts[partition], ends[partition] = kgo.NewOffset().AtStart(), end
		}
	}
	if len(ends) == 0 {
		return nil
	}
	client := c.Client(kgo.ConsumePartitions(map[string]map[int32]kgo.Offset{topic: starts}),
		kgo.FetchIsolationLevel(kgo.ReadCommitted()), kgo.KeepControlRecords(), kgo.DisableFetchSessions())
	defer client.Close()
	var records []*kgo.Record
	for ctx := c.context(); len(ends) > 0; {
		fetches := client.PollFetches(ctx)
		c.must(fetches.Err())
		for record := range fetches.RecordsAll() {
			if !record.Attrs.IsControl() {
				records = append(records, record)
			}
			if record.Offset+1 >= ends[record.Partition] {
				delete(ends, record.Partition)
			}
		}
	}
	return records
}
