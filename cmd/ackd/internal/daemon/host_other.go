//go:build !linux

package daemon

import (
	"context"
	"time"
)

// watch polls, for want of netlink.
func (thisHost) watch(ctx context.Context, changed func()) error {
	go func() {
		for pause(ctx, time.Second) {
			changed()
		}
	}()
	return nil
}
