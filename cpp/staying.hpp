// What the parameter sets of a batch have in common: the components that stay, factored once.
#pragma once

#include "bounds.hpp"
#include "fisher.hpp"
#include "lanes.hpp"

namespace spinbound {

// What changes over a batch.
struct Changes {
  Changes(const Problem& problem, const Sets& sets)
      : whole(problem.experiments.front()), first(sets.theta, sets.theta + problem.parameters()) {
    sets.apply(0, first.data());
    std::vector<int> column(first.size(), kNone);  // in the sets' values, if it varies
    for (Index i = 0; i < sets.width(); ++i) {
      Index row = 1;
      while (row < sets.count && sets.values[row * sets.width() + i] == sets.values[i]) ++row;
      if (row < sets.count) column[sets.entries[i]] = static_cast<int>(i);
    }
    for (int k = 0; k < whole.components(); ++k) {
      std::vector<int> own;
      const auto varies = [&](int i) {
        if (i == kNone || column[i] == kNone) return false;
        return own.push_back(column[i]), true;
      };
      coefficients |= varies(whole.amplitude[k]);
      coefficients |= varies(whole.phase[k]);
      for (std::size_t s = 0; s < whole.axes.size(); ++s) {
        int number = whole.axes[s].first_term;
        for (Term& term : whole.axes[s].terms) {
          const int i = term.source[k];
          if (varies(i)) {
            axes |= AxisSet{1} << s, find_or_add(terms, number);
            coefficients |= term.kind == Kind::kLifetime;
          }
          ++number;
          term.always_acts |= i != kNone && (column[i] != kNone || first[i] != 0);
        }
      }
      (own.empty() ? staying : moving).push_back(k);
      if (!own.empty()) varying.push_back(own);
    }
  }

  Experiment whole;                       // any part of which sums its couplings in the same way
  std::vector<double> first;              // the first set
  std::vector<int> staying, moving;       // components
  std::vector<std::vector<int>> varying;  // (moving): the columns of the values that change
  AxisSet axes = 0;
  std::vector<int> terms;     // those that change
  bool coefficients = false;  // whether any of Lines::coefficients do
};

// The matrix has a staying row for each unknown that no moving component has, and a moving row for
// each of the others. A component's `parts` are its slots, or its columns if the matrix is complex.
template <class T>
struct StayingPart {
  using Scalar = ScalarOf<T>;

  // Numbers the moving rows, which is cheap.
  StayingPart(const Problem& problem, const Changes& changes)
      : problem(problem),
        experiment(changes.whole.pick(changes.staying)),
        parts(kIsReal<T> ? static_cast<int>(experiment.slots.size()) : experiment.columns),
        moving_rows(changes.moving.size(), parts),
        row_of_free(problem.unknowns(), kNone) {
    for (Index c = 0; c < moving_rows.rows(); ++c) {
      for (int q = 0; q < parts; ++q) {
        const int i = changes.whole.slots[q].free[changes.moving[c]];
        if (kIsReal<T> && i != kNone && row_of_free[i] == kNone) row_of_free[i] = moving++;
        moving_rows(c, q) = !kIsReal<T> ? moving++ : i == kNone ? kNone : row_of_free[i];
      }
    }
  }

  // Returns false if no set can have a reliable bound.
  bool factor(const Changes& changes, double noise) {
    const double* theta = changes.first.data();
    lines.gather(experiment, theta);
    lines.scale_coefficients(unit = 1 / (experiment.sigma * noise));
    pairs.prepare(experiment, lines);
    targets.resize(experiment.components(), parts);
    const Workspace::Lease work;
    if constexpr (kIsReal<T>) {
      factor_real(changes, theta, noise, *work);
    } else if (!changes.staying.empty()) {
      factor_complex(*work);
    }
    for (Index c = 0; c < size; ++c) {
      if (!(in_range(diagonal[c]) && variance[c] * diagonal[c] < kMaxInflation)) return false;
    }
    return true;
  }

  const Problem& problem;
  Experiment experiment;
  int parts;
  Table<Index> moving_rows;        // (moving components, parts), or kNone
  std::vector<Index> row_of_free;  // in a real matrix; once factored, moving rows count from `size`
  Index size = 0, moving = 0;      // rows

  double unit = 1;  // of the coefficients
  Lines lines;
  PairSums pairs;
  // (components, parts): a staying row, or `size` plus a place in `shared`, or kNone.
  Table<Index> targets;
  std::vector<Index> shared;      // the moving rows that staying components add to
  Triangle<T> forward, backward;  // x·L^-H, and x·L^-1 from the last unknown to the first
  std::vector<double> diagonal;   // (size): of the matrix, or Workspace::untied where that is more
  std::vector<double> variance;   // (size): were the moving rows known
  // What the staying components and the priors give to the moving rows of a real matrix.
  Table<double> border;        // (shared, size)
  Table<double> corner;        // (moving, moving)
  std::vector<double> untied;  // (moving)

