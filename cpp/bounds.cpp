#include "bounds.hpp"

#include <map>
#include <utility>

#include "fisher.hpp"
#include "precise.hpp"
#include "sweep.hpp"

namespace spinbound {
namespace {

// A row with a smaller pivot is inflated beyond the limit, whatever follows it.
constexpr double kLeastPivot = 1 / kMaxInflation;

template <class Column>
bool is_reliable(const StripMatrix<Column>& matrix) {
  bool reliable = true;
  for (Index i = 0; i < matrix.size(); ++i) {
    const double diagonal = matrix.diagonal(i), inflation = matrix.variance(i) * diagonal;
    reliable &= in_range(diagonal) & (inflation > 0) & (inflation < kMaxInflation);
  }
  return reliable;
}

// What differs from a plain bound.
struct Options {
  bool sorted = false;         // whether the problem is from sorted_by_frequency
  std::vector<int> held = {};  // free parameters to leave out
};

// A column's two parameters have the variance of its complex coefficient, each in its own unit.
bool analytic_bound(const Problem& problem, const double* theta, double noise, Workspace& work,
                    const Options& options) {
  const Experiment& experiment = problem.experiments.front();
  work.lines.gather(experiment, theta);
  assemble_gram(experiment, work);
  for (int i : options.held) {
    for (const Slot& slot : experiment.slots) {
      const Index k = std::find(slot.free.begin(), slot.free.end(), i) - slot.free.begin();
      if (k == experiment.components()) continue;
      work.gram.leave_out((k / kLanes * experiment.columns + slot.column) * kLanes + k % kLanes);
    }
  }
  work.gram.invert(kLeastPivot);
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

bool general_bound(const Problem& problem, const double* theta, double noise, Workspace& work,
                   const Options& options = {}) {
  assemble_fisher(problem, theta, noise, work);
  for (Index i = 0; i < problem.unknowns(); ++i) {
    work.fisher.real(problem.position[i], problem.position[i]) += problem.prior_weight[i];
  }
  for (int i : options.held) work.fisher.leave_out(problem.position[i]);
  if (!options.sorted) {
    work.fisher.invert(kLeastPivot);
  } else if (!work.far_field.invert(work.fisher, problem.experiments[0].reach, kLeastPivot)) {
    return general_bound(problem, theta, noise, work);
  }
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
              double* std, const Options& options = {}) {
  work.free_std.resize(problem.unknowns());
  const bool reliable = problem.analytic ? analytic_bound(problem, theta, noise, work, options)
                                         : general_bound(problem, theta, noise, work, options);
  for (Index i = 0; i < problem.parameters(); ++i) {
    const int free = problem.free(0, i);
    std[i] = free == kNone ? 0.0 : std::abs(problem.slope(0, i)) * work.free_std[free];
  }
  if (reliable && problem.free.rows() > 1) add_layers(problem, work, std);
  return reliable;
}

void write_real_root(const Problem& problem, const Workspace& work, Root out) {
  constexpr Index kRows = RealColumn::kRows;
  const Index size = problem.unknowns();
  std::vector<Index> parameter(size);
  for (Index i = 0; i < size; ++i) parameter[problem.position[i]] = i;
  parallel_for(ceil_div(size, kRows), 10.0 * size * size, [&](Index s) {
    const RealColumn* strip = work.fisher.inverse_strip(s);
    for (Index row = s * kRows; row < std::min(size, (s + 1) * kRows); ++row) {
      double* to = out.rows + parameter[row] * size;
      std::fill_n(to, row, 0.0);
      for (Index c = row; c < size; ++c) to[c] = strip[c].total(row % kRows);
      out.squares[parameter[row]] = std::max(work.fisher.diagonal(row), work.untied[row]);
    }
  });
}

// A parameter is the real part of its column's complex coefficient over its own coefficient.
// Returns false if one of those is out of range, since the parameter then does not act.
bool write_complex_root(const Problem& problem, double noise, const Workspace& work, Root out) {
  const Experiment& experiment = problem.experiments.front();
  const Index size = problem.unknowns(), count = experiment.components();
  const auto slots = static_cast<Index>(experiment.slots.size());
  const auto strip_of = [&](Index k, const Slot& slot) {
    return k / kLanes * experiment.columns + slot.column;
  };
  const auto coefficient = [&](Index k, Index q) {
    return work.lines.coefficients[k / kLanes * slots + q][k % kLanes] / (experiment.sigma * noise);
  };
  std::vector<Index> used;  // the rows that are no padding
  for (Index i = 0; i < work.gram.size(); ++i) {
    if (i / kLanes / experiment.columns * kLanes + i % kLanes < count) used.push_back(i);
  }
  for (Index k = 0; k < count; ++k) {
    for (Index q = 0; q < slots; ++q) {
      const Slot& slot = experiment.slots[q];
      const double diagonal = work.gram.diagonal(strip_of(k, slot) * kLanes + k % kLanes);
      const double square = out.squares[slot.free[k]] = std::norm(coefficient(k, q)) * diagonal;
      if (!in_range(diagonal) || !in_range(square)) return false;
    }
  }
  parallel_for(count, 10.0 * size * size, [&](Index k) {
    for (Index q = 0; q < slots; ++q) {
      const Index s = strip_of(k, experiment.slots[q]), lane = k % kLanes;
      const ComplexColumn* strip = work.gram.inverse_strip(s);
      const Complex by = 1.0 / coefficient(k, q);
      double* to = out.rows + experiment.slots[q].free[k] * size;
      for (Index c : used) {
        const bool zero = c < s * kLanes;
        const double re = zero ? 0 : strip[c].a[lane], im = zero ? 0 : strip[c].b[lane];
        *to++ = re * by.real() - im * by.imag();
        *to++ = re * by.imag() + im * by.real();
      }
    }
  });
  return true;
}

// From the factor that `evaluate` has left.
void write_root(const Problem& problem, const double* theta, double noise, Workspace& work,
                Root out, const Options& options = {}) {
  if (problem.analytic) {
    if (write_complex_root(problem, noise, work, out)) return;
    general_bound(problem, theta, noise, work, options);
  }
  write_real_root(problem, work, out);
}

}  // namespace

bool bound(const Problem& problem, const double* theta, double* std,
           const std::function<Root()>& failed) {
  const Workspace::Lease work;
  const std::optional<Problem> sorted = sorted_by_frequency(problem, theta);
  const Problem& used = sorted ? *sorted : problem;
  if (evaluate(used, theta, 1.0, *work, std, {sorted.has_value()})) return true;
  if (!failed) return precise_bound(problem, theta, 1.0, std);
  write_root(used, theta, 1.0, *work, failed());
  return false;
}

void covariance_root(const Problem& problem, const double* theta, double noise,
                     const std::vector<int>& held, Root out) {
  const Options options{false, held};
  const Workspace::Lease work;
  std::vector<double> std(problem.parameters());
  evaluate(problem, theta, noise, *work, std.data(), options);
  write_root(problem, theta, noise, *work, out, options);
}

void bound_batch(const Problem& problem, const Sets& sets, double* stds, bool* reliable) {
  const auto each_left = [&](double cost, auto&& find) {
    std::vector<Index> rows;
    for (Index row = 0; row < sets.count; ++row) {
      if (!reliable[row]) rows.push_back(row);
    }
    const Index count = static_cast<Index>(rows.size()), tasks = std::min<Index>(count, 32);
    const double unknowns = problem.unknowns() + 20.0;
    parallel_for(tasks, cost * count * unknowns * unknowns * unknowns, [&](Index task) {
      const Workspace::Lease work;
      std::vector<double> theta(sets.theta, sets.theta + problem.parameters());
      for (Index i = count * task / tasks; i < count * (task + 1) / tasks; ++i) {
        checkpoint();
        sets.apply(rows[i], theta.data());
        double* std = stds + rows[i] * problem.parameters();
        reliable[rows[i]] = find(theta.data(), sets.noise[rows[i]], *work, std);
      }
    });
  };
  if (!bound_sweep(problem, sets, stds, reliable)) {
    std::fill_n(reliable, sets.count, false);
    each_left(1, [&](const double* theta, double noise, Workspace& work, double* std) {
      return evaluate(problem, theta, noise, work, std);
    });
  }
  each_left(20, [&](const double* theta, double noise, Workspace&, double* std) {
    return precise_bound(problem, theta, noise, std);
  });
}

void bound_resampled(const Problem& problem, const Sets& sets, const Resampling* axes, double* stds,
                     bool* reliable) {
  const Index count = sets.count;
  const std::vector<Axis>& whole = problem.experiments.front().axes;
  const auto width = static_cast<Index>(whole.size());
  const auto same = [](const Resampling& a, const Resampling& b) {
    return a.points == b.points && a.origin == b.origin && a.stretch == b.stretch;
  };
  std::vector<Index> starts;  // of the runs of rows that have the same axes
  for (Index row = 0; row < count; ++row) {
    const Resampling* own = axes + row * width;
    if (row == 0 || !std::equal(own, own + width, own - width, same)) starts.push_back(row);
  }
  const auto runs = static_cast<Index>(starts.size());
  starts.push_back(count);

  // A few runs are better threaded one by one.
  const Index size = problem.parameters(), tasks = runs < 8 ? 1 : std::min<Index>(runs, 16);
  const double unknowns = problem.unknowns() + 40.0;
  parallel_for(tasks, count * unknowns * unknowns * unknowns, [&](Index task) {
    Problem changed = problem;
    std::vector<Resampling> now;
    for (Index s = 0; s < width; ++s) now.push_back({double(whole[s].points()), 0.0, 1.0});
    for (Index run = runs * task / tasks; run < runs * (task + 1) / tasks; ++run) {
      const Index row = starts[run];
      for (Index s = 0; s < width; ++s) {
        const Resampling& wanted = axes[row * width + s];
        if (same(std::exchange(now[s], wanted), wanted)) continue;
        changed.experiments.front().axes[s].resample(whole[s], static_cast<Index>(wanted.points),
                                                     wanted.origin, wanted.stretch);
      }
      bound_batch(changed, sets.slice(row, starts[run + 1] - row), stds + row * size,
                  reliable + row);
    }
  });
}

}  // namespace spinbound
