package daemon

import (
	"os"
	"path/filepath"

	"ackd/required"
	"ackd/required/store"
	"ackd/required/store/local"
)

// Salvage replaces a stopped daemon's local store by one with all that is intact.
// The samples that are lost are counted under their topics.
func Salvage(dir string) (audit Audit, err error) {
	if _, err := os.Stat(dir); err != nil {
		return audit, err
	}
	lock, err := lockDirectory(dir)
	if err != nil {
		return audit, err
	}
	defer lock.Close()
	id, err := identify(dir)
	if err != nil {
		return audit, err
	}
	_, kept, err := local.Salvage(filepath.Join(dir, storeDir), func(s store.Store, findings local.Findings) error {
		audit = auditOf(findings)
		ledger, unusable, err := audit.interpret(s, id)
		if err == nil {
			err = s.Commit(&unusable)
		}
		if err != nil {
			return err
		}
		return countAsDamaged(s, ledger, findings.Lost)
	})
	audit.Kept = kept
	return audit, err
}

// countAsDamaged has the ledger learn of the samples, and then give them up.
func countAsDamaged(s store.Store, ledger *required.Ledger, lost []store.Span) error {
	for _, span := range lost {
		for number := span.First; number <= span.Last; number++ {
			_ = ledger.Apply(store.Change{Added: []store.Entry{{Stream: span.Stream, Number: number}}}) // only a record can fail
		}
		ledger.Discard(span)
	}
	if batch := ledger.Cut(); batch != nil {
		return s.Commit(batch)
	}
	return nil
}
