package daemon

import (
	"context"
	"net"
	"os"
	"strconv"
	"time"

	"ackd/cmd/ackd/internal/when"
)

// Supervise tells systemd that the daemon is ready, and feeds its watchdog for as
// long as the engine answers. It returns when ctx ends, or at once without systemd.
func (d *Daemon) Supervise(ctx context.Context) {
	conn, err := net.Dial("unixgram", os.Getenv("NOTIFY_SOCKET"))
	if err != nil {
		return
	}
	defer conn.Close()
	notify := func(state string) {
		if _, err := conn.Write([]byte(state)); err != nil {
			d.log.Warn("cannot notify systemd", "cause", err)
		}
	}
	notify("READY=1")
	micros, _ := strconv.ParseInt(os.Getenv("WATCHDOG_USEC"), 10, 64) // zero if there is no watchdog
	for micros > 0 && when.Sleep(ctx, time.Duration(micros)*time.Microsecond/3) && d.step(func(time.Time) {}) {
		notify("WATCHDOG=1")
	}
}
