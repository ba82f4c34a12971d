//go:build !linux

package daemon

import (
	"context"
	"time"

	"ackd/internal/sleep"
)

// watch polls, for want of netlink.
func (thisHost) watch(ctx context.Context, changed func()) error {
	go func() {
		for sleep.For(ctx, time.Second) {
			changed()
		}
	}()
	return nil
}
