// Bounds over a batch in which only a few components change, or in which there are only a few.
//
// The matrix of the components that stay is factored once. Each parameter set then needs only the
// rows of those that move, and their Schur complement. Where a component comes back to the same
// values, as on a grid, its rows are kept. The lanes of a vector are parameter sets here.
#pragma once

#include "bounds.hpp"

namespace spinbound {

// As bound_batch. Returns false, having written nothing, if the batch is not of that kind.
bool bound_sweep(const Problem& problem, const Sets& sets, double* stds, bool* reliable);

}  // namespace spinbound
