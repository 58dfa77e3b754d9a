// A member of a benchmark on corosync's CPG interface: cpgload MEMBERS SIZE SECONDS
// It takes the same orders as a Stackrun member, checks the same, and answers in the same JSON.
#include <corosync/cpg.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

typedef struct { uint64_t number, last; } head;

static cpg_handle_t handle;
static struct iovec payload;
static uint64_t sent, own, delivered, order, got[65];
static unsigned self, members, finished;

static double now(void) {
  struct timespec t;
  clock_gettime(CLOCK_MONOTONIC, &t);
  return t.tv_sec + t.tv_nsec / 1e9;
}

static void deliver(cpg_handle_t h, const struct cpg_name *g, uint32_t node, uint32_t pid, void *data, size_t size) {
  head m;
  memcpy(&m, data, sizeof m);
  if (m.number != ++got[node]) {
    printf("{\"error\":\"got cast %lu of node %u where %lu was due\"}\n", m.number, node, got[node]);
    exit(1);
  }
  order = order * 1099511628211 + node;
  delivered++, own += node == self, finished += m.last;
}

static void change(cpg_handle_t h, const struct cpg_name *g, const struct cpg_address *now, size_t count,
                   const struct cpg_address *left, size_t lefts, const struct cpg_address *joined, size_t joins) {
  members = count;
}

// Returns whether an order is waiting, if it was asked to look.
static int pump(int ms, int orders) {
  struct pollfd fds[2] = {{.events = POLLIN}, {.fd = 0, .events = POLLIN}};
  cpg_fd_get(handle, &fds[0].fd);
  poll(fds, 1 + orders, ms);
  if (fds[0].revents && cpg_dispatch(handle, CS_DISPATCH_ALL) != CS_OK) exit(1);
  return fds[1].revents;
}

static int cast(int last) {
  memcpy(payload.iov_base, &(head){sent + 1, last}, sizeof(head));
  return cpg_mcast_joined(handle, CPG_TYPE_AGREED, &payload, 1) == CS_OK && ++sent;
}

static double timed_cast(void) {
  double start = now();
  while (!cast(0)) pump(1, 0);
  while (own < sent) pump(100, 0);
  return (now() - start) * 1e9;
}

static void flood(double seconds) {
  for (double end = now() + seconds; now() < end;) {
    int burst = 0;
    while (burst < 256 && sent - own < 2048 && cast(0)) burst++;
    pump(burst ? 0 : 1, 0);
  }
}

int main(int argc, char **argv) {
  unsigned want = atoi(argv[1]);
  double seconds = atof(argv[3]);
  char line[8192];
  payload = (struct iovec){calloc(1, atoi(argv[2])), atoi(argv[2])};
  setbuf(stdin, NULL);
  if (!fgets(line, sizeof line, stdin)) return 1; // the plan, which the arguments repeat
  while (cpg_initialize(&handle, &(cpg_callbacks_t){deliver, change}) != CS_OK) usleep(50000);
  while (cpg_local_get(handle, &self) != CS_OK) usleep(50000);
  while (cpg_join(handle, &(struct cpg_name){4, "load"}) != CS_OK) usleep(50000);
  while (members < want) pump(100, 0);
  for (puts("{}"); fflush(stdout) == 0;) {
    while (!pump(-1, 1)) {}
    if (!fgets(line, sizeof line, stdin)) return 0;
    if (strstr(line, "latency")) {
      printf("{\"latencies\":[%.0f", timed_cast());
      for (double end = now() + (seconds < 2 ? seconds : 2) / want; now() < end;) printf(",%.0f", timed_cast());
      puts("]}");
    } else if (strstr(line, "failover")) {
      double longest = 0;
      for (int last = 0; !last;) {
        last = members < want;
        double took = timed_cast();
        if (took > longest) longest = took;
      }
      printf("{\"latencies\":[%.0f]}\n", longest);
    } else {
      flood(0.5);
      double start = now(), before = delivered;
      flood(seconds);
      double rate = (delivered - before) / (now() - start);
      flood(0.125);
      while (!cast(1)) pump(1, 0);
      while (finished < want) pump(100, 0);
      printf("{\"rate\":%.0f,\"order\":%lu}\n", rate, order);
    }
  }
  return 1;
}
