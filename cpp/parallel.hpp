// All of the core's threading. Results never depend on the number of threads.
#pragma once

#include <exception>

#include "simd.hpp"

namespace spinbound {

// The threads that a parallel loop would use now; 1 inside another, or without OpenMP.
int max_threads();
// For the calling thread only.
void set_max_threads(int threads);

// Keeps a forked child from hanging in the OpenMP runtime. Call once.
void prepare_for_forks();

// Below this many floating-point operations, waking threads costs more than it saves.
constexpr double kSerialFlops = 2e6;

// Exceptions may not leave an OpenMP region: this keeps one until the region has ended.
class DeferredError {
 public:
  template <class Work>
  void attempt(Work&& work) {
    try {
      work();
    } catch (...) {
#ifdef _OPENMP
#pragma omp critical(spinbound_error)
#endif
      error_ = std::current_exception();
    }
  }
  void rethrow() const {
    if (error_) std::rethrow_exception(error_);
  }

 private:
  std::exception_ptr error_;
};

inline bool worth_threads(Index count, double flops) {
  return count > 1 && flops > kSerialFlops && max_threads() > 1;
}

// Calls body(i) for i below count, starting them in that order.
template <class Body>
void parallel_for(Index count, double flops, Body&& body) {
  if (!worth_threads(count, flops)) {
    for (Index i = 0; i < count; ++i) body(i);
    return;
  }
  DeferredError error;
#ifdef _OPENMP
#pragma omp parallel for schedule(dynamic)
#endif
  for (Index i = 0; i < count; ++i) error.attempt([&] { body(i); });
  error.rethrow();
}

// As parallel_for, but after body(i) the same thread calls finish(i), one at a time and in order.
template <class Body, class Finish>
void parallel_reduce(Index count, double flops, Body&& body, Finish&& finish) {
  if (!worth_threads(count, flops)) {
    for (Index i = 0; i < count; ++i) body(i), finish(i);
    return;
  }
  DeferredError error;
#ifdef _OPENMP
#pragma omp parallel for ordered schedule(dynamic)
#endif
  for (Index i = 0; i < count; ++i) {
    bool done = false;
    error.attempt([&] { body(i), done = true; });
#ifdef _OPENMP
#pragma omp ordered
#endif
    if (done) finish(i);
  }
  error.rethrow();
}

}  // namespace spinbound
