/* The vendor-neutral half of a peer: its main loop and its commands.
 * Compiles as C and as C++. The including file supplies the peer_* functions. */
#include <poll.h>
#include <signal.h>
#include <unistd.h>

#include "events.h"

typedef enum { WRITE, DISPOSE, UNREGISTER } action;

static const char *peer_start(void); /* creates the participant, and returns the vendor's name */
static guid peer_open(uint32_t e, const char *user_data);
static void peer_close(uint32_t e);
static void peer_take(uint32_t e);
static bool peer_publish(action what, uint32_t id, uint32_t n, const char *text); /* false if the history is full */
static bool peer_acknowledged(void);                                              /* may wait a little */
static void peer_announce_node(const char *space, const char *name, const guid *owned, uint32_t count);
static void peer_stop(void);

#define HOUR_MS 3600000
#define TICK 0.02 /* seconds between looks at what has no wake-up of its own */

static const char *vendor;
static volatile sig_atomic_t stopping;

/* The work in hand. */
static struct {
  uint64_t goal;   /* samples to have written */
  double due;      /* when to write the next one, or to poll again */
  bool blocked;    /* the latest write timed out */
  bool flushing;   /* "acknowledged" is to be reported */
  int64_t skew_ns; /* how wrong the writer's clock is */
} work;

static int64_t source_timestamp(void) {
  struct timespec t;
  clock_gettime(CLOCK_REALTIME, &t);
  return t.tv_sec * 1000000000LL + t.tv_nsec + work.skew_ns;
}

/* With --topics, each endpoint has a topic of its own, and the samples take turns. */
static const char *numbered_topic(uint32_t e) {
  static char name[256];
  snprintf(name, sizeof name, "%s%u", opt.topic, e);
  return name;
}

static uint32_t writer_of(uint32_t n) { return opt.topics ? n % opt.topics : 0; }

static void announce_node(void) {
  if (!opt.node) return;
  guid owned[MAX_ENDPOINTS];
  uint32_t count = 0;
  for (uint32_t e = 0; e < nendpoints; e++)
    if (endpoints[e].open) owned[count++] = endpoints[e].id;
  const char *slash = strrchr(opt.node, '/');
  char *space = strndup(opt.node, slash == opt.node ? 1 : slash - opt.node);
  peer_announce_node(space, slash + 1, owned, count);
  free(space);
}

static void open_endpoint(const char *user_data) {
  if (nendpoints == MAX_ENDPOINTS) die("open", "too many endpoints");
  uint32_t e = nendpoints++;
  if (!opt.pub) {
    endpoints[e].seen = (uint8_t *)calloc(1u << 29, 1);
    endpoints[e].highest = (uint32_t *)calloc(MAX_KEYS, sizeof(uint32_t));
    if (!endpoints[e].seen || !endpoints[e].highest) die("calloc", "out of memory");
  }
  endpoints[e].id = peer_open(e, user_data && *user_data ? user_data : NULL);
  endpoints[e].open = true;
  announce_node();
  on_ready(e, vendor);
}

static void open_every_qos(void) {
  for (opt.deadline_ms = 0; opt.deadline_ms <= 2 * HOUR_MS; opt.deadline_ms += HOUR_MS)
    for (int kinds = 0; kinds < 16; kinds++) {
      opt.durability = kinds % 4;
      opt.reliable = kinds & 4;
      opt.by_source = kinds & 8;
      open_endpoint(NULL);
    }
}

static void close_endpoint(uint32_t e) {
  if (!endpoints[e].open) die("close", "no such reader");
  peer_close(e);
  endpoints[e].open = false;
  announce_node();
  emit("closed", e, "\"guid\":\"%s\"", hex(endpoints[e].id).text);
}

static void end_instance(action what, uint32_t id) {
  while (!peer_publish(what, id, 0, ""))
    if (stopping) return;
  (what == DISPOSE ? on_disposed : on_unregistered)(0, id);
}

static void write_next(void) {
  uint32_t n = opt.first + tally.wrote, size = size_of(n);
  extend_alphabet(size);
  char *text = alphabet + ((uint64_t)n + opt.salt) % LETTERS, after = text[size];
  text[size] = 0;
  bool written = peer_publish(WRITE, n % opt.keys, n, text);
  text[size] = after;
  if (written) {
    on_wrote(n % opt.keys, n);
    if (opt.rate) work.due += 1 / opt.rate;
  } else if (!work.blocked) {
    emit("blocked", 0, "\"n\":%u", n);
  }
  work.blocked = !written;
}

