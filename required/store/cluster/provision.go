package cluster

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/nats-io/nats.go/jetstream"

	"ackd/required/store"
)

const (
	formatKey     = "ackd-format"
	formatVersion = 1

	replicas = 3

	// A new store asks for mostBytes, and for half as much until the servers agree.
	mostBytes  = 16 << 30
	leastBytes = 8 << 20
)

// Error codes of JetStream for which the client has no name.
const (
	codeNoPeers        jetstream.ErrorCode = 10005
	codeNoStorage      jetstream.ErrorCode = 10047
	codeNotClustered   jetstream.ErrorCode = 10074
	codeMaxBytesLimit  jetstream.ErrorCode = 10122
	codeMaxBytesNeeded jetstream.ErrorCode = 10113
)

// names are those of one domain's store.
type names struct {
	samples         string // the JetStream stream
	prefix          string // of its subjects
	records, leases bucketName
}

func namesOf(domain int) names {
	base := "ackd-" + strconv.Itoa(domain)
	return names{
		samples: base + "-samples",
		prefix:  "ackd." + strconv.Itoa(domain) + ".",
		records: bucketName(base + "-records"),
		leases:  bucketName(base + "-leases"),
	}
}

func (n names) log(id store.StreamID) string { return n.prefix + "log." + id.String() }
func (n names) parts() string                { return n.prefix + "part" }

type bucketName string

func (b bucketName) stream() string            { return "KV_" + string(b) }
func (b bucketName) subject(key string) string { return "$KV." + string(b) + "." + key }

// config is that of a key-value bucket, but for direct reads, which a replica
// that lags could answer.
func (b bucketName) config() jetstream.StreamConfig {
	return jetstream.StreamConfig{
		Name: b.stream(), Subjects: []string{b.subject(">")},
		MaxMsgsPerSubject: 1, AllowRollup: true, DenyDelete: true, AllowMsgTTL: true,
	}
}

// provision opens the three JetStream streams, and makes those that are missing.
func (s *Store) provision(ctx context.Context) (err error) {
	if err := checkVersion(s.conn.ConnectedServerVersion()); err != nil {
		return err
	}
	// The samples come first, since their stream is asked for the format.
	s.samples, err = s.ensure(ctx, jetstream.StreamConfig{
		Name: s.names.samples, Subjects: []string{s.names.prefix + ">"}, MaxBytes: mostBytes,
	})
	if err != nil {
		return err
	}
	s.budget.measure(s.samples.CachedInfo(), s.budget.mark())
	if _, s.bucket, err = s.ensureBucket(ctx, s.names.records); err != nil {
		return err
	}
	stream, bucket, err := s.ensureBucket(ctx, s.names.leases)
	if err == nil {
		s.leases = newLeases(s.options, s.names.leases, bucket, stream)
	}
	return err
}

// checkVersion refuses a server that cannot give a message a lifetime of its own.
func checkVersion(version string) error {
	var major, minor int
	if _, err := fmt.Sscanf(version, "%d.%d", &major, &minor); err == nil && major == 2 && minor < 11 {
		return lastingError{fmt.Errorf("the server has version %d.%d, and ackd needs 2.11 or later", major, minor)}
	}
	return nil
}

func (s *Store) ensureBucket(ctx context.Context, name bucketName) (jetstream.Stream, jetstream.KeyValue, error) {
	stream, err := s.ensure(ctx, name.config())
	if err != nil {
		return nil, nil, err
	}
	bucket, err := s.js.KeyValue(ctx, string(name))
	return stream, bucket, err
}

func (s *Store) ensure(ctx context.Context, config jetstream.StreamConfig) (jetstream.Stream, error) {
	stream, err := s.js.Stream(ctx, config.Name)
	switch {
	case errors.Is(err, jetstream.ErrStreamNotFound) && s.options.ReadOnly:
		return nil, lastingError{fmt.Errorf("the cluster has no store for domain %d", s.options.Domain)}
	case errors.Is(err, jetstream.ErrStreamNotFound):
		stream, err = s.create(ctx, config)
	case errors.Is(err, jetstream.ErrJetStreamNotEnabledForAccount):
		return nil, lastingError{err}
	}
	if err != nil {
		return nil, fmt.Errorf("stream %s: %w", config.Name, err)
	}
	config = stream.CachedInfo().Config
	switch version, _ := strconv.Atoi(config.Metadata[formatKey]); {
	case version > formatVersion:
		return nil, lastingError{fmt.Errorf("%w: stream %s has format %d, and this release reads format %d",
			store.ErrNewerFormat, config.Name, version, formatVersion)}
	case version < 1:
		return nil, lastingError{fmt.Errorf("stream %s was not made by ackd", config.Name)}
	}
	if !s.options.ReadOnly && config.Replicas < replicas && s.conn.ConnectedClusterName() != "" {
		has := config.Replicas
		config.Replicas = replicas
		if _, err := s.js.UpdateStream(ctx, config); err != nil {
			s.log.Warn("the store will not survive the loss of a NATS server", "stream", config.Name, "replicas", has, "error", err)
		}
	}
	return stream, nil
}

// create makes a stream with as many replicas and as much room as the cluster has.
func (s *Store) create(ctx context.Context, config jetstream.StreamConfig) (jetstream.Stream, error) {
	config.Storage, config.Discard, config.Replicas = jetstream.FileStorage, jetstream.DiscardNew, replicas
	config.Metadata = map[string]string{formatKey: strconv.Itoa(formatVersion)}
	for {
		stream, err := s.js.CreateStream(ctx, config)
		switch code := codeOf(err); {
		case code == codeNotClustered:
			config.Replicas = 1
		case code == codeMaxBytesNeeded && config.MaxBytes == 0:
			config.MaxBytes = 8 * leastBytes
		case code == codeNoStorage, code == codeMaxBytesLimit,
			code == codeNoPeers && strings.Contains(err.Error(), "insufficient storage"):
			if config.MaxBytes /= 2; config.MaxBytes < leastBytes {
				return nil, lastingError{err}
			}
		case code == codeNoPeers && config.Replicas > 2 && !strings.Contains(err.Error(), "offline"):
			config.Replicas-- // a cluster of two
		default:
			return stream, err
		}
	}
}
