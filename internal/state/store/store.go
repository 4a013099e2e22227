// Package store saves a gateway's state: in a bbolt file in a directory, or in etcd, where a
// Mirror follows it and a Writer changes it.
//
// Beside the bbolt file is an empty heartbeat file, named "pulse". Its modification time is that
// of the last save. It is removed when a save fails or is late, which even a full disk allows.
// Without a recent heartbeat the records of who was listening may be out of date, and a gateway that
// believed them could leave a client in silence.
package store

import (
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"runtime/debug"
	"sync"
	"time"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"mbmsgw/gateway"
)

const (
	stateFile     = "state.db"
	heartbeatFile = "pulse"
	// lockTimeout is how long to wait for the file's lock, which gives a gateway that is being
	// replaced the time to exit.
	lockTimeout = 2 * time.Second
)

// A Store is an open state directory. It implements gateway.Store.
type Store struct {
	dir    string
	db     *bbolt.DB
	loaded gateway.State

	// beating is held while the heartbeat file is changed. doubted says that the next Save
	// to end must leave it missing.
	beating sync.Mutex
	doubted bool
}

// Open reads the state in a directory, or creates an empty state there. A file that is damaged, or
// from a newer release, is an error, and is not written to. The caller closes the Store after
// closing the gateway.
func Open(dir string) (*Store, error) {
	s, path := &Store{dir: dir}, filepath.Join(dir, stateFile)
	_, err := os.Stat(path)
	if errors.Is(err, fs.ErrNotExist) {
		err = create(dir, path)
	}
	if err != nil {
		return nil, fmt.Errorf("%w: name a folder that the gateway may write to, on a disk with room", err)
	}
	if s.loaded, err = inspect(path); err == nil {
		err = os.Chmod(path, 0o600) // the file may hold keys, and may have been copied here with a wider mode
	}
	if err == nil {
		s.db, err = bbolt.Open(path, 0o600, &bbolt.Options{Timeout: lockTimeout, FreelistType: bbolt.FreelistMapType})
	}
	var newer newerError
	switch {
	case err == nil:
		return s, nil
	case errors.Is(err, bolterrors.ErrTimeout):
		return nil, fmt.Errorf("%s is in use: stop the other gateway, or give each a folder of its own", path)
	case errors.Is(err, fs.ErrPermission):
		return nil, fmt.Errorf("%w: give the file to the gateway's user", err)
	case errors.As(err, &newer):
		return nil, fmt.Errorf("%s %w: run that release, or move the file away to start without its calls", path, err)
	}
	return nil, fmt.Errorf("%s is damaged (%w), and has been left as it is: move it away to start without its calls", path, err)
}

// Exists reports whether a directory has a state file.
func Exists(dir string) bool {
	_, err := os.Stat(filepath.Join(dir, stateFile))
	return !errors.Is(err, fs.ErrNotExist)
}

// create builds an empty state file under a temporary name and then renames it, so that a crash
// cannot leave half a file.
func create(dir, path string) error {
	draft := path + ".new"
	if err := errors.Join(os.MkdirAll(dir, 0o700), os.RemoveAll(draft)); err != nil {
		return err
	}
	db, err := bbolt.Open(draft, 0o600, &bbolt.Options{Timeout: lockTimeout})
	if err != nil {
		return err
	}
	if err := errors.Join(db.Update(initialise), db.Close()); err != nil {
		return err
	}
	directory, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(os.Rename(draft, path), directory.Sync(), directory.Close())
}

// inspect opens the file read-only, and reads and checks all of it. bbolt panics on a damaged page
// and causes a memory fault on a missing page; inspect returns both as errors.
func inspect(path string) (state gateway.State, err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%v", cause)
		}
	}()
	info, err := os.Stat(path)
	if err != nil {
		return state, err
	}
	if info.Size() == 0 { // bbolt would treat an empty file as a new database
		return state, errors.New("it is empty")
	}
	db, err := bbolt.Open(path, 0o600, &bbolt.Options{ReadOnly: true, Timeout: lockTimeout})
	if err != nil {
		return state, err
	}
	defer db.Close()
	err = db.View(func(tx *bbolt.Tx) (err error) {
		if tx.Size() > info.Size() {
			return errors.New("it has been cut short")
		}
		if state, err = read(tx); err != nil {
			return err
		}
		// Writing relies on the list of free pages, which reading the records has not checked.
		for fault := range tx.Check() {
			err = errors.Join(err, fault)
		}
		return err
	})
	return state, err
}

// Load implements gateway.Store.
func (s *Store) Load() (gateway.State, time.Duration, error) {
	age := time.Duration(math.MaxInt64)
	if heartbeat, err := os.Stat(filepath.Join(s.dir, heartbeatFile)); err == nil {
		age = time.Since(heartbeat.ModTime()).Abs() // a time in the future, after the clock was set back, is not recent either
	}
	state := s.loaded
	s.loaded = gateway.State{}
	return state, age, nil
}

// Save implements gateway.Store.
func (s *Store) Save(changes gateway.State) error {
	heartbeat := filepath.Join(s.dir, heartbeatFile)
	if !changes.IsEmpty() {
		if err := s.db.Update(func(tx *bbolt.Tx) error { return write(tx, changes) }); err != nil {
			return errors.Join(fmt.Errorf("write %s: %w", s.db.Path(), err), os.RemoveAll(heartbeat))
		}
	}
	s.beating.Lock()
	defer s.beating.Unlock()
	if s.doubted {
		s.doubted = false
		return nil
	}
	// The changes are saved even if the heartbeat cannot be updated. A missing or old heartbeat
	// only puts clients on unicast after a restart.
	if now := time.Now(); os.Chtimes(heartbeat, now, now) != nil {
		_ = os.WriteFile(heartbeat, nil, 0o600)
	}
	return nil
}

// Doubt removes the heartbeat while a Save is slow. That Save does not bring it back, because it
// may lack the changes that have been made since it began.
func (s *Store) Doubt() error {
	s.beating.Lock()
	defer s.beating.Unlock()
	s.doubted = true
	return os.RemoveAll(filepath.Join(s.dir, heartbeatFile))
}

// Close closes the file.
func (s *Store) Close() error { return s.db.Close() }
