package daemon

import (
	"testing"
	"testing/synctest"
	"time"
)

// turnstile is a lock on which a goroutine can wait in fake time.
type turnstile chan struct{}

func (l turnstile) Lock()   { l <- struct{}{} }
func (l turnstile) Unlock() { <-l }

func TestLongWorkKeepsAPacketWaitingForOneTurn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const part = longestTurn / 10
		lock, done := make(turnstile, 1), make(signal)
		go inTurns(lock, func(yield func()) {
			defer close(done)
			for range 1000 {
				time.Sleep(part)
				yield()
			}
		})
		var longest time.Duration
		for range 500 {
			time.Sleep(part)
			came := time.Now()
			lock.Lock()
			longest = max(longest, time.Since(came))
			lock.Unlock()
		}
		if <-done; longest == 0 || longest > longestTurn {
			t.Errorf("the longest wait was %v", longest)
		}
	})
}
