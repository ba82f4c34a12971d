// A peer with one endpoint for each type of shapes.idl, in one process. ../README.md describes it.
// The including file defines how its stack's types are filled in, and the four functions declared here.
#include <inttypes.h>
#include <poll.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define SHAPES(X) \
  X(Wide) X(Named) X(Changing) X(Nested) X(Unique) X(Derived) X(Aliased) X(Sparse) X(Listed) X(Chosen) X(Colored)
#define INDEX(name) name##_index,
enum { SHAPES(INDEX) SHAPE_COUNT };
enum { KEYS = 3 }; // sample n has the key n % KEYS

static struct {
  bool publisher, xcdr2, durable;
  const char *user_data, *partition;
} opt = {false, false, false, "", ""};

static void open_endpoints(void);
static void publish(uint32_t n, bool dispose); // of each shape
static void await_acknowledgments(void);
static void poll_endpoints(void);

// What lies before a key changes its size with n.
static const char *note(uint32_t n) { return &"some words"[n % 7]; }
static const char *const names[KEYS] = {"north", "south", "west!"};

#define FILL(name) static void fill_##name(TYPE(name) *s, uint32_t n, uint32_t key)
FILL(Wide) { s->M(site) = 7777, s->M(id) = key; }
FILL(Named) { TEXT(s->M(note), note(n)), TEXT(s->M(name), names[key]); }
FILL(Changing) { TEXT(s->M(note), note(n)), s->M(a) = 300, s->M(b) = -(int64_t)key; }
FILL(Nested) { s->M(at).M(x) = -1, s->M(at).M(height) = n, s->M(at).M(y) = key; }
FILL(Unique) { s->M(tag).M(high) = 1ULL << 60, s->M(tag).M(low) = key; }
FILL(Derived) { TEXT(BASE(s).M(note), note(n)), BASE(s).M(id) = key; }
FILL(Aliased) { s->M(station)[0] = 2, s->M(station)[5] = 9, s->M(tint) = (TYPE(Color))key; }
FILL(Sparse) {
  if (n & 1) PRESENT(s->M(weight), double, 0.5);
  if (n & 2) PRESENT(s->M(count), int16_t, 3);
  s->M(id) = key;
}
FILL(Listed) { RESIZE(s->M(points), n % 4), RESIZE(s->M(reals), n % 2), TEXT(s->M(words)[0], note(n)), TEXT(s->M(words)[1], ""), s->M(id) = key; }
FILL(Chosen) {
  if (n & 1) CHOOSE(s->M(pick), 1, real, 0.5);
  else CHOOSE(s->M(pick), 2, text, (char *)note(n));
  BOUNDED_TEXT(s->M(code), names[key]);
}
FILL(Colored) { RESIZE(s->M(colors), n % 4), s->M(id) = key; }

static void on_matches(int shape, int current) {
  static int matches[SHAPE_COUNT];
  if (current != matches[shape]) printf("{\"event\":\"matched\",\"endpoint\":%d,\"current\":%d}\n", shape, current);
  matches[shape] = current;
}

// An instance is named by the key of the last sample that the stack put in it, or else by -1.
typedef struct { unsigned char bytes[16]; } handle;
static handle handles[SHAPE_COUNT][KEYS];

static void on_sample(int shape, handle instance, uint32_t n) {
  handles[shape][n % KEYS] = instance;
  printf("{\"event\":\"sample\",\"endpoint\":%d,\"n\":%" PRIu32 ",\"id\":%" PRIu32 ",\"intact\":true}\n", shape, n, n % KEYS);
}

static void on_disposed(int shape, handle instance) {
  int id = KEYS - 1;
  while (id >= 0 && memcmp(&handles[shape][id], &instance, sizeof instance) != 0) id--;
  printf("{\"event\":\"disposed\",\"endpoint\":%d,\"id\":%d}\n", shape, id);
}

static void obey(const char *command) {
  static uint32_t wrote;
  uint32_t n;
  if (sscanf(command, "write %" SCNu32, &n) == 1) {
    for (; n > 0; n--) {
      publish(++wrote, false);
      printf("{\"event\":\"wrote\",\"n\":%" PRIu32 "}\n", wrote);
    }
  } else if (sscanf(command, "dispose %" SCNu32, &n) == 1) {
    publish(n, true);
    printf("{\"event\":\"disposed\",\"id\":%" PRIu32 "}\n", n);
  } else if (strcmp(command, "flush\n") == 0) {
    await_acknowledgments();
    puts("{\"event\":\"acknowledged\"}");
  }
}

int main(int argc, char **argv) {
  for (int i = 1; i < argc; i++) {
    opt.publisher |= strcmp(argv[i], "pub") == 0;
    opt.xcdr2 |= strcmp(argv[i], "--xcdr2") == 0;
    opt.durable |= strcmp(argv[i], "--durability=transient-local") == 0;
    if (strncmp(argv[i], "--user-data=", 12) == 0) opt.user_data = argv[i] + 12;
    if (strncmp(argv[i], "--partition=", 12) == 0) opt.partition = argv[i] + 12;
  }
  setvbuf(stdin, NULL, _IONBF, 0);
  setvbuf(stdout, NULL, _IOLBF, 0);
  open_endpoints();
  puts("{\"event\":\"ready\"}");
  for (char command[64];; poll_endpoints()) {
    struct pollfd input = {0, POLLIN, 0};
    if (poll(&input, 1, 50) <= 0) continue;
    if (!fgets(command, sizeof command, stdin)) _Exit(0);
    obey(command);
  }
}
