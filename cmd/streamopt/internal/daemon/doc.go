// Package daemon joins a source, a model, a checkpoint store and a sink.
//
//	source ──blocks──▶ worker ──snapshots──▶ recorder ──▶ dead letters
//	                   (state)                        ──▶ store
//	                                                  ──▶ sink
//
// The worker feeds one model and, when one is due, hands a snapshot to the
// recorder: a copy of the model together with the exact place in the source.
// The recorder runs beside it and does the slow work, always in the order
// drawn. That order is the exactly-once promise: a model and its place are
// saved as one, and nothing is published that a crash could take back.
//
// In a consumer group an instance runs such a worker for each partition that it
// owns, whose recorder reports to the merger of package group in place of a sink.
package daemon
