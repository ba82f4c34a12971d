//go:build linux

package cluster

import (
	"errors"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"ackd/required/store"
	. "ackd/required/store/internal/storetest" //nolint:revive // its helpers are in every line
	"ackd/rtps"
)

// in gives each store of a suite its own domain of a cluster, and deletes it afterwards.
func in(url string) Place {
	domain := 0
	return func(t testing.TB) func() store.Store {
		domain++
		options := Options{URL: url, Domain: domain}
		t.Cleanup(func() {
			conn, err := nats.Connect(url)
			check(t, err)
			defer conn.Close()
			_, err = conn.Request("$JS.API.STREAM.DELETE."+namesOf(options.Domain).samples, nil, time.Minute)
			check(t, err)
		})
		return func() store.Store {
			s, err := tryOpen(t, options)
			check(t, err)
			return s
		}
	}
}

func TestContract(t *testing.T) {
	t.Parallel()
	Run(t, in(startServer(t, "", "").address))
}

func TestSmallMessageLimit(t *testing.T) {
	t.Parallel()
	options := Options{URL: startServer(t, "", "max_payload: 8192").address}
	d := startDaemon(t, options)
	want := slices.Concat(Samples(Span(1, 1, 600), 0), Samples(Span(1, 601, 603), 7000), Samples(Span(1, 604, 605), 200_000))
	batch := store.Batch{Samples: slices.Clone(want)}
	for n := rtps.SequenceNumber(1); n < 600; n += 2 {
		batch.Removed = append(batch.Removed, Span(1, n, n))
	}
	Commit(t, d, batch)
	want = slices.DeleteFunc(want, func(s store.Sample) bool { return s.Number < 600 && s.Number%2 == 1 })
	Expect(t, Read(t, startDaemon(t, options), Span(1, 1, 700)), want)
}

func TestEachSampleIsStoredOnce(t *testing.T) {
	t.Parallel()
	options := Options{URL: startServer(t, "", "").address}
	const count, size, large = 1200, 1000, 2 << 20
	want := append(Samples(Span(1, 1, count), size), Sample(1, count+1, large))
	daemons := []*daemon{startDaemon(t, options), startDaemon(t, options), startDaemon(t, options)}
	onlooker := startDaemon(t, options)
	var racing sync.WaitGroup
	for i, d := range daemons {
		racing.Go(func() {
			for samples := range slices.Chunk(want, 7+10*i) {
				if err := d.Commit(&store.Batch{Samples: samples}); err != nil {
					t.Error(err)
				}
			}
		})
	}
	racing.Wait()
	onlooker.awaitStored(t, len(want))
	Expect(t, Read(t, onlooker, Span(1, 1, count+1)), want)
	Eventually(t, "the servers hold one copy", func() bool { return onlooker.state(t).Bytes < (count*size+large)*11/10 })
}

func TestADeliveredSampleIsNotStoredAgain(t *testing.T) {
	t.Parallel()
	options := Options{URL: startServer(t, "", "").address}
	first, late := startDaemon(t, options), startDaemon(t, options)
	first.commit(t, store.Batch{Samples: Samples(Span(1, 1, 10), 10), Removed: []store.Span{Span(1, 1, 8)}})
	late.awaitStored(t, 2)
	late.commit(t, store.Batch{Samples: Samples(Span(1, 1, 12), 10)})
	for _, d := range []*daemon{first, late} {
		d.awaitStored(t, 4)
		Expect(t, Read(t, d, Span(1, 1, 20)), Samples(Span(1, 9, 12), 10))
	}
}

func TestDaemonsAgreeOnARecord(t *testing.T) {
	t.Parallel()
	options := Options{URL: startServer(t, "", "").address}
	a, b := startDaemon(t, options), startDaemon(t, options)
	for _, value := range []string{"one", strings.Repeat("large", 300_000), "three"} {
		a.commit(t, store.Batch{Records: []store.Record{{Key: "key", Value: []byte("early")}}})
		b.commit(t, store.Batch{Records: []store.Record{{Key: "key", Value: []byte(value)}}})
		Eventually(t, "both have the last value", func() bool { return a.record("key") == value && b.record("key") == value })
	}
	Eventually(t, "the parts of the large value are deleted", func() bool { return a.state(t).Msgs == 0 })
}

