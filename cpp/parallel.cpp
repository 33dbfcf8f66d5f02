#include "parallel.hpp"

#include <atomic>
#include <chrono>
#include <exception>
#include <thread>
#include <utility>

#ifdef _OPENMP
#include <omp.h>
#endif

// GCC has had OpenMP 5's omp_pause_resource_all since version 9, while still announcing 4.5.
#if defined(_OPENMP) && defined(__GNUC__) && !defined(__clang__) && !defined(_WIN32)
#define SPINBOUND_LIBGOMP
#include <pthread.h>
#endif

namespace spinbound {
namespace {

using Clock = std::chrono::steady_clock;
using namespace std::chrono_literals;

// One threaded loop. Exceptions may not leave it, so the first is kept until it has ended, and
// the other threads give up at their next checkpoint.
struct Region {
  struct Abandoned {};

  bool attempt(Task work, Index i);
  void rethrow() const {
    if (error) std::rethrow_exception(error);
  }

  std::atomic<bool> failed{false};
  std::exception_ptr error;
};

struct ThreadState {
  Region* region = nullptr;
  Clock::time_point next_poll;
  double done = 0;
};
thread_local ThreadState this_thread;
void (*poll_function)(double) = nullptr;

bool Region::attempt(Task work, Index i) {
  Region* const outer = std::exchange(this_thread.region, this);
  try {
    checkpoint();
    work(i);
  } catch (...) {
    if (!failed.exchange(true)) error = std::current_exception();
  }
  this_thread.region = outer;
  return !failed;
}

bool worth_threads(Index count, double flops) {
  return count > 1 && flops > kSerialFlops && max_threads() > 1;
}

}  // namespace

int max_threads() {
#ifdef _OPENMP
  return omp_in_parallel() ? 1 : omp_get_max_threads();
#else
  return 1;
#endif
}

void set_max_threads([[maybe_unused]] int threads) {
#ifdef _OPENMP
  omp_set_num_threads(threads);
#endif
}

void prepare_for_forks() {
#ifdef SPINBOUND_LIBGOMP
  // A child inherits libgomp's record of its pool but not the threads, and would wait for them.
  pthread_atfork([] { omp_pause_resource_all(omp_pause_soft); }, nullptr, nullptr);
#endif
}

void set_poll(void (*poll)(double)) { poll_function = poll; }

void report_progress(double done) { this_thread.done = done; }

void checkpoint() {
  ThreadState& state = this_thread;
  if (state.region && state.region->failed) throw Region::Abandoned();
  const Clock::time_point now = Clock::now();
  if (now < state.next_poll || !poll_function) return;
  state.next_poll = now + 100ms;
  poll_function(state.done);
}

void parallel_for(Index count, double flops, Task body) {
  if (!worth_threads(count, flops)) {
    for (Index i = 0; i < count; ++i) {
      if (flops > kSerialFlops) checkpoint();
      body(i);
    }
    return;
  }
#ifdef _OPENMP
  Region region;
  std::atomic<Index> next{0}, finished{0};
#pragma omp parallel
  {
    for (Index i; (i = next++) < count; ++finished) {
      if (!region.failed) region.attempt(body, i);
    }
    // Only the calling thread hears of an interruption, so it keeps listening to the end.
    // It spins at first: to yield would give the core away for a whole time slice.
    const Clock::time_point patience = Clock::now() + 500us;
    while (omp_get_thread_num() == 0 && finished < count) {
      if (Clock::now() < patience) continue;
      std::this_thread::sleep_for(50us);
      if (!region.failed) region.attempt([](Index) {}, 0);
    }
  }
  region.rethrow();
#endif
}

void parallel_reduce(Index count, double flops, Task body, Task finish) {
  if (!worth_threads(count, flops)) {
    return parallel_for(count, flops, [&](Index i) { body(i), finish(i); });
  }
#ifdef _OPENMP
  Region region;
#pragma omp parallel for ordered schedule(dynamic)
  for (Index i = 0; i < count; ++i) {
    const bool done = !region.failed && region.attempt(body, i);
#pragma omp ordered
    if (done) finish(i);
  }
  region.rethrow();
#endif
}

}  // namespace spinbound
