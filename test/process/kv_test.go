//go:build linux

package process

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/stackrun/stackrun/apps/kv"
)

func (s *service) kvWork() *workload {
	return s.work(4,
		func(i int, key string) answer { return s.call(i, "GET /v1/kv/"+key, "") },
		func(i int, key, value string) answer { return s.call(i, "PUT /v1/kv/"+key, value) })
}

func TestKVInterface(t *testing.T) {
	s := newService(t, "kv", 1).start(0)
	first := s.until(200, 0, "PUT /v1/kv/k", "one")
	s.want(412, "", 0, "PUT /v1/kv/k", "no", "If-None-Match", "*")
	second := s.want(200, "", 0, "PUT /v1/kv/k", "two", "If-Match", first.etag)
	s.want(412, "", 0, "DELETE /v1/kv/k", "", "If-Match", first.etag)
	assert.Equal(t, answer{200, "two", second.etag, false}, s.call(0, "GET /v1/kv/k?read=weak", ""))

	for _, key := range []string{"p/a//b/../c/", "p/with space?#%", "p/ключ\n", "p/" + strings.Repeat("k", kv.MaxKey-2)} {
		s.want(200, "", 0, "PUT /v1/kv/"+url.PathEscape(key), key)
		s.want(200, key, 0, "GET /v1/kv/"+strings.ReplaceAll(url.PathEscape(key), "%2F", "/"), "")
	}
	assert.Regexp(t, `^\{"items":\[\{"key":"p/a//b/../c/".*"next":"p/a//b/../c/"`, s.call(0, "GET /v1/kv?prefix=p/&limit=1", "").body)
	assert.Regexp(t, `^\{"items":\[\{"key":"p/ключ\\n"[^{]*\]\}`, s.call(0, "GET /v1/kv?prefix=p/&after=p/x", "").body)

	s.want(412, "", 0, "POST /v1/txn", `{"compare":[{"key":"k","version":0}],"delete":["k"]}`)
	s.want(200, "version", 0, "POST /v1/txn", `{"compare":[{"key":"k","version":`+strings.Trim(second.etag, `"`)+`}],"put":[{"key":"b","value_base64":"/w=="}],"delete":["k"]}`)
	s.want(404, "", 0, "GET /v1/kv/k", "")
	for range 2 {
		s.want(200, "5", 0, "POST /v1/counters/n", "5\n", "Idempotency-Key", "once")
	}
	s.want(422, "", 0, "POST /v1/counters/n", "6", "Idempotency-Key", "once")

	s.want(200, "", 0, "PUT /v1/kv/big", strings.Repeat("v", kv.MaxValue))
	s.want(413, "1048576", 0, "PUT /v1/kv/big", strings.Repeat("v", kv.MaxValue+1))
	s.want(400, "1024", 0, "PUT /v1/kv/"+strings.Repeat("k", kv.MaxKey+1), "")
	s.want(413, "128", 0, "POST /v1/txn", `{"delete":["k"`+strings.Repeat(`,"k"`, kv.MaxTxnSteps)+`]}`)
	s.want(400, "unknown field", 0, "POST /v1/txn", `{"puts":[]}`)
	s.want(400, "strict, weak, dirty", 0, "GET /v1/kv/k?read=fresh", "")
	s.want(405, "", 0, "POST /v1/kv/k", "")
	s.want(409, "no server with a vote", 0, "DELETE /v1/servers/a", "")
	s.want(403, "", 0, "PUT /v1/kv/k", "", "Sec-Fetch-Site", "cross-site")

	backup, other := s.want(200, "", 0, "GET /v1/backup", "").body, newService(t, "kv", 1).start(0)
	other.want(400, "cut short", 0, "POST /v1/restore", backup[:strings.LastIndex(backup, "{")])
	other.until(200, 0, "POST /v1/restore", backup)
	other.want(409, "not empty", 0, "POST /v1/restore", backup)
	assert.True(t, backup == other.call(0, "GET /v1/backup", "").body)
}

func TestKVOutsideAPrimary(t *testing.T) {
	t.Parallel()
	s := newService(t, "kv", 3, "--set", "repl.max_red=4KiB").start(0, 1, 2)
	s.until(200, 0, "PUT /v1/kv/k", "old")
	s.stop(syscall.SIGKILL, 1, 2)
	s.want(504, "may still take effect", 0, "PUT /v1/kv/late", "v", "Idempotency-Key", "late")
	s.want(504, "", 0, "PUT /v1/kv/late", "v", "Idempotency-Key", "late")
	s.want(503, "waiting for b, c", 0, "PUT /v1/kv/k", "refused")
	s.want(503, "", 0, "GET /v1/kv/k", "")
	s.want(202, "", 0, "PUT /v1/kv/k?offline=accept", "new")
	s.want(200, "7", 0, "POST /v1/counters/n", "7")
	s.want(503, "4KiB", 0, "PUT /v1/kv/k?offline=accept", strings.Repeat("x", 4096))

	s.stop(syscall.SIGKILL, 0)
	s.start(0)
	await(t, "the accepted write", func() bool {
		return s.call(0, "GET /v1/kv/k?read=dirty", "").body+s.call(0, "GET /v1/counters/n", "").body == "new7\n"
	})
	s.want(200, "old", 0, "GET /v1/kv/k?read=weak", "")
	s.start(1)
	assert.Equal(t, "new", s.until(200, 1, "GET /v1/kv/k", "").body)
	s.want(200, "", 1, "PUT /v1/kv/late", "v", "Idempotency-Key", "late")
}

