package journal_test

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/stackrun/stackrun/internal/journal"
)

// sample has two frames, and returns where the second begins.
func sample() (log []byte, second int) {
	log, tail := journal.Begin(7)
	var f journal.Frame
	f.Add([]byte("one"))
	f.Add(nil)
	log = append(log, f.Seal(&tail)...)
	second = len(log)
	f.Add(log) // a record that looks like a log
	return append(log, f.Seal(&tail)...), second
}

func TestS4ATornTailIsCutAndDamageIsRefused(t *testing.T) {
	log, second := sample()
	for at := range log {
		flipped := slices.Clone(log)
		flipped[at] ^= 1
		records, _, err := journal.Parse(flipped)
		if at < second {
			require.ErrorAs(t, err, new(*journal.DamageError), at)
			continue
		}
		require.NoError(t, err)
		require.Len(t, records, 2)
		records, tail, err := journal.Parse(append(log[:at:at], make([]byte, 100*(at%2))...))
		require.NoError(t, err)
		require.Equal(t, [][]byte{[]byte("one"), {}}, records)
		require.EqualValues(t, second, tail.Size)
	}
}

func TestRecordsSurviveReplacementAndRestart(t *testing.T) {
	path, changed := filepath.Join(t.TempDir(), "data"), make(chan struct{}, 8)
	for _, want := range [][][]byte{nil, {[]byte("snapshot"), []byte("after")}} {
		folder, err := journal.OpenFolder(path, "a", "g")
		require.NoError(t, err)
		log, records, err := folder.Open("layer", func() { changed <- struct{}{} })
		require.NoError(t, err)
		assert.Equal(t, want, records)
		log.Append([]byte("before"))
		log.Replace([][]byte{[]byte("snapshot")})
		log.Append([]byte("after"))
		log.Sync(1)
		<-changed
		mark, err := log.Synced()
		require.NoError(t, errors.Join(err, folder.Close()))
		assert.EqualValues(t, 1, mark)
	}
}

func TestAFolderIsLockedAndBound(t *testing.T) {
	path := t.TempDir()
	folder, err := journal.OpenFolder(path, "a", "g")
	require.NoError(t, err)
	_, err = journal.OpenFolder(path, "a", "g")
	require.ErrorContains(t, err, "another process is using it")
	require.NoError(t, os.WriteFile(filepath.Join(path, "layer.log"), []byte("SRLOG\x02"), 0o600))
	_, _, err = folder.Open("layer", nil)
	require.ErrorIs(t, err, journal.ErrNewer)
	require.NoError(t, folder.Close())

	_, err = journal.OpenFolder(path, "b", "g")
	require.ErrorContains(t, err, `it belongs to the member "a" of the group "g", not to "b"`)

	newer := t.TempDir()
	require.NoError(t, os.WriteFile(filepath.Join(newer, "member.json"), []byte(`{"format":2}`), 0o600))
	_, err = journal.OpenFolder(newer, "a", "g")
	require.ErrorIs(t, err, journal.ErrNewer)
	entries, _ := os.ReadDir(newer)
	assert.Len(t, entries, 1, "it is left untouched")
}

func FuzzParse(f *testing.F) {
	log, _ := sample()
	f.Add(log)
	f.Fuzz(func(t *testing.T, log []byte) {
		if records, tail, err := journal.Parse(log); err == nil {
			again, _, err := journal.Parse(log[:tail.Size])
			require.NoError(t, err)
			require.Equal(t, records, again)
		}
	})
}
