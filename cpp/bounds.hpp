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

// Where to write the inverse Cholesky factor, R, for which the covariance is R·Rᵀ. A parameter that
// the ones before it nearly mimic is taken as known, and gets a row of zeros.
struct Root {
  double* rows;     // (unknowns, unknowns)
  double* squares;  // (unknowns): the matrix's diagonal, or Workspace::untied where that is more
};
void covariance_root(const Problem& problem, const double* theta, double noise, Root out);

// Writes the bound of every parameter, 0 if known, to `std`. Returns false, leaving `std`
// meaningless, if the matrix is too near singular or leaves the range of doubles. The root is then
// written to failed(), if that is given.
bool bound(const Problem& problem, const double* theta, double* std,
           const std::function<Root()>& failed = nullptr);

// The same for each row of thetas, (count, parameters), with all sigmas multiplied by noise[row].
void bound_batch(const Problem& problem, Index count, const double* thetas, const double* noise,
                 double* stds, bool* reliable);

}  // namespace spinbound