func TestSpaceComesBack(t *testing.T) {
	t.Parallel()
	options := Options{URL: startServer(t, "max_file_store: 16M", "").address, retention: time.Second}
	d, onlooker := startDaemon(t, options), startDaemon(t, options)
	Commit(t, d, store.Batch{Samples: []store.Sample{Sample(1, 1, 1<<20)}})
	last := rtps.SequenceNumber(1)
	for ; d.Room() > 0; last += 100 {
		Commit(t, d, store.Batch{Samples: Samples(Span(1, last+1, last+100), 1000)})
	}
	if bytes := d.state(t).Bytes; bytes < 6<<20 {
		t.Fatalf("no room is left after %d bytes", bytes)
	}
	onlooker.awaitStored(t, int(last))

	// One sample stays, as the last of an instance would.
	Commit(t, d, store.Batch{Removed: []store.Span{Span(1, 1, 49), Span(1, 51, last)}})
	Eventually(t, "one sample's space is left", func() bool { return d.state(t).Bytes < 3000 && d.Room() > 3<<20 })
	onlooker.awaitStored(t, 1)
	Expect(t, Read(t, onlooker, Span(1, 1, last)), Samples(Span(1, 50, 50), 1000))

	Commit(t, d, store.Batch{Removed: []store.Span{Span(1, 50, 50)}})
	Eventually(t, "the tombstones have expired", func() bool { return d.state(t).Msgs == 0 })
	Commit(t, onlooker, store.Batch{Samples: Samples(Span(1, last+1, last+1), 10)})
	Expect(t, Read(t, startDaemon(t, options), Span(1, 1, last+1)), Samples(Span(1, last+1, last+1), 10))
}

func TestAnOldSampleDoesNotPinTombstones(t *testing.T) {
	t.Parallel()
	d := startDaemon(t, Options{URL: startServer(t, "", "").address, retention: time.Second})
	for n := rtps.SequenceNumber(1); n < 2*pinnedTombstones+4; n += 2 { // the holes keep the tombstones apart
		batch := store.Batch{Samples: Samples(Span(1, n, n), 10)}
		if n > 1 {
			batch.Removed = []store.Span{Span(1, n, n)}
		}
		Commit(t, d, batch)
	}
	Eventually(t, "the tombstones are gone", func() bool { return d.state(t).Msgs < 10 })
	Expect(t, Read(t, d, Span(1, 1, 9999)), Samples(Span(1, 1, 1), 10))
}

func TestAnAbsenceLongerThanTombstonesLast(t *testing.T) {
	t.Parallel()
	server := startServer(t, "", "")
	link := server.link()
	away := startDaemon(t, Options{URL: link.address, retention: time.Second})
	present := startDaemon(t, Options{URL: server.address, retention: time.Second})
	away.commit(t, store.Batch{Samples: slices.Concat(Samples(Span(1, 1, 10), 10), Samples(Span(2, 1, 10), 10))})
	present.awaitStored(t, 20)

	link.setDown(true)
	present.commit(t, store.Batch{Removed: []store.Span{Span(1, 1, 10), Span(2, 1, 10)}})
	Eventually(t, "the tombstones have expired", func() bool { return present.state(t).Msgs == 0 })
	present.commit(t, store.Batch{Samples: Samples(Span(2, 11, 13), 10)})
	link.setDown(false)

	away.awaitStored(t, 3)
	away.commit(t, store.Batch{Samples: Samples(Span(1, 11, 11), 10)})
	present.awaitStored(t, 4)
}

