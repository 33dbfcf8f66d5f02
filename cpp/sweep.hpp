// Bounds over a batch in which only a few components change, for an analytic problem.
//
// The Gram matrix of the components that stay is factored once. Each parameter set then needs only
// the rows of those that move, and their Schur complement. Here the lanes of a vector are parameter
// sets, so that no lane is wasted on a triangle and no step waits for a square root.
#pragma once

#include "problem.hpp"

namespace spinbound {

// As bound_batch. Returns false, having done nothing, if this way does not pay for the batch.
bool bound_sweep(const Problem& problem, Index count, const double* thetas, const double* noise,
                 double* stds, bool* reliable);

}  // namespace spinbound
