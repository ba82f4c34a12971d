package daemon

import (
	"sync"
	"time"
)

// longestTurn is about how long a report may keep a packet waiting.
const longestTurn = time.Millisecond

// inTurns does long work under a lock that the data path needs. The work calls yield
// wherever the state may change. After longestTurn, yield releases the lock for as long
// as it was held: a mutex alone would let the others in for one packet at a time.
func inTurns(lock sync.Locker, work func(yield func())) {
	lock.Lock()
	defer lock.Unlock()
	since := time.Now()
	work(func() {
		if held := time.Since(since); held >= longestTurn {
			lock.Unlock()
			time.Sleep(min(held, 10*longestTurn))
			lock.Lock()
			since = time.Now()
		}
	})
}
