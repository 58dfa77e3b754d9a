package journal

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"

	"github.com/gofrs/flock"
)

// A Folder is one member's data, locked against other processes.
type Folder struct {
	path string
	lock *flock.Flock
	logs []*Log
}

type identity struct {
	Format int    `json:"format"`
	Member string `json:"member"`
	Group  string `json:"group"`
}

const identityFile = "member.json"

// OpenFolder makes the folder if need be. It refuses one that is in use, or
// belongs to another member or a newer release, and leaves that untouched.
func OpenFolder(path, member, group string) (*Folder, error) {
	f := &Folder{path: path, lock: flock.New(filepath.Join(path, "lock"))}
	if err := f.open(identity{version, member, group}); err != nil {
		return nil, fmt.Errorf("data folder %s: %w", path, errors.Join(err, f.lock.Close()))
	}
	return f, nil
}

func (f *Folder) open(own identity) error {
	if _, err := f.check(own); err != nil {
		return err
	}
	if err := os.MkdirAll(f.path, 0o700); err != nil {
		return err
	}
	if locked, err := f.lock.TryLock(); err != nil {
		return err
	} else if !locked {
		return errors.New("another process is using it")
	}
	if bound, err := f.check(own); bound || err != nil {
		return err
	}
	if logs, _ := filepath.Glob(filepath.Join(f.path, "*.log")); len(logs) > 0 {
		return fmt.Errorf("it has logs but no %s; give an empty folder", identityFile)
	}
	file, err := replaceFile(filepath.Join(f.path, identityFile), func(file *os.File) error { return json.NewEncoder(file).Encode(own) })
	if err != nil {
		return err
	}
	return errors.Join(file.Close(), syncFolder(filepath.Dir(filepath.Clean(f.path))))
}

func (f *Folder) check(own identity) (bound bool, err error) {
	text, err := os.ReadFile(filepath.Join(f.path, identityFile))
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	}
	var found identity
	switch {
	case err != nil:
		return true, err
	case json.Unmarshal(text, &found) != nil:
		return true, fmt.Errorf("%s is damaged", identityFile)
	case found.Format > version:
		return true, ErrNewer
	case found != own:
		return true, fmt.Errorf("it belongs to the member %q of the group %q, not to %q of %q", found.Member, found.Group, own.Member, own.Group)
	default:
		return true, nil
	}
}

// replaceFile puts a new file at path in one step, and returns it open.
func replaceFile(path string, fill func(*os.File) error) (*os.File, error) {
	temporary := path + ".new"
	file, err := os.OpenFile(temporary, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return nil, err
	}
	if err = fill(file); err == nil {
		err = file.Sync()
	}
	if err = errors.Join(err, file.Close()); err != nil { // Windows renames only closed files
		return nil, errors.Join(err, os.Remove(temporary))
	}
	if err := os.Rename(temporary, path); err != nil {
		return nil, err
	}
	if err := syncFolder(filepath.Dir(path)); err != nil {
		return nil, err
	}
	return os.OpenFile(path, os.O_WRONLY, 0)
}

func syncFolder(path string) error {
	if runtime.GOOS == "windows" {
		return nil // it cannot, and its renames are journalled
	}
	folder, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(folder.Sync(), folder.Close())
}

// Close finishes the logs' writes, and unlocks the folder.
func (f *Folder) Close() error {
	var errs []error
	for _, log := range f.logs {
		errs = append(errs, log.close())
	}
	return errors.Join(append(errs, f.lock.Close())...)
}

// Owner returns the member that a folder belongs to, or nothing.
func Owner(path string) string {
	var found identity
	if text, err := os.ReadFile(filepath.Join(path, identityFile)); err != nil || json.Unmarshal(text, &found) != nil {
		return "" // OpenFolder says what is wrong
	}
	return found.Member
}
