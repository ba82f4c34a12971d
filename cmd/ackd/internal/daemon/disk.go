package daemon

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"

	"github.com/cockroachdb/pebble/v2/vfs"

	"ackd/required/store"
	"ackd/required/store/cluster"
	"ackd/required/store/local"
)

// The entries of a data directory, beside the control socket.
const (
	lockFile = "lock"
	idFile   = "id"
	storeDir = "store" // of the local store
)

// Storage says where a daemon keeps its state.
type Storage struct {
	Dir    string
	Domain uint32
	// Cluster is used in place of the local store if it has a URL.
	Cluster cluster.Options
}

// disk is a locked data directory, and its store.
type disk struct {
	store.Store
	shared store.Shared // the same, if other daemons use it too
	id     string
	lock   io.Closer
}

func openDisk(ctx context.Context, storage Storage, log *slog.Logger) (*disk, error) {
	lock, err := lockDirectory(storage.Dir)
	if err != nil {
		return nil, err
	}
	d := &disk{lock: lock}
	if d.id, err = identify(storage.Dir); err == nil {
		err = d.openStore(ctx, storage, log)
	}
	if err != nil {
		return nil, errors.Join(err, lock.Close())
	}
	return d, nil
}

func (d *disk) openStore(ctx context.Context, storage Storage, log *slog.Logger) (err error) {
	options := storage.Cluster
	if options.URL == "" {
		d.Store, err = local.Open(filepath.Join(storage.Dir, storeDir), local.Options{Logger: log})
		return err
	}
	options.Domain, options.Daemon, options.Logger = int(storage.Domain), d.id, log
	d.shared, err = cluster.Open(ctx, options)
	d.Store = d.shared
	return err
}

func (d *disk) Close() error { return errors.Join(d.Store.Close(), d.lock.Close()) }

func lockDirectory(dir string) (io.Closer, error) {
	path := filepath.Join(dir, lockFile)
	err := os.MkdirAll(dir, 0o700)
	if _, missing := os.Stat(path); err == nil && missing != nil {
		err = os.WriteFile(path, nil, 0o600)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot use %s as the data directory: %w", dir, err)
	}
	lock, err := vfs.Default.Lock(path)
	if errors.Is(err, fs.ErrPermission) && errors.As(err, new(*fs.PathError)) {
		return nil, fmt.Errorf("the data directory %s is another user's: run this as that user", dir)
	} else if err != nil {
		return nil, fmt.Errorf("the data directory %s is in use by another ackd: stop that one, or choose another --data", dir)
	}
	return lock, nil
}

// identify returns the id under which the directory's daemon keeps its own records.
func identify(dir string) (string, error) {
	const size = 8
	path := filepath.Join(dir, idFile)
	text, err := os.ReadFile(path)
	if err == nil {
		if id, _ := hex.DecodeString(string(text[:min(len(text), 2*size)])); len(id) == size {
			return hex.EncodeToString(id), nil
		}
		return "", fmt.Errorf("%s is damaged: remove it, at the cost of the counts of samples accepted and lost", path)
	} else if !errors.Is(err, fs.ErrNotExist) {
		return "", err
	}
	var id [size]byte
	_, _ = rand.Read(id[:]) // it never fails
	name := hex.EncodeToString(id[:])
	if err := writeDurably(path, name+"\n"); err != nil {
		return "", fmt.Errorf("write the daemon's id: %w", err)
	}
	return name, nil
}

func writeDurably(path, text string) error {
	file, err := os.OpenFile(path+".new", os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	_, err = file.WriteString(text)
	if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
		return err
	}
	if err := os.Rename(file.Name(), path); err != nil {
		return err
	}
	dir, err := vfs.Default.OpenDir(filepath.Dir(path))
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}
