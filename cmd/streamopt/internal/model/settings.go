package model

// Spec returns the settings that make another model like m, with the defaults and the stored rank filled in.
func (m *Model) Spec() Spec { return m.spec.Spec }
