package daemon

import (
	"bytes"
	"io"
	"sync"
	"time"
)

const (
	// maxQueuedLog is how many bytes of the log may wait to be written.
	maxQueuedLog = 256 << 10
	// logTimeout is how long the end of the process waits for them.
	logTimeout = time.Second
)

// A LogQueue writes a log from a goroutine of its own, so that a full pipe or a stuck
// terminal holds up nothing else. Lines that find it full are dropped, and counted.
type LogQueue struct {
	out io.Writer
	// Resumed, if set, is told how many lines were dropped, once the log moves again.
	// Set it before the first Write.
	Resumed func(dropped int64)

	mu            sync.Mutex
	waiting       []byte
	idle          chan struct{} // closed once all is written; nil if it is
	dropped, told int64
}

// NewLogQueue returns an empty queue.
func NewLogQueue(out io.Writer) *LogQueue { return &LogQueue{out: out} }

// Write takes a line. It never waits, and never fails.
func (q *LogQueue) Write(line []byte) (int, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.waiting)+len(line) > maxQueuedLog {
		q.dropped++
		return len(line), nil
	}
	if q.waiting = append(q.waiting, line...); q.idle == nil {
		q.idle = make(chan struct{})
		go q.drain()
	}
	return len(line), nil
}

func (q *LogQueue) drain() {
	for lines := q.take(); len(lines) > 0; lines = q.take() {
		n, err := q.out.Write(lines)
		q.mu.Lock()
		q.dropped += int64(bytes.Count(lines[n:], []byte("\n")))
		untold := q.dropped - q.told
		// While the queue is still crowded, the line that Resumed logs would be dropped too.
		tell := err == nil && untold > 0 && len(q.waiting) < maxQueuedLog/2 && q.Resumed != nil
		if tell {
			q.told = q.dropped
		}
		q.mu.Unlock()
		if tell {
			q.Resumed(untold)
		}
	}
}

func (q *LogQueue) take() (lines []byte) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if lines, q.waiting = q.waiting, nil; len(lines) == 0 {
		close(q.idle)
		q.idle = nil
	}
	return lines
}

// Dropped returns how many lines were not written.
func (q *LogQueue) Dropped() int64 {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.dropped
}

// Flush waits until all is written, but not for long.
func (q *LogQueue) Flush() {
	q.mu.Lock()
	idle := q.idle
	q.mu.Unlock()
	if idle != nil {
		select {
		case <-idle:
		case <-time.After(logTimeout):
		}
	}
}
