package decode

// Malformedf refuses a record that cannot be translated into JSON.
func Malformedf(format string, args ...any) *Refusal { return refusef(Malformed, format, args...) }
