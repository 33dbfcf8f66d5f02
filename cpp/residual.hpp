// The signal of one experiment, its misfit to data with the gradient of that, and its Jacobian.
#pragma once

#include "factors.hpp"

namespace spinbound {

// An experiment's columns, as one table of variants per axis.
struct Columns {
  // No stage carries sigma. Without `derivatives` there is only each axis's plain factor.
  void fill(const Experiment& experiment, const double* theta, Stage stage, bool derivatives);

  Lines lines;
  std::vector<Tables> axes;
};

// The noise-free data, in C order.
void signal(const Experiment& experiment, const double* theta, Complex* out);

// Sets `out`, which may be `data`, to data + scale·signal, both at Stage::kFiltered.
void add_signal(const Experiment& experiment, const double* theta, double scale,
                const Complex* data, Complex* out);

// Returns χ² = Σ scans·|data - signal|²/sigma², and adds -½ of its derivative by each free
// parameter to `score`. `data` is at Stage::kFiltered.
double misfit(const Experiment& experiment, const double* theta, const Complex* data,
              double* score);

// The derivative of the signal by each free parameter, (size of the data, unknowns).
void jacobian(const Experiment& experiment, Index unknowns, const double* theta, Complex* out);

}  // namespace spinbound
