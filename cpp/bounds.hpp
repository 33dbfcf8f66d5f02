// Standard deviations from the inverse of the Fisher matrix, for one parameter set or many.
#pragma once

#include <functional>

#include "problem.hpp"

namespace spinbound {

// The inverse loses about log10 of this in digits: no variance may exceed it times the variance
// with all other parameters known. Beyond it the caller takes the square-root path.
constexpr double kMaxInflation = 1e8;
// Information outside this range has lost digits to underflow, or is about to overflow.
constexpr double kTiny = 1e-280, kHuge = 1e280;
inline bool in_range(double value) { return value > kTiny && value < kHuge; }

// Where to write the inverse Cholesky factor, R, for which the covariance is R·Rᵀ. A parameter that
// the ones before it nearly mimic is taken as known, and gets a row of zeros.
struct Root {
  double* rows;     // (unknowns, unknowns)
  double* squares;  // (unknowns): the matrix's diagonal, or Workspace::untied where that is more
};
// So do those that are `held`, and in a complex matrix the other parameter of their column.
void covariance_root(const Problem& problem, const double* theta, double noise,
                     const std::vector<int>& held, Root out);

// Writes the bound of every parameter, 0 if known, to `std`. Returns false, leaving `std`
// meaningless, if the matrix is too near singular or leaves the range of doubles. The root is then
// written to failed(), if that is given; without it, precise_bound is tried first.
bool bound(const Problem& problem, const double* theta, double* std,
           const std::function<Root()>& failed = nullptr);

// Parameter vectors that differ from `theta` in some entries.
struct Sets {
  const double* theta;
  const std::vector<int>& entries;
  Index count;
  const double* values;  // (count, entries)
  const double* noise;   // (count): a factor on all sigmas

  Index width() const { return static_cast<Index>(entries.size()); }
  Sets slice(Index first, Index rows) const {
    return {theta, entries, rows, values + first * width(), noise + first};
  }
  // Turns a copy of theta, or another of the vectors, into this one.
  void apply(Index row, double* vector) const {
    for (Index i = 0; i < width(); ++i) vector[entries[i]] = values[row * width() + i];
  }
};

// `bound` for each of them, and `precise_bound` where that fails; stds is (count, parameters).
void bound_batch(const Problem& problem, const Sets& sets, double* stds, bool* reliable);

// The same where each row has its own Axis::resample of each axis of the one experiment.
struct Resampling {
  double points, origin, stretch;
};
void bound_resampled(const Problem& problem, const Sets& sets, const Resampling* axes, double* stds,
                     bool* reliable);

}  // namespace spinbound
