//go:build !linux

package daemon

import (
	"context"
	"time"

	"ackd/cmd/ackd/internal/when"
)

// watch polls, for want of netlink.
func (thisHost) watch(ctx context.Context, changed func()) error {
	go func() {
		for when.Sleep(ctx, time.Second) {
			changed()
		}
	}()
	return nil
}
