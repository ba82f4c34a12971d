package transport

// Abandon forgets the samples that were on their way to dismissed readers, which
// are otherwise sent first if those are served again. It is for a writer whose
// work another has taken over.
func (w *Writer) Abandon() { w.parked = nil }
