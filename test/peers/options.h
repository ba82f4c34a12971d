/* The command line that all the peers share. README.md describes it. */
#include <getopt.h>
#include <inttypes.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define MAX_SIZES 16
#define MAX_ENDPOINTS 48
#define MAX_TEXT (16u << 20)
#define MAX_KEYS (1u << 20)
#define LETTERS 26

static struct {
  bool pub, reliable, by_source, exclusive, unkeyed, shm, ipv6, localhost, dispose, quiet, commands, every_qos, batch;
  bool churn, even;
  int durability; /* 0 volatile, 1 transient-local, 2 transient, 3 persistent */
  uint32_t domain, depth /* 0 keeps all */, limit, strength, idle_topics, topics, best_available;
  uint32_t deadline_ms, lease_ms, liveliness_ms, lifespan_ms, heartbeat_ms, poll_ms, spin_after_ms;
  uint32_t count, first, keys, salt, wait_readers, expect, sizes[MAX_SIZES], nsizes, nuser_data;
  double rate, linger, timeout;
  const char *topic, *partition, *participant_data, *node, *user_data[MAX_ENDPOINTS];
} opt;

static void die(const char *what, const char *detail) {
  fprintf(stderr, "peer: %s: %s\n", what, detail);
  _Exit(2);
}

static double number(const char *text, double min, double max) {
  char *end;
  double value = strtod(text, &end);
  if (end == text || *end || !(value >= min && value <= max)) die("bad number", text);
  return value;
}

static int choice(const char *text, const char *const *names) {
  for (int i = 0; names[i]; i++)
    if (!strcmp(text, names[i])) return i;
  die("bad value", text);
  return 0;
}

static void parse_sizes(char *list) {
  opt.nsizes = 0;
  for (char *s = strtok(list, ","); s; s = strtok(NULL, ",")) {
    if (opt.nsizes == MAX_SIZES) die("too many sizes", s);
    opt.sizes[opt.nsizes++] = number(s, 0, MAX_TEXT);
  }
}

