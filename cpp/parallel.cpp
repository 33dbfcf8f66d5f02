#include "parallel.hpp"

#ifdef _OPENMP
#include <omp.h>
#endif

// GCC has had OpenMP 5's omp_pause_resource_all since version 9, while still announcing 4.5.
#if defined(_OPENMP) && defined(__GNUC__) && !defined(__clang__) && !defined(_WIN32)
#define SPINBOUND_LIBGOMP
#include <pthread.h>
#endif

namespace spinbound {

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

}  // namespace spinbound
