// Package alarm judges each sample of a stream before learning it, and turns
// runs of anomalies into alarms. It does no I/O and reads no clock: its results
// depend on the samples and their order alone.
//
// A tracker that adapts well learns a fault within a few dozen samples, and a
// frozen model flags a healthy machine that drifts. So a [Monitor] keeps a model
// of its own, with other habits:
//
//   - It predicts each sample from the one before, since real sensors wander, and
//     measures the error in units of its usual size. See [predictor].
//   - It learns a sample only after a delay, so that it can leave out the onset
//     of a fault that it notices late.
//   - It learns no anomaly until an alarm has lasted [Options.Hold] samples. Then
//     it accepts the change as the new normal.
//   - It tests both the single sample and a moving average. See [test].
package alarm
