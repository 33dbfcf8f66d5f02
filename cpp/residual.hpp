// The signal of one experiment, its misfit to data with the gradient of that, and its Jacobian.
#pragma once

#include "factors.hpp"

namespace spinbound {

// An experiment's columns, as one table of variants per axis.
struct Columns {
  // If `whitened`, the rows carry √scans and the noise filter, though not sigma.
  void fill(const Experiment& experiment, const double* theta, bool whitened);

  Lines lines;
  std::vector<Tables> axes;
};

// The noise-free data, in C order.
void signal(const Experiment& experiment, const double* theta, Complex* out);

// Returns χ² = Σ scans·|data - signal|²/sigma², and adds -½ of its derivative by each free
// parameter to `score`. Where the noise is coloured, `data` must be filtered already.
double misfit(const Experiment& experiment, const double* theta, const Complex* data,
              double* score);

// The derivative of the signal by each free parameter, (size of the data, unknowns).
void jacobian(const Experiment& experiment, Index unknowns, const double* theta, Complex* out);

}  // namespace spinbound