func TestWithoutTheCluster(t *testing.T) {
	t.Parallel()
	server := startServer(t, "", "")
	var log logbook
	d := startDaemon(t, Options{URL: server.address, Logger: log.logger()})
	d.commit(t, store.Batch{Samples: Samples(Span(1, 1, 5), 10)})
	server.kill()
	batch := store.Batch{Samples: Samples(Span(1, 6, 9), 10)}
	if err := d.Commit(&batch); err == nil || !strings.Contains(err.Error(), "no server can be reached") {
		t.Errorf("without a server, Commit returned %v", err)
	}
	if _, err := d.Read([]store.Span{Span(1, 1, 5)}); err == nil {
		t.Error("without a server, Read did not ask to be tried again")
	}
	Eventually(t, "the log tells of it", func() bool { return log.has("connection to NATS is lost") })

	server.start()
	d.commit(t, batch)
	Expect(t, Read(t, d, Span(1, 1, 9)), Samples(Span(1, 1, 9), 10))
	startDaemon(t, Options{URL: server.address}).commit(t, store.Batch{Samples: Samples(Span(1, 10, 10), 10)})
	d.awaitStored(t, 10)
}

func TestOpenWaitsForTheCluster(t *testing.T) {
	t.Parallel()
	link := startServer(t, "", "").link()
	link.setDown(true)
	var log logbook
	go func() {
		for !log.has("waiting for the NATS cluster") && sleep(t.Context(), 10*time.Millisecond) {
			continue
		}
		link.setDown(false)
	}()
	startDaemon(t, Options{URL: link.address, Logger: log.logger()})
}

func TestWhatOthersDoToTheStream(t *testing.T) {
	t.Parallel()
	var log logbook
	options := Options{URL: startServer(t, "", "").address, Logger: log.logger()}
	d := startDaemon(t, options)
	d.commit(t, store.Batch{Samples: Samples(Span(1, 1, 3), 10)})

	// A damaged payload is left out, and a damaged header does not end the log.
	m := newChunk([]store.Entry{Sample(1, 4, 10).Entry})
	for _, header := range []nats.Header{m.header("other"), {headerEntries: {"!"}}} {
		_, err := d.js.PublishMsg(t.Context(), &nats.Msg{Subject: d.names.log(1), Header: header, Data: make([]byte, 40)})
		check(t, err)
	}
	d.commit(t, store.Batch{Samples: Samples(Span(1, 5, 5), 10)})
	Expect(t, Read(t, d, Span(1, 3, 5)), []store.Sample{Sample(1, 3, 10), Sample(1, 5, 10)})

	// Samples that an operator purges are not reported as removed: the daemon must count them.
	d.commit(t, store.Batch{Samples: Samples(Span(2, 1, 3), 10)})
	check(t, d.samples.Purge(t.Context(), jetstream.WithPurgeSubject(d.names.log(2))))
	Expect(t, Read(t, d, Span(2, 1, 3)), nil)
	d.commit(t, store.Batch{Samples: Samples(Span(2, 4, 4), 10)})
	d.awaitStored(t, 9)
	if !log.has("no ackd removed them") || !log.has("is damaged") {
		t.Error("the log does not tell of the loss and the damage")
	}

	check(t, d.js.DeleteStream(t.Context(), d.names.samples))
	startDaemon(t, options)
	if err := d.Commit(&store.Batch{Samples: Samples(Span(1, 6, 6), 10)}); !errors.Is(err, errRolledBack) {
		t.Errorf("after a wipe, Commit returned %v", err)
	}
}

func TestNewerFormatIsRefused(t *testing.T) {
	t.Parallel()
	options := Options{URL: startServer(t, "", "").address}
	d := startDaemon(t, options)
	config := d.samples.CachedInfo().Config
	config.Metadata = map[string]string{formatKey: "2"}
	_, err := d.js.UpdateStream(t.Context(), config)
	check(t, err)
	if _, err := tryOpen(t, options); !errors.Is(err, store.ErrNewerFormat) {
		t.Errorf("Open returned %v", err)
	}
	options.Domain, options.ReadOnly = 7, true
	if _, err := tryOpen(t, options); err == nil || !strings.Contains(err.Error(), "no store for domain 7") {
		t.Errorf("a read-only Open of nothing returned %v", err)
	}
}

