//go:build linux

package cluster

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/jwt/v2"
	"github.com/nats-io/nkeys"

	"ackd/required/store"
	"ackd/required/store/internal/storetest"
)

const secret = "hunter2"

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func writeFile(t *testing.T, content []byte) string {
	path := filepath.Join(t.TempDir(), "file")
	check(t, os.WriteFile(path, content, 0o600))
	return path
}

// certificate returns the files of a self-signed certificate for the test servers' addresses.
func certificate(t *testing.T) (cert, key string) {
	public, private, err := ed25519.GenerateKey(nil)
	check(t, err)
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IsCA: true, BasicConstraintsValid: true}
	for host := range byte(255) {
		template.IPAddresses = append(template.IPAddresses, net.IPv4(127, 0, 1, host))
	}
	der := must(x509.CreateCertificate(rand.Reader, template, template, public, private))
	return writeFile(t, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})),
		writeFile(t, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(private))}))
}

// operator returns the configuration of a server that asks for credentials, and a user's.
func operator(t *testing.T) (config, credsFile string) {
	id := func(pair nkeys.KeyPair) string { return must(pair.PublicKey()) }
	root, system, account, user := must(nkeys.CreateOperator()), must(nkeys.CreateAccount()), must(nkeys.CreateAccount()), must(nkeys.CreateUser())
	claims := jwt.NewAccountClaims(id(account))
	claims.Limits.DiskStorage, claims.Limits.MemoryStorage = 1<<30, -1
	config = fmt.Sprintf("operator: %q\nsystem_account: %q\nresolver: MEMORY\nresolver_preload: {%q: %q, %q: %q}",
		must(jwt.NewOperatorClaims(id(root)).Encode(root)), id(system),
		id(system), must(jwt.NewAccountClaims(id(system)).Encode(root)), id(account), must(claims.Encode(root)))
	return config, writeFile(t, must(jwt.FormatUserConfig(must(jwt.NewUserClaims(id(user)).Encode(account)), must(user.Seed()))))
}

func TestCredentialsAndTLS(t *testing.T) {
	t.Parallel()
	cert, key := certificate(t)
	otherCert, otherKey := certificate(t)
	operatorConfig, creds := operator(t)
	byPassword := startServer(t, "", "authorization {user: ackd, password: "+secret+"}")
	byToken := startServer(t, "", "authorization {token: "+secret+"}")
	byCreds := startServer(t, "", operatorConfig)
	byTLS := startServer(t, "", fmt.Sprintf("tls {cert_file: %q, key_file: %q, ca_file: %[1]q, verify: true}", cert, key))

	for name, test := range map[string]struct {
		options Options
		cause   string
	}{
		"password":           {Options{URL: "nats://ackd:" + secret + "@" + byPassword.address}, ""},
		"token":              {Options{URL: secret + "@" + byToken.address}, ""},
		"credentials":        {Options{URL: byCreds.address, CredsFile: creds}, ""},
		"mutual TLS":         {Options{URL: byTLS.address, CAFile: cert, CertFile: cert, KeyFile: key}, ""},
		"wrong password":     {Options{URL: "nats://ackd:" + secret + "x@" + byPassword.address}, "Authorization Violation"},
		"no credentials":     {Options{URL: byCreds.address}, "Authorization Violation"},
		"bad credentials":    {Options{URL: byCreds.address, CredsFile: writeFile(t, []byte(secret))}, "credentials"},
		"absent credentials": {Options{URL: byCreds.address, CredsFile: creds + "x"}, "no such file"},
		"untrusted server":   {Options{URL: byTLS.address, CAFile: otherCert, CertFile: otherCert, KeyFile: otherKey}, "unknown authority"},
		"server without TLS": {Options{URL: "tls://" + secret + "@" + byToken.address}, "secure connection not available"},
		"no key":             {Options{URL: byTLS.address, CertFile: cert}, "go together"},
		"bad escape":         {Options{URL: "nats://ackd:" + secret + "%zz@" + byPassword.address}, "URL 1 of the list"},
		"bare comma":         {Options{URL: "nats://ackd:" + secret + ",x@" + byPassword.address}, "URL 1 of the list"},
		"no URL":             {Options{}, "URL 1 of the list"},
	} {
		t.Run(name, func(t *testing.T) {
			var log logbook
			test.options.Logger = log.logger()
			ctx, cancel := context.WithTimeout(t.Context(), 20*time.Second)
			defer cancel()
			s, err := Open(ctx, test.options)
			if err == nil {
				storetest.Commit(t, s, store.Batch{Samples: storetest.Samples(storetest.Span(1, 1, 3), 10)})
				check(t, s.Close())
			}
			if (err == nil) != (test.cause == "") || !strings.Contains(fmt.Sprint(err), test.cause) || ctx.Err() != nil {
				t.Errorf("Open returned %v (waiting: %v), want %q at once", err, ctx.Err(), test.cause)
			}
			if log.has(secret) || strings.Contains(fmt.Sprint(err), secret) {
				t.Errorf("the secret is in the log or in the error %v", err)
			}
		})
	}
}

func TestReconnectingLogsNoToken(t *testing.T) {
	t.Parallel()
	link := startServer(t, "", "authorization {token: "+secret+"}").link()
	var log logbook
	startDaemon(t, Options{URL: secret + "@" + link.address, Logger: log.logger()})
	link.setDown(false) // ends the connection
	storetest.Eventually(t, "the store has connected again", func() bool { return log.has("connected to NATS again") })
	if log.has(secret) {
		t.Error("the token is in the log")
	}
}
