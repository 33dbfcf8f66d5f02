// All of the core's threading, and its interruption. Results never depend on the number of threads.
#pragma once

#include "simd.hpp"

namespace spinbound {

// The threads that a parallel loop would use now; 1 inside another, or without OpenMP.
int max_threads();
// For the calling thread only.
void set_max_threads(int threads);

// Keeps a forked child from hanging in the OpenMP runtime. Call once.
void prepare_for_forks();

// Sets what `checkpoint` calls, ten times a second on each thread, with the share of the work that
// the thread last reported as done. It stops the work by throwing.
void set_poll(void (*poll)(double done));
void report_progress(double done);
// Throws if the work is to stop. Long loops call it between their tasks; long tasks call it too.
void checkpoint();

// Below this many floating-point operations, waking threads costs more than it saves.
constexpr double kSerialFlops = 2e6;

// Refers to a function of an index. Its code then exists once, for any number of threads.
class Task {
 public:
  template <class Body>
  Task(const Body& body)
      : body_(&body), call_([](const void* f, Index i) { (*static_cast<const Body*>(f))(i); }) {}
  void operator()(Index i) const { call_(body_, i); }

 private:
  const void* body_;
  void (*call_)(const void*, Index);
};

// Calls body(i) for i below count, starting them in that order.
void parallel_for(Index count, double flops, Task body);

// As parallel_for, but after body(i) the same thread calls finish(i), one at a time and in order.
void parallel_reduce(Index count, double flops, Task body, Task finish);

}  // namespace spinbound