func TestTheLeadingServerIsLost(t *testing.T) {
	t.Parallel()
	servers, url := startCluster(t, "")
	a, b := startDaemon(t, Options{URL: url}), startDaemon(t, Options{URL: url})
	a.commit(t, store.Batch{Samples: Samples(Span(1, 1, 100), 1000), Records: []store.Record{{Key: "key", Value: []byte("kept")}}})
	info, err := a.samples.Info(t.Context())
	check(t, err)
	if info.Config.Replicas != 3 {
		t.Fatalf("the store has %d replicas", info.Config.Replicas)
	}
	servers[slices.IndexFunc(servers, func(s *server) bool { return s.name == info.Cluster.Leader })].kill()

	a.commit(t, store.Batch{Samples: Samples(Span(1, 101, 200), 1000)})
	b.awaitStored(t, 200)
	late := startDaemon(t, Options{URL: url})
	Expect(t, Read(t, late, Span(1, 1, 200)), Samples(Span(1, 1, 200), 1000))
	if late.record("key") != "kept" {
		t.Error("the record is lost")
	}
}

// Three daemons take the same samples in while their links break, and one removes.
func TestDaemonsAgreeThroughBrokenLinks(t *testing.T) {
	t.Parallel()
	const count, step, size = 1600, 20, 300
	server := startServer(t, "", "")
	var daemons []*daemon
	var links []*link
	for i := range 3 {
		links = append(links, server.link())
		daemons = append(daemons, startDaemon(t, Options{URL: links[i].address}))
	}
	var racing sync.WaitGroup
	for i, d := range daemons {
		racing.Go(func() {
			random := rand.New(rand.NewPCG(uint64(i), 0))
			for first := rtps.SequenceNumber(1); first < count; first += step {
				batch := store.Batch{Samples: Samples(Span(1, first, first+step-1), size)}
				if i == 0 { // one of each batch stays, so its chunk is moved
					batch.Removed = []store.Span{Span(1, first+1, first+step-1)}
				}
				if random.IntN(20) == 0 {
					time.AfterFunc(time.Duration(random.IntN(2000))*time.Microsecond, func() { links[i].setDown(false) })
				}
				d.commit(t, batch)
			}
		})
	}
	racing.Wait()
	var want []store.Sample
	for n := rtps.SequenceNumber(1); n < count; n += step {
		want = append(want, Sample(1, n, size))
	}
	for _, d := range append(daemons, startDaemon(t, Options{URL: server.address})) {
		d.awaitStored(t, len(want))
		var got []store.Sample
		Eventually(t, "a read works", func() bool {
			var err error
			got, err = d.Read([]store.Span{Span(1, 1, count)})
			return err == nil
		})
		Expect(t, got, want)
	}
	onlooker := startDaemon(t, Options{URL: server.address})
	Eventually(t, "the space is back", func() bool { return onlooker.state(t).Bytes < count*size/5 })
}

// No connection lasts for the whole sample, so it is stored only if each goes on
// where the last has ended.
func TestConfirmedPartsAreNotSentAgain(t *testing.T) {
	t.Parallel()
	const size = 8 << 20
	server := startServer(t, "", "max_payload: 65536")
	link := server.link()
	link.cutAt.Store(size / 2)
	d := startDaemon(t, Options{URL: link.address})
	want := []store.Sample{Sample(1, 1, size)}
	d.commit(t, store.Batch{Samples: want})
	// What was under way at each cut is sent again.
	if sent := link.sent.Load(); sent > size*3/2 {
		t.Errorf("%d bytes were sent for a sample of %d", sent, size)
	}
	other := startDaemon(t, Options{URL: server.address})
	Expect(t, Read(t, other, Span(1, 1, 1)), want)
	if stored := other.state(t).Bytes; stored > size+size/50 {
		t.Errorf("the cluster holds %d bytes", stored)
	}
}