static void parse(int argc, char **argv) {
  static const char *const modes[] = {"sub", "pub", NULL};
  static const char *const reliabilities[] = {"best-effort", "reliable", NULL};
  static const char *const durabilities[] = {"volatile", "transient-local", "transient", "persistent", NULL};
  static const char *const orders[] = {"reception", "source", NULL};
  static const struct option flags[] = {
      {"domain", 1, 0, 'd'},     {"topic", 1, 0, 't'},        {"partition", 1, 0, 'p'}, {"reliability", 1, 0, 'r'},
      {"durability", 1, 0, 'D'}, {"history", 1, 0, 'h'},      {"order", 1, 0, 'o'},     {"deadline", 1, 0, 'e'},
      {"user-data", 1, 0, 'u'},  {"lease", 1, 0, 'l'},        {"shm", 0, 0, 'S'},       {"count", 1, 0, 'c'},
      {"first", 1, 0, 'f'},      {"rate", 1, 0, 'R'},         {"size", 1, 0, 's'},      {"keys", 1, 0, 'k'},
      {"linger", 1, 0, 'L'},     {"wait-readers", 1, 0, 'w'}, {"dispose", 0, 0, 'X'},   {"expect", 1, 0, 'x'},
      {"timeout", 1, 0, 'T'},    {"quiet", 0, 0, 'q'},        {"unkeyed", 0, 0, 'U'},   {"poll", 1, 0, 'P'},
      {"liveliness", 1, 0, 'v'}, {"exclusive", 0, 0, 'E'},    {"strength", 1, 0, 'g'},  {"lifespan", 1, 0, 'F'},
      {"salt", 1, 0, 'a'},       {"limit", 1, 0, 'm'},        {"heartbeat", 1, 0, 'H'}, {"node", 1, 0, 'n'},
      {"ipv6", 0, 0, '6'},       {"localhost", 0, 0, 'O'},    {"commands", 0, 0, 'C'},  {"participant-data", 1, 0, 'A'},
      {"every-qos", 0, 0, 'Q'},  {"batch", 0, 0, 'B'},        {"idle-topics", 1, 0, 'I'}, {"churn", 0, 0, 'N'},
      {"even", 0, 0, 'V'},       {"spin-after", 1, 0, 'W'},   {"topics", 1, 0, 'Y'},    {"best-available", 1, 0, 'b'},
      {0, 0, 0, 0}};
  if (argc < 2 || argv[1][0] == '-') {
    fprintf(stderr, "usage: %s pub|sub", argv[0]);
    for (const struct option *f = flags; f->name; f++) fprintf(stderr, " [--%s%s]", f->name, f->has_arg ? " V" : "");
    fputc('\n', stderr);
    exit(2);
  }
  opt.pub = choice(argv[1], modes);
  opt.topic = "readings";
  opt.reliable = true;
  opt.first = opt.keys = 1;
  opt.count = 10;
  opt.rate = 10;
  opt.linger = 1;
  optind = 2;
  for (int c; (c = getopt_long(argc, argv, "", flags, NULL)) != -1;) {
    switch (c) {
    case 'd': opt.domain = number(optarg, 0, 232); break;
    case 't': opt.topic = optarg; break;
    case 'p': opt.partition = optarg; break;
    case 'r': opt.reliable = choice(optarg, reliabilities); break;
    case 'D': opt.durability = choice(optarg, durabilities); break;
    case 'h': opt.depth = strcmp(optarg, "all") ? number(optarg, 1, INT32_MAX) : 0; break;
    case 'm': opt.limit = number(optarg, 0, INT32_MAX); break;
    case 'o': opt.by_source = choice(optarg, orders); break;
    case 'e': opt.deadline_ms = number(optarg, 0, INT32_MAX); break;
    case 'v': opt.liveliness_ms = number(optarg, 0, INT32_MAX); break;
    case 'F': opt.lifespan_ms = number(optarg, 0, INT32_MAX); break;
    case 'l': opt.lease_ms = number(optarg, 0, INT32_MAX); break;
    case 'H': opt.heartbeat_ms = number(optarg, 0, INT32_MAX); break;
    case 'W': opt.spin_after_ms = number(optarg, 0, INT32_MAX); break;
    case 'Y': opt.topics = number(optarg, 1, MAX_ENDPOINTS); break;
    case 'P': opt.poll_ms = number(optarg, 0, INT32_MAX); break;
    case 'E': opt.exclusive = true; break;
    case 'g': opt.strength = number(optarg, 0, INT32_MAX); break;
    case 'A': opt.participant_data = optarg; break;
    case 'U': opt.unkeyed = true; break;
    case 'S': opt.shm = true; break;
    case '6': opt.ipv6 = true; break;
    case 'O': opt.localhost = true; break;
    case 'Q': opt.every_qos = true; break;
    case 'B': opt.batch = true; break;
    case 'N': opt.churn = true; break;
    case 'V': opt.even = true; break;
    case 'b': opt.best_available = number(optarg, 1, 100); break;
    case 'I': opt.idle_topics = number(optarg, 0, 10000); break;
    case 'C': opt.commands = true; break;
    case 'c': opt.count = number(optarg, 0, UINT32_MAX); break;
    case 'f': opt.first = number(optarg, 0, UINT32_MAX); break;
    case 'R': opt.rate = number(optarg, 0, 1e9); break;
    case 'k': opt.keys = number(optarg, 1, MAX_KEYS); break;
    case 'a': opt.salt = number(optarg, 0, LETTERS - 1); break;
    case 's': parse_sizes(optarg); break;
    case 'L': opt.linger = number(optarg, 0, 1e9); break;
    case 'w': opt.wait_readers = number(optarg, 0, UINT32_MAX); break;
    case 'X': opt.dispose = true; break;
    case 'x': opt.expect = number(optarg, 0, UINT32_MAX); break;
    case 'T': opt.timeout = number(optarg, 0, 1e9); break;
    case 'q': opt.quiet = true; break;
    case 'n':
      if (optarg[0] != '/') die("a node name starts with /", optarg);
      opt.node = optarg;
      break;
    case 'u':
      if (opt.nuser_data == (opt.pub ? 1 : MAX_ENDPOINTS)) die("too many endpoints", optarg);
      opt.user_data[opt.nuser_data++] = optarg;
      break;
    default: exit(2);
    }
  }
  if (optind < argc) die("unexpected argument", argv[optind]);
}
