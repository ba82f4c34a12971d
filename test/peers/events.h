/* What a peer tells the test: one line of JSON for each event, and the tallies behind the last. */
#include <pthread.h>
#include <stdarg.h>
#include <time.h>

#include "options.h"

#define MAX_LATENCIES (1u << 22)

typedef struct {
  uint8_t bytes[16];
} guid;

/* An endpoint is the publisher's writer, or one of the subscriber's readers. */
typedef struct {
  bool open;
  guid id;
  uint8_t *seen;     /* one bit per n; untouched pages cost nothing */
  uint32_t *highest; /* per key: DDS promises no order between keys */
} endpoint;

static endpoint endpoints[MAX_ENDPOINTS];
static uint32_t nendpoints;

static struct {
  uint32_t matched, wrote, received, unique, duplicates, out_of_order, corrupt, disposed;
  double first, last; /* when the first and the latest sample were written or taken */
  float latency[MAX_LATENCIES];
} tally;
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

/* Every text is a window on this, so that making and checking one costs a memcmp at most. */
static char alphabet[MAX_TEXT + LETTERS + 1];
static uint32_t alphabet_size;

static void extend_alphabet(uint32_t text_size) {
  for (; alphabet_size <= text_size + LETTERS; alphabet_size++) alphabet[alphabet_size] = 'a' + alphabet_size % LETTERS;
}

static uint32_t size_of(uint32_t n) { return opt.nsizes ? opt.sizes[n % opt.nsizes] : 32; }

static double now(clockid_t clock) {
  struct timespec t;
  clock_gettime(clock, &t);
  return t.tv_sec + t.tv_nsec / 1e9;
}

typedef struct {
  char text[33];
} hex_guid;

static hex_guid hex(guid id) {
  hex_guid h;
  for (int i = 0; i < 16; i++) sprintf(h.text + 2 * i, "%02x", id.bytes[i]);
  return h;
}

static FILE *out; /* a buffer until the first endpoint exists, so that "ready" is the first line */
static char *early;
static size_t early_size;

__attribute__((format(printf, 3, 4))) static void emit(const char *event, uint32_t e, const char *fields, ...) {
  va_list args;
  va_start(args, fields);
  flockfile(stdout);
  fprintf(out, "{\"event\":\"%s\",\"time\":%.6f,\"endpoint\":%u,", event, now(CLOCK_REALTIME), e);
  vfprintf(out, fields, args);
  fputs("}\n", out);
  fflush(out);
  funlockfile(stdout);
  va_end(args);
}

static void on_ready(uint32_t e, const char *vendor) {
  flockfile(stdout);
  bool first = out != stdout;
  if (first) fclose(out);
  out = stdout;
  emit("ready", e, "\"vendor\":\"%s\",\"guid\":\"%s\"", vendor, hex(endpoints[e].id).text);
  if (first) fputs(early, stdout);
  fflush(stdout);
  funlockfile(stdout);
}

static void on_matched(uint32_t e, uint32_t current, int change, guid remote) {
  pthread_mutex_lock(&lock);
  tally.matched = current;
  emit("matched", e, "\"current\":%u,\"change\":%d,\"guid\":\"%s\"", current, change, hex(remote).text);
  pthread_mutex_unlock(&lock);
}

static void on_deadline_missed(uint32_t e, uint32_t total) { emit("deadline-missed", e, "\"total\":%u", total); }
static void on_incompatible(uint32_t e, uint32_t policy) { emit("incompatible-qos", e, "\"policy\":%u", policy); }
static void on_liveliness(uint32_t e, uint32_t alive) { emit("liveliness", e, "\"current\":%u", alive); }
static void on_unregistered(uint32_t e, uint32_t id) { emit("unregistered", e, "\"id\":%u", id); }

static void on_disposed(uint32_t e, uint32_t id) {
  pthread_mutex_lock(&lock);
  tally.disposed++;
  emit("disposed", e, "\"id\":%u", id);
  pthread_mutex_unlock(&lock);
}

static void stamp(void) {
  tally.last = now(CLOCK_REALTIME);
  if (!tally.first) tally.first = tally.last;
}

static void on_wrote(uint32_t id, uint32_t n) {
  tally.wrote++;
  stamp();
  if (!opt.quiet) emit("wrote", 0, "\"n\":%u,\"id\":%u", n, id);
}

static void on_sample(uint32_t e, uint32_t id, uint32_t n, const char *text, int64_t source_ns, guid writer) {
  endpoint *reader = &endpoints[e];
  size_t size = strlen(text);
  uint32_t start = size ? (uint8_t)(text[0] - 'a') : n % LETTERS;
  pthread_mutex_lock(&lock);
  bool intact = start < LETTERS && size <= MAX_TEXT && (!opt.nsizes || size == size_of(n));
  if (intact) extend_alphabet(size);
  intact = intact && !memcmp(text, alphabet + start, size);
  stamp();
  if (tally.received < MAX_LATENCIES) tally.latency[tally.received] = tally.last - source_ns / 1e9;
  tally.received++;
  tally.corrupt += !intact;
  if (reader->seen[n / 8] >> n % 8 & 1) {
    tally.duplicates++;
  } else {
    reader->seen[n / 8] |= 1 << n % 8;
    tally.unique++;
    if (n < reader->highest[id % MAX_KEYS]) tally.out_of_order++;
    else reader->highest[id % MAX_KEYS] = n;
  }
  if (!opt.quiet)
    emit("sample", e,
         "\"n\":%u,\"id\":%u,\"size\":%zu,\"salt\":%u,\"source_timestamp\":%" PRId64 ",\"intact\":%s,\"guid\":\"%s\"", n, id,
         size, (start + LETTERS - n % LETTERS) % LETTERS, source_ns, intact ? "true" : "false", hex(writer).text);
  pthread_mutex_unlock(&lock);
}

static int ascending(const void *a, const void *b) {
  float x = *(const float *)a, y = *(const float *)b;
  return (x > y) - (x < y);
}

static void on_done(void) {
  if (opt.pub) {
    emit("done", 0, "\"wrote\":%u,\"disposed\":%u,\"first\":%.6f,\"last\":%.6f", tally.wrote, tally.disposed, tally.first,
         tally.last);
    return;
  }
  size_t timed = tally.received < MAX_LATENCIES ? tally.received : MAX_LATENCIES;
  qsort(tally.latency, timed, sizeof *tally.latency, ascending);
  emit("done", 0,
       "\"received\":%u,\"unique\":%u,\"duplicates\":%u,\"out_of_order\":%u,\"corrupt\":%u,\"disposed\":%u,"
       "\"first\":%.6f,\"last\":%.6f,\"latency_median\":%.6f,\"latency_p99\":%.6f",
       tally.received, tally.unique, tally.duplicates, tally.out_of_order, tally.corrupt, tally.disposed, tally.first,
       tally.last, tally.latency[timed / 2], tally.latency[timed * 99 / 100]);
}