func TestKVIsLinearizableUnderKillsAndPartitions(t *testing.T) {
	t.Parallel()
	s := newService(t, "kv", 3, "--set", "repl.compact=16KiB", "--set", "repl.max_lag=50").inRig().start(0, 1, 2)
	w := s.kvWork()
	for i := range 3 {
		w.progress()
		require.NoError(t, s.net.Partition(i))
		s.until(503, i, "GET /v1/kv/0", "")
		w.progress()
		require.NoError(t, s.net.Heal())
		s.until(200, i, "PUT /v1/kv/other", "")
	}
	w.survive()
	w.check()
}

func TestS1AndS2EveryAcknowledgedWriteSurvives(t *testing.T) {
	t.Parallel()
	s := newService(t, "kv", 3).start(0, 1, 2)
	w := s.kvWork()
	w.progress()
	s.stop(syscall.SIGKILL, 2)
	w.progress()
	s.stop(syscall.SIGKILL, 1)
	s.stop(syscall.SIGKILL, 0)
	s.start(2)
	await(t, "c to say whom it waits for", func() bool { return strings.Contains(s.call(2, "GET /v1/kv/0", "").body, "waiting for a, b") })
	s.start(1, 0)
	for _, signal := range []syscall.Signal{syscall.SIGTERM, syscall.SIGKILL} {
		w.progress()
		s.stop(signal, 0, 1, 2)
		s.start(2, 0, 1)
	}
	w.check()
}

func TestS3AFullDisk(t *testing.T) {
	t.Parallel()
	s := newService(t, "kv", 3).start(0, 1)
	s.wrap = func(int) []string { return []string{"sh", "-c", `ulimit -f 200 && exec "$@"`, "sh"} }
	full := s.start(2).servers[2].Load()
	s.wrap = nil
	w := s.kvWork()
	s.until(200, 0, "PUT /v1/kv/big", strings.Repeat("v", 300_000))
	<-full.ended
	assert.Equal(t, 1, full.cmd.ProcessState.ExitCode())
	assert.Contains(t, full.log.String(), "repl.log: file too large; nothing unsaved was acknowledged")
	w.progress()
	assert.Len(t, s.start(2).until(200, 2, "GET /v1/kv/big", "").body, 300_000)
	w.check()
}

func TestS4ATornLogIsRepairedAndADamagedOneRefused(t *testing.T) {
	s := newService(t, "kv", 1).start(0)
	for i := range 20 {
		s.until(200, 0, fmt.Sprint("PUT /v1/kv/", i), "value")
	}
	s.stop(syscall.SIGTERM, 0)
	path := filepath.Join(s.dir, "a", "repl.log")
	log, err := os.ReadFile(path)
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(path, append(log, "\x00\x00\x01\x00 and a torn frame"...), 0o600))
	s.start(0).until(200, 0, "GET /v1/kv/19", "")
	assert.Contains(t, finish(t, command(t, append(s.argv(0), "--listen", "127.0.0.1:0")...)).errors, "another process is using it")
	s.stop(syscall.SIGTERM, 0)
	assert.Contains(t, finish(t, command(t, append(s.argv(0), "--name", "b")...)).errors, `it belongs to the member "a"`)

	log[len(log)/2] ^= 1
	require.NoError(t, os.WriteFile(path, log, 0o600))
	r := finish(t, command(t, s.argv(0)...))
	assert.Equal(t, 1, r.code)
	assert.Regexp(t, `repl.log: it is damaged at offset \d+. Move the folder aside`, r.errors)
}

func TestAnOperatorForcesAPrimaryAndAddsAServer(t *testing.T) {
	t.Parallel()
	s := newService(t, "kv", 3, "--servers", "a,b").start(0, 1)
	s.until(200, 0, "PUT /v1/kv/k", "kept")
	s.stop(syscall.SIGKILL, 1)
	s.until(503, 0, "GET /v1/kv/k", "")
	address := s.servers[0].Load().url
	assert.Contains(t, stackrun(t, "", "force-primary", address).errors, "Missing are {b}")
	s.want(503, "", 0, "GET /v1/kv/k", "")
	assert.Contains(t, stackrun(t, "", "force-primary", address, "--yes").out, "The servers are now a,")
	s.want(200, `"servers":["a","c"]`, 0, "PUT /v1/servers/c", "")
	assert.Equal(t, "kept", s.start(2).until(200, 2, "GET /v1/kv/k", "").body)
}

func TestTokenAndTLS(t *testing.T) {
	public, private, err := ed25519.GenerateKey(nil)
	require.NoError(t, err)
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	require.NoError(t, err)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	require.NoError(t, err)
	both := append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})...)
	file, roots := write(t, "both.pem", string(both)), x509.NewCertPool()
	roots.AppendCertsFromPEM(both)

	s := newService(t, "kv", 1, "--tls-cert", file, "--tls-key", file, "--token-file", write(t, "token", "\ufeffsecret\r\n")).start(0)
	v := s.servers[0].Load()
	v.url, v.client = strings.Replace(v.url, "http", "https", 1), &http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}}}
	s.want(401, "", 0, "GET /v1/status", "", "Authorization", "Bearer wrong")
	s.want(200, "", 0, "GET /v1/status", "", "Authorization", "Bearer secret")
}

func TestRigServingBeyondLoopbackTakesATokenOrAFlag(t *testing.T) {
	s := newService(t, "kv", 1, "--http", "0.0.0.0:8080").inRig()
	r := finish(t, command(t, append(s.wrap(0), s.argv(0)...)...))
	assert.Equal(t, 2, r.code)
	assert.Contains(t, r.errors, "--insecure")
}
