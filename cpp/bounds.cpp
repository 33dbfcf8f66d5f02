#include "bounds.hpp"

#include <map>

#include "fisher.hpp"
#include "sweep.hpp"

namespace spinbound {
namespace {

bool in_range(double value) { return value > kTiny && value < kHuge; }

template <class Column>
bool is_reliable(const StripMatrix<Column>& matrix) {
  bool reliable = true;
  for (Index i = 0; i < matrix.size(); ++i) {
    const double diagonal = matrix.diagonal(i);
    reliable &= in_range(diagonal) & (matrix.variance(i) * diagonal < kMaxInflation);
  }
  return reliable;
}

// A column's two parameters have the variance of its complex coefficient, each in its own unit.
bool analytic_bound(const Problem& problem, const double* theta, double noise, Workspace& work) {
  const Experiment& experiment = problem.experiments.front();
  work.lines.gather(experiment, theta);
  assemble_gram(experiment, work);
  work.gram.invert();
  bool reliable = is_reliable(work.gram);

  const std::size_t slots = experiment.slots.size();
  const Pack inverse_sigma = 1 / (experiment.sigma * noise);
  for (Index block = 0; block < work.lines.blocks; ++block) {
    const Index lanes = std::min<Index>(kLanes, work.lines.components - block * kLanes);
    for (std::size_t q = 0; q < slots; ++q) {
      const Slot& slot = experiment.slots[q];
      const CPack coefficient = work.lines.coefficients[block * slots + q] * inverse_sigma;
      const Pack variance =
          Pack::load(&work.gram.variance((block * experiment.columns + slot.column) * kLanes)) /
          dot(coefficient, coefficient).re;
      const Pack std = sqrt(variance);
      for (Index lane = 0; lane < lanes; ++lane) {
        reliable &= in_range(variance[lane]);
        work.free_std[slot.free[block * kLanes + lane]] = std[lane];
      }
    }
  }
  return reliable;
}

bool general_bound(const Problem& problem, const double* theta, double noise, Workspace& work) {
  assemble_fisher(problem, theta, noise, work);
  for (Index i = 0; i < problem.unknowns(); ++i) {
    work.fisher.real(problem.position[i], problem.position[i]) += problem.prior_weight[i];
  }
  work.fisher.invert();
  bool reliable = is_reliable(work.fisher);
  for (Index i = 0; i < problem.unknowns(); ++i) {
    const double variance = work.fisher.variance(problem.position[i]);
    reliable &= variance * work.untied[problem.position[i]] < kMaxInflation;
    work.free_std[i] = std::sqrt(variance);
  }
  return reliable;
}

// The bounds of the parameters that follow several free ones, from the factor in work.fisher. The
// later layers hold few different ones, and each takes one column of the covariance.
void add_layers(const Problem& problem, Workspace& work, double* std) {
  std::map<int, std::vector<double>> columns;
  const auto covariance = [&](int i, int link) {
    std::vector<double>& column = columns[link];
    if (column.empty()) {
      column.assign(work.fisher.size(), 0.0);
      column[problem.position[link]] = 1;
      work.fisher.solve(column.data());
    }
    return column[problem.position[i]];
  };
  for (Index i = 0; i < problem.parameters(); ++i) {
    double added = 0;
    for (Index b = 1; b < problem.free.rows(); ++b) {
      for (Index a = 0; a <= b && problem.free(b, i) != kNone; ++a) {
        if (problem.free(a, i) == kNone) continue;
        added += (a == b ? 1 : 2) * problem.slope(a, i) * problem.slope(b, i) *
                 covariance(problem.free(a, i), problem.free(b, i));
      }
    }
    if (added != 0) std[i] = std::sqrt(std[i] * std[i] + added);
  }
}

bool evaluate(const Problem& problem, const double* theta, double noise, Workspace& work,
              double* std) {
  work.free_std.resize(problem.unknowns());
  const bool reliable = problem.analytic ? analytic_bound(problem, theta, noise, work)
                                         : general_bound(problem, theta, noise, work);
  for (Index i = 0; i < problem.parameters(); ++i) {
    const int free = problem.free(0, i);
    std[i] = free == kNone ? 0.0 : std::abs(problem.slope(0, i)) * work.free_std[free];
  }
  if (reliable && problem.free.rows() > 1) add_layers(problem, work, std);
  return reliable;
}

}  // namespace

bool bound(const Problem& problem, const double* theta, double* std) {
  Workspace& work = Workspace::of_this_thread();
  const bool reliable = evaluate(problem, theta, 1.0, work, std);
  work.trim();
  return reliable;
}

void bound_batch(const Problem& problem, Index count, const double* thetas, const double* noise,
                 double* stds, bool* reliable) {
  constexpr Index kTasks = 32;
  if (bound_sweep(problem, count, thetas, noise, stds, reliable)) return;
  const Index size = problem.parameters(), run = ceil_div(count, kTasks);
  const double unknowns = problem.unknowns() + 20.0;
  parallel_for(std::min(count, kTasks), count * unknowns * unknowns * unknowns, [&](Index task) {
    Workspace& work = Workspace::of_this_thread();
    for (Index row = task * run; row < std::min(count, (task + 1) * run); ++row) {
      reliable[row] = evaluate(problem, thetas + row * size, noise[row], work, stds + row * size);
    }
    work.trim();
  });
}

}  // namespace spinbound
