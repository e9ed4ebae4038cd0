package problem

// Resized returns the same problem at another rank. A spare of 0 leaves that setting as it is.
func (p *pca) Resized(rank, spare int) builtIn {
	o := p.SubspaceOptions
	if o.Rank = rank; spare > 0 {
		o.Spare, o.Plain = spare, false
	}
	return newPCA(o)
}

// Resized returns the same problem at another rank. Completion has no spare directions.
func (p *completion) Resized(rank, _ int) builtIn {
	o := p.SubspaceOptions
	o.Rank = rank
	return newCompletion(o)
}
