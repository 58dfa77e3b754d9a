package journal

import (
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
)

// maxUnwritten is how far a disk may fall behind before its member stops.
const maxUnwritten = 1 << 30

// A Log is a [core.Journal] on a file. A goroutine of its own does the writing,
// and all that is asked for during one sync goes into the next.
type Log struct {
	path string
	// changed is called, on that goroutine, when Synced has something new.
	changed func()
	synced  atomic.Uint64
	failure atomic.Pointer[error]

	mu      sync.Mutex
	work    work
	closing bool
	wanted  chan struct{}
	done    chan struct{}

	// These are the goroutine's. The file has zeros from the tail up to allocated.
	file      *os.File
	tail      Tail
	allocated int64
}

type work struct {
	// replace comes first, if it is not nil.
	replace [][]byte
	frame   Frame
	mark    uint64
}

// Open returns the log of that name and its records. It cuts off a torn tail.
func (f *Folder) Open(name string, changed func()) (*Log, [][]byte, error) {
	l := &Log{path: filepath.Join(f.path, name+".log"), changed: changed, wanted: make(chan struct{}, 1), done: make(chan struct{})}
	records, err := l.recover()
	if _, damaged := errors.AsType[*DamageError](err); damaged {
		err = fmt.Errorf("%w. Move the folder aside and start with an empty one, to get the state from the others; or restore a backup", err)
	}
	if err != nil {
		return nil, nil, fmt.Errorf("%s: %w", l.path, err)
	}
	f.logs = append(f.logs, l)
	go l.run()
	return l, records, nil
}

func (l *Log) recover() ([][]byte, error) {
	content, err := os.ReadFile(l.path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, l.rewrite(nil)
	} else if err != nil {
		return nil, err
	}
	records, tail, err := Parse(content)
	if err != nil {
		return nil, err
	}
	if l.file, err = os.OpenFile(l.path, os.O_WRONLY, 0); err != nil {
		return nil, err
	}
	l.tail, l.allocated = tail, tail.Size
	_ = os.Remove(l.path + ".new") // a crash may have left one
	// What a killed process wrote may not be on the disk yet, and is about to be relied on.
	if err := errors.Join(l.file.Truncate(tail.Size), l.file.Sync(), syncFolder(filepath.Dir(l.path))); err != nil {
		return nil, errors.Join(err, l.file.Close())
	}
	return records, nil
}

// Append adds a copy of a record.
func (l *Log) Append(record []byte) {
	const eager = 4 << 20
	l.mu.Lock()
	if l.work.frame.Len() < maxUnwritten {
		l.work.frame.Add(record)
	} else {
		l.fail(fmt.Errorf("the disk is more than %d bytes behind", maxUnwritten))
	}
	large := l.work.frame.Len() >= eager
	l.mu.Unlock()
	if large {
		l.wake()
	}
}

// Replace makes the records the whole log.
func (l *Log) Replace(records [][]byte) {
	l.mu.Lock()
	l.work.replace, l.work.frame = append([][]byte{}, records...), Frame{}
	l.mu.Unlock()
	l.wake()
}

// Sync asks that all so far become durable.
func (l *Log) Sync(mark uint64) {
	l.mu.Lock()
	l.work.mark = mark
	l.mu.Unlock()
	l.wake()
}

// Synced returns the latest durable mark, or why no more will be.
func (l *Log) Synced() (uint64, error) {
	if err := l.failure.Load(); err != nil {
		return 0, *err
	}
	return l.synced.Load(), nil
}

func (l *Log) wake() {
	select {
	case l.wanted <- struct{}{}:
	default:
	}
}

// fail is for good: after a failed sync, the kernel may have dropped the data and forgotten that.
func (l *Log) fail(err error) {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	err = fmt.Errorf("cannot write %s: %w; nothing unsaved was acknowledged, so make room or mend the disk, and start again", l.path, err)
	l.failure.CompareAndSwap(nil, &err)
	l.changed()
}

func (l *Log) run() {
	defer close(l.done)
	var spare Frame
	for closing := false; !closing && l.failure.Load() == nil; {
		<-l.wanted
		l.mu.Lock()
		w := l.work
		l.work, closing = work{frame: spare, mark: w.mark}, l.closing
		l.mu.Unlock()
		if err := l.commit(&w); err != nil {
			l.fail(err)
		} else if l.synced.Swap(w.mark) != w.mark {
			l.changed()
		}
		if spare = w.frame; cap(spare.bytes) > 8<<20 {
			spare = Frame{}
		}
	}
}

func (l *Log) commit(w *work) error {
	if w.replace != nil {
		if err := errors.Join(l.file.Close(), l.rewrite(w.replace)); err != nil {
			return err
		}
	}
	if w.frame.Len() == 0 {
		return nil
	}
	return l.write(&w.frame)
}

// zeros are written ahead, since a sync that does not change the file's size is much cheaper.
var zeros [256 << 10]byte

func (l *Log) write(f *Frame) error {
	at := l.tail.Size
	if _, err := l.file.WriteAt(f.Seal(&l.tail), at); err != nil {
		return err
	}
	if l.tail.Size > l.allocated {
		n, _ := l.file.WriteAt(zeros[:min(int64(len(zeros)), l.tail.Size/4)], l.tail.Size) // a disk that is nearly full does without
		l.allocated = l.tail.Size + int64(n)
	}
	return syncData(l.file)
}

func (l *Log) rewrite(records [][]byte) (err error) {
	l.file, err = replaceFile(l.path, func(file *os.File) (err error) {
		l.tail, err = Rewrite(rand.Uint64(), records, func(b []byte) error {
			_, err := file.Write(b)
			return err
		})
		return err
	})
	l.allocated = l.tail.Size
	return err
}

// close adds an empty frame, behind which the last records can no longer pass for torn.
func (l *Log) close() error {
	l.mu.Lock()
	l.closing = true
	l.mu.Unlock()
	l.wake()
	<-l.done
	if l.failure.Load() != nil {
		_ = l.file.Close() // the failure is reported already
		return nil
	}
	return errors.Join(l.write(&Frame{}), l.file.Truncate(l.tail.Size), l.file.Close())
}
