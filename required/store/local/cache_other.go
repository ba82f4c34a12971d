//go:build !linux

package local

import "github.com/cockroachdb/pebble/v2/vfs"

func dropCache(vfs.File) {}
