// Standard deviations from the inverse of the Fisher matrix, for one parameter set or many.
#pragma once

#include "problem.hpp"

namespace spinbound {

// The inverse loses about log10 of this in digits: no variance may exceed it times the variance
// with all other parameters known. Beyond it the caller takes the square-root path.
constexpr double kMaxInflation = 1e8;
// Information outside this range has lost digits to underflow, or is about to overflow.
constexpr double kTiny = 1e-280, kHuge = 1e280;

// Writes the bound of every parameter, 0 if known, to `std`. Returns false, leaving `std`
// meaningless, if the matrix is too near singular or leaves the range of doubles.
bool bound(const Problem& problem, const double* theta, double* std);

// The same for each row of thetas, (count, parameters), with all sigmas multiplied by noise[row].
void bound_batch(const Problem& problem, Index count, const double* thetas, const double* noise,
                 double* stds, bool* reliable);

}  // namespace spinbound
