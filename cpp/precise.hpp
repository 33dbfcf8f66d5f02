// The bound of a nearly singular problem, from a Fisher matrix with twice the digits.
//
// That matrix is the exact JᵀJ of the rounded factors of J, and so loses no more than J itself
// does. Its Cholesky factor is then rounded to doubles, and inverted.
#pragma once

#include "problem.hpp"

namespace spinbound {

// As `bound`, with every sigma multiplied by `noise`. Returns false if the problem is too large, or
// so near singular that some parameter may be undetermined. Python judges those.
bool precise_bound(const Problem& problem, const double* theta, double noise, double* std);

}  // namespace spinbound