static void obey(char *line) {
  const char *argument = "";
  char *space = strchr(line, ' ');
  if (space) *space = 0, argument = space + 1;
  if (opt.pub && !strcmp(line, "write")) {
    if (tally.wrote == work.goal) work.due = now(CLOCK_MONOTONIC);
    work.goal += number(argument, 0, UINT32_MAX);
  } else if (opt.pub && !strcmp(line, "pause")) {
    work.goal = tally.wrote;
    emit("paused", 0, "\"wrote\":%u", tally.wrote);
  } else if (opt.pub && !strcmp(line, "flush")) {
    work.flushing = true;
  } else if (opt.pub && !strcmp(line, "skew")) {
    work.skew_ns = number(argument, -1e9, 1e9) * 1e6;
  } else if (opt.pub && !strcmp(line, "dispose")) {
    end_instance(DISPOSE, number(argument, 0, UINT32_MAX));
  } else if (opt.pub && !strcmp(line, "unregister")) {
    end_instance(UNREGISTER, number(argument, 0, UINT32_MAX));
  } else if (opt.poll_ms && !strcmp(line, "stall")) {
    work.due = now(CLOCK_MONOTONIC) + HOUR_MS / 1e3;
    emit("paused", 0, "\"wrote\":0");
  } else if (!opt.pub && !strcmp(line, "open")) {
    open_endpoint(argument);
  } else if (!opt.pub && !strcmp(line, "close")) {
    close_endpoint(number(argument, 0, MAX_ENDPOINTS - 1));
  } else {
    die("unknown command", line);
  }
}

/* Sleeps for at most the given time, and obeys a command if one comes. The end of the input ends the peer. */
static void idle(double seconds) {
  if (seconds <= 0 && !opt.commands) return;
  if (seconds < 0) seconds = 0;
  struct timespec limit = {(time_t)seconds, (long)((seconds - (time_t)seconds) * 1e9)};
  struct pollfd input = {opt.commands ? STDIN_FILENO : -1, POLLIN, 0};
  if (ppoll(&input, 1, &limit, NULL) < 1) return;
  char line[512];
  if (!fgets(line, sizeof line, stdin)) {
    stopping = 1;
    return;
  }
  line[strcspn(line, "\n")] = 0;
  obey(line);
}

static double until(double when) {
  double left = when - now(CLOCK_MONOTONIC);
  return left < 10 * TICK ? left : 10 * TICK;
}

static bool reached(const uint32_t *counter, uint32_t goal) {
  pthread_mutex_lock(&lock);
  bool done = *counter >= goal;
  pthread_mutex_unlock(&lock);
  return done;
}

static bool timed_out(double start) { return opt.timeout && now(CLOCK_MONOTONIC) - start >= opt.timeout; }

static bool publish(void) {
  work.goal = opt.count;
  for (double start = now(CLOCK_MONOTONIC); !stopping && !reached(&tally.matched, opt.wait_readers); idle(TICK))
    if (timed_out(start)) return false;
  work.due = now(CLOCK_MONOTONIC);
  while (!stopping && (opt.commands || tally.wrote < work.goal)) {
    if (tally.wrote < work.goal) {
      if (until(work.due) <= 0) write_next();
      /* Flat out, a look at the commands for each sample would slow the writer. */
      if (opt.rate || work.blocked || tally.wrote % 64 == 0) idle(until(work.due));
    } else if (work.flushing && peer_acknowledged()) {
      work.flushing = false;
      emit("acknowledged", 0, "\"wrote\":%u", tally.wrote);
    } else {
      idle(work.flushing ? TICK / 20 : 10 * TICK);
    }
  }
  for (uint32_t i = 0; opt.dispose && i < opt.keys && i < tally.wrote && !stopping; i++)
    end_instance(DISPOSE, (opt.first + i) % opt.keys);
  for (double end = now(CLOCK_MONOTONIC) + opt.linger; !stopping && until(end) > 0;) idle(until(end));
  return true;
}

static bool subscribe(void) {
  double start = now(CLOCK_MONOTONIC);
  work.due = start + opt.spin_after_ms / 1e3;
  while (!stopping && !(opt.expect && reached(&tally.unique, opt.expect))) {
    if (timed_out(start)) return !opt.expect;
    idle(opt.poll_ms ? until(work.due) : opt.expect ? TICK : 10 * TICK);
    if (!opt.poll_ms || until(work.due) > 0) continue;
    for (uint32_t e = 0; e < nendpoints; e++)
      if (endpoints[e].open) peer_take(e);
    work.due = now(CLOCK_MONOTONIC) + opt.poll_ms / 1e3;
  }
  return true;
}

static void stop(int number) { stopping = number; }

int main(int argc, char **argv) {
  parse(argc, argv);
  signal(SIGTERM, stop);
  signal(SIGINT, stop);
  setvbuf(stdin, NULL, _IONBF, 0); /* a buffered command would be hidden from ppoll */
  if (!(out = open_memstream(&early, &early_size))) die("open_memstream", "out of memory");
  vendor = peer_start();
  if (opt.every_qos) open_every_qos();
  while (nendpoints < opt.topics) open_endpoint(opt.user_data[0]);
  while (!nendpoints || nendpoints < opt.nuser_data) open_endpoint(opt.user_data[nendpoints]);
  bool ok = opt.pub ? publish() : subscribe();
  peer_stop();
  on_done();
  return ok && !tally.corrupt ? 0 : 1;
}