 private:
  template <class Entry>
  void keep_factor(Entry&& factor) {
    forward.entries.resize(size * (size - 1) / 2), backward.entries.resize(size * (size - 1) / 2);
    for (Index c = 0; c < size; ++c) forward.scales.push_back(1 / std::real(factor(c, c)));
    backward.scales.assign(forward.scales.rbegin(), forward.scales.rend());
    parallel_for(size, 20.0 * size * size, [&](Index c) {
      for (Index k = 0, at = c * (c - 1) / 2; k < c; ++k, ++at) {
        forward.entries[at] = factor(c, k);
        backward.entries[at] = Eigen::numext::conj(factor(size - 1 - k, size - 1 - c));
      }
    });
  }

  // Rows are in the order of assemble_gram, unpadded.
  void factor_complex(Workspace& work) {
    work.lines = lines;
    assemble_gram(experiment, work);
    work.gram.invert();
    std::vector<Index> padded;
    for (Index i = 0; i < work.gram.size(); ++i) {
      const Index k = i / kLanes / parts * kLanes + i % kLanes;
      if (k >= experiment.components()) continue;
      targets(k, i / kLanes % parts) = size++;
      padded.push_back(i);
      diagonal.push_back(work.gram.diagonal(i));
      variance.push_back(work.gram.variance(i));
    }
    keep_factor([&](Index i, Index j) {
      const ComplexColumn& column = work.gram.strip(padded[i] / kLanes)[padded[j]];
      return Complex(column.a[padded[i] % kLanes], column.b[padded[i] % kLanes]);
    });
  }

  void factor_real(const Changes& changes, const double* theta, double noise, Workspace& work) {
    std::vector<int> chosen;
    const Problem part =
        problem.select(changes.staying, std::vector<bool>(problem.unknowns(), false), chosen);
    if (!chosen.empty()) assemble_fisher(part, theta, noise, work);
    std::vector<Index> own, others;  // positions in that matrix
    std::vector<Index> target(problem.unknowns(), kNone);
    std::vector<double> prior;
    corner.setZero(moving, moving), untied.assign(moving, 0.0);
    for (std::size_t j = 0; j < chosen.size(); ++j) {
      const int i = chosen[j];
      if (row_of_free[i] != kNone) continue;
      target[i] = size++;
      own.push_back(part.position[j]), prior.push_back(problem.prior_weight[i]);
    }
    for (std::size_t j = 0; j < chosen.size(); ++j) {
      const int i = chosen[j];
      if (row_of_free[i] == kNone) continue;
      target[i] = size + static_cast<Index>(shared.size());
      shared.push_back(row_of_free[i]), others.push_back(part.position[j]);
      untied[row_of_free[i]] = work.untied[part.position[j]];
    }
    for (Index i = 0; i < problem.unknowns(); ++i) {
      Index& row = row_of_free[i];
      if (row != kNone) corner(row, row) = problem.prior_weight[i];
      row = row == kNone ? target[i] : size + row;
    }
    for (Index k = 0; k < targets.rows(); ++k) {
      for (int q = 0; q < parts; ++q) {
        const int i = experiment.slots[q].free[k];
        targets(k, q) = i == kNone ? kNone : target[i];
      }
    }

    const auto entry = [&](Index a, Index b) {
      return work.fisher.real(std::max(a, b), std::min(a, b));
    };
    border.resize(others.size(), size);
    for (Index a = 0; a < border.rows(); ++a) {
      for (Index c = 0; c < size; ++c) border(a, c) = entry(others[a], own[c]);
      for (Index b = 0; b < border.rows(); ++b) {
        corner(shared[a], shared[b]) += entry(others[a], others[b]);
      }
    }
    StripMatrix<RealColumn> matrix;
    matrix.assign(size, [&](Index i, Index j) { return entry(own[i], own[j]); });
    for (Index c = 0; c < size; ++c) matrix.real(c, c) += prior[c];
    matrix.invert();
    for (Index c = 0; c < size; ++c) {
      diagonal.push_back(std::max(matrix.diagonal(c), work.untied[own[c]]));
      variance.push_back(matrix.variance(c));
    }
    keep_factor([&](Index i, Index j) { return matrix.real(i, j); });
  }
};

}  // namespace spinbound
