// Package engine decides what to do with samples: which to learn, which to
// refuse, and when to save and publish. It does no I/O, starts no goroutine and
// reads no clock, so that a test can take it through any order of events.
//
// A [Shard] is a place in the source together with the model learned up to
// there. Its driver, package daemon, tells it what happens:
//
//	shard.Step(items, from)  // a block has arrived
//	shard.Tick()             // an interval has passed
//	shard.Stop(cause)        // no more blocks will come
//
// and does the slow work that the shard hands out, while it goes on stepping:
//
//	task := shard.Ready()    // a Task, or nil
//	shard.Advance(task)      // once the task's effect would survive a crash
//
// Ready gives a task out only after those that it depends on have been
// advanced. That order is the exactly-once promise: a refused record or a score is
// kept before a checkpoint passes it, a model and its place are saved as one, and
// nothing is published that a crash could take back.
//
// A shard has one [Learner], or a [Fleet] with one for each key. A fleet learns on
// the cores that its driver lends it, with results that do not depend on them.
package engine
