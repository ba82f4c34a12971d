package required

import "testing"

func TestDecideRowByRow(t *testing.T) {
	seen := evidence{sent: true, acknowledged: true, calm: true, survived: true, lenient: true}
	with := func(e evidence, change func(*evidence)) evidence { change(&e); return e }
	for name, row := range map[string]struct {
		evidence
		want outcome
	}{
		"nothing is known":          {evidence{}, send},
		"proven":                    {evidence{proven: true, spaced: true}, release},
		"proven, but in a burst":    {with(seen, func(e *evidence) { e.proven = true }), send},
		"seen sent, with no doubt":  {seen, keep},
		"unseen, after the join":    {with(seen, func(e *evidence) { e.sent, e.presumed = false, true }), keep},
		"not seen sent":             {with(seen, func(e *evidence) { e.sent, e.timely = false, true }), send},
		"near trouble":              {with(seen, func(e *evidence) { e.calm, e.timely = false, true }), send},
		"strict":                    {with(seen, func(e *evidence) { e.lenient, e.timely = false, true }), send},
		"proof may come":            {evidence{offered: true, timely: true}, wait},
		"proof did not come":        {evidence{offered: true}, send},
		"an ACKNACK may come":       {with(seen, func(e *evidence) { e.acknowledged, e.timely = false, true }), wait},
		"no ACKNACK came":           {with(seen, func(e *evidence) { e.acknowledged = false }), send},
		"a later answer may come":   {with(seen, func(e *evidence) { e.survived, e.timely = false, true }), wait},
		"no later answer came":      {with(seen, func(e *evidence) { e.survived = false }), send},
		"the writer asked for none": {with(seen, func(e *evidence) { e.offered = true }), keep},
	} {
		if got := decide(row.evidence); got != row.want {
			t.Errorf("%s: got outcome %d, want %d", name, got, row.want)
		}
	}
}

func TestLessEvidenceNeverLetsASampleGo(t *testing.T) {
	const fields = 8 // all but offered and timely, which only delay
	of := func(bits int) evidence {
		has := func(i int) bool { return bits&(1<<i) != 0 }
		return evidence{
			proven: has(0), spaced: has(1), sent: has(2), presumed: has(3),
			acknowledged: has(4), calm: has(5), survived: has(6), lenient: has(7),
		}
	}
	for bits := range 1 << fields {
		for i := 1; i < fields; i++ {
			if less := of(bits &^ (1 << i)); decide(less) > decide(of(bits)) {
				t.Errorf("%+v lets go more than %+v", less, of(bits))
			}
		}
	}
}
