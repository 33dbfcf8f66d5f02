#include "precise.hpp"

#include "bounds.hpp"
#include "parallel.hpp"
#include "residual.hpp"
#include "wide.hpp"

namespace spinbound {
namespace {

// A singular value of 1e-9 in J leaves seven digits, as kMaxInflation does in the Fisher matrix.
constexpr double kMaxPreciseInflation = 1e18;
// Beyond these it is quicker to keep the factor in doubles, and to apply J to a few directions.
constexpr Index kMostUnknowns = 1000, kMostTableValues = 1 << 21;

// A symmetric matrix's lower triangle, with kLanes rows in each entry.
class WideMatrix {
 public:
  explicit WideMatrix(Index size)
      : size_(size), strips_(ceil_div(size, kLanes)), entries_(strips_ * size, Wide{0.0, 0.0}) {}

  Wide* strip(Index s) { return entries_.data() + s * size_; }
  double rounded(Index i, Index j) { return strip(i / kLanes)[j].high[i % kLanes]; }
  Wide at(Index i, Index j) { return strip(i / kLanes)[j].splat(i % kLanes); }

  // Adds one lane of `value` to an entry.
  void add(Index i, Index j, const Wide& value, Index lane) {
    const Wide sum = at(i, j) + value.splat(lane);
    Wide& entry = strip(i / kLanes)[j];
    entry.high[i % kLanes] = sum.high[0], entry.low[i % kLanes] = sum.low[0];
  }

  // Multiplies each row and column by its scale, which must leave no diagonal entry above 1, and
  // replaces the matrix by its Cholesky factor. Returns false at a pivot that is too small.
  bool factor(const std::vector<double>& scales) {
    std::vector<Wide> row(size_);
    for (Index c = 0; c < size_; ++c) {
      if (c % 64 == 63) checkpoint();
      for (Index k = 0; k < c; ++k) row[k] = at(c, k);
      Wide root{0.0, 0.0};
      for (Index s = c / kLanes; s < strips_; ++s) {
        Wide* own = strip(s);
        BoundedSum taken(1.0);
        for (Index k = 0; k < c; ++k) taken.add(own[k], row[k]);
        const Pack scale = Pack::load(&scales[s * kLanes]) * scales[c];
        const Wide rest = Wide{own[c].high * scale, own[c].low * scale} + -taken.total();
        if (s == c / kLanes) {
          if (!(rest.high[c % kLanes] > 0.1 / kMaxPreciseInflation)) return false;
          root = inverse_root(rest.splat(c % kLanes));
        }
        own[c] = rest * root;
      }
    }
    return true;
  }

 private:
  Index size_, strips_;
  std::vector<Wide> entries_;
};

// One axis's inner products of each variant of a block with each variant of a component.
class InnerProducts {
 public:
  InnerProducts(const Tables& tables, int variants)
      : tables_(tables), variants_(variants), products_(variants * variants) {
    for (int v = 0; v < variants; ++v) {
      for (Index block = 0; block < tables.blocks; ++block) {
        Pack squares = 0.0;
        const CPack* values = tables.at(v, block);
        for (Index m = 0; m < tables.length; ++m) squares += dot(values[m], values[m]).re;
        lengths_.push_back(sqrt(squares));
      }
    }
  }

  void compute(Index block, Index p) {
    for (int u = 0; u < variants_; ++u) {
      for (int v = 0; v < variants_; ++v) products_[u * variants_ + v] = product(u, block, v, p);
    }
  }
  const CWide& operator()(int u, int v) const { return products_[u * variants_ + v]; }

 private:
  CWide product(int u, Index block, int v, Index p) const {
    const Index blocks = tables_.blocks, lane = p % kLanes;
    const Pack limit =
        rounded_product(lengths_[u * blocks + block], lengths_[v * blocks + p / kLanes][lane]);
    const CPack *left = tables_.at(u, block), *right = tables_.at(v, p / kLanes);
    CWide total = widened({0.0, 0.0});
    constexpr Index kPiece = 512;  // points, over which the low parts' own rounding builds up
    for (Index first = 0; first < tables_.length; first += kPiece) {
      BoundedSum rr(limit), ii(limit), ri(limit), ir(limit);
      for (Index m = first, end = std::min(first + kPiece, tables_.length); m < end; ++m) {
        const CPack a = left[m], b = right[m].splat(lane);
        rr.add(a.re, b.re), ii.add(a.im, b.im), ri.add(a.re, b.im), ir.add(a.im, b.re);
      }
      total = {total.re + rr.total() + ii.total(), total.im + ri.total() + -ir.total()};
    }
    return total;
  }

  const Tables& tables_;
  int variants_;
  std::vector<Pack> lengths_;  // (variants, blocks)
  std::vector<CWide> products_;
};

// Adds one experiment's information, and its part of Workspace::untied.
void add_experiment(const Experiment& experiment, const double* theta, double noise,
                    WideMatrix& fisher, std::vector<double>& untied) {
  Columns columns;
  columns.fill(experiment, theta, Stage::kWhitened, true);
  columns.lines.scale_coefficients(1 / (experiment.sigma * noise));
  std::vector<InnerProducts> axes;
  for (const Tables& tables : columns.axes) {
    axes.emplace_back(tables, static_cast<int>(experiment.axes[axes.size()].variants.size()));
  }
  const auto slots = static_cast<Index>(experiment.slots.size());
  const CPack* coefficients = columns.lines.coefficients.data();

  // Within a block each pair of components is met in both orders, and one of them is kept.
  const auto add_entries = [&](Index block, Index p, int q, int r, const Wide& entries) {
    const int j = experiment.slots[r].free[p];
    const Index end = std::min(experiment.components(), (block + 1) * kLanes);
    for (Index k = block * kLanes; k < end && j != kNone; ++k) {
      const int i = experiment.slots[q].free[k];
      if (i == kNone || (p / kLanes == block && i < j)) continue;
      fisher.add(std::max(i, j), std::min(i, j), entries, k % kLanes);
      if (i == j && p / kLanes != block) fisher.add(i, i, entries, k % kLanes);
      if (k == p && q == r) untied[i] += entries.high[k % kLanes];
    }
  };
  for (Index block = 0; block < experiment.blocks(); ++block) {
    for (Index p = 0; p < std::min(experiment.components(), (block + 1) * kLanes); ++p) {
      checkpoint();
      for (InnerProducts& axis : axes) axis.compute(block, p);
      for (int a = 0; a < experiment.columns * experiment.columns; ++a) {
        const int left = a / experiment.columns, right = a % experiment.columns;
        CWide product = widened({1.0, 0.0});
        for (std::size_t s = 0; s < axes.size(); ++s) {
          product = product * axes[s](experiment.variant(left, s), experiment.variant(right, s));
        }
        for (int q : experiment.column_slots[left]) {
          const CPack own = coefficients[block * slots + q];
          const CWide turned = widened({own.re, -own.im}) * product;
          for (int r : experiment.column_slots[right]) {
            const CPack theirs = coefficients[p / kLanes * slots + r].splat(p % kLanes);
            add_entries(block, p, q, r, (turned * widened(theirs)).re);
          }
        }
      }
    }
  }
}

// The rows of R, (size, size), for which the factored matrix's inverse is R·Rᵀ.
std::vector<double> inverse_rows(WideMatrix& factor, Index size) {
  std::vector<double> rows(size * size, 0.0), columns(size * size);
  for (Index i = 0; i < size; ++i) {
    for (Index j = 0; j <= i; ++j) columns[j * size + i] = factor.rounded(i, j);
  }
  for (Index i = 0; i < size; ++i) {
    double* x = &rows[i * size];
    x[i] = 1;
    for (Index j = i; j < size; ++j) {
      const double* column = &columns[j * size];
      const double value = x[j] /= column[j];
      Index k = j + 1;
      for (; k + kLanes <= size; k += kLanes) {
        (Pack::load(x + k) - Pack::load(column + k) * value).store(x + k);
      }
      for (; k < size; ++k) x[k] -= column[k] * value;
    }
  }
  return rows;
}

bool is_small(const Problem& problem) {
  Index values = 0;
  for (const Experiment& experiment : problem.experiments) {
    for (const Axis& axis : experiment.axes) {
      values += axis.rows() * static_cast<Index>(axis.variants.size()) * experiment.blocks();
    }
  }
  return problem.unknowns() <= kMostUnknowns && values * kLanes <= kMostTableValues;
}

}  // namespace

bool precise_bound(const Problem& problem, const double* theta, double noise, double* std) {
  if (!is_small(problem)) return false;
  const Index size = problem.unknowns();
  WideMatrix fisher(size);
  std::vector<double> squares(size, 0.0), scales(size + kLanes, 0.0);
  for (const Experiment& experiment : problem.experiments) {
    if (!experiment.slots.empty()) add_experiment(experiment, theta, noise, fisher, squares);
  }
  for (Index i = 0; i < size; ++i) {
    fisher.add(i, i, {problem.prior_weight[i], 0.0}, 0);
    const double diagonal = fisher.rounded(i, i);  // whose low part must not underflow
    if (!(diagonal > 1e20 * kTiny && diagonal < kHuge)) return false;
    squares[i] = std::max(squares[i], diagonal);
    scales[i] = std::ldexp(0.5, -std::ilogb(std::sqrt(squares[i])));  // exact to multiply by
  }
  if (!fisher.factor(scales)) return false;

  const std::vector<double> rows = inverse_rows(fisher, size);
  std::vector<double> row(size);
  for (Index i = 0; i < problem.parameters(); ++i) {
    row.assign(size, 0.0);
    for (Index layer = 0; layer < problem.free.rows(); ++layer) {
      const int j = problem.free(layer, i);
      if (j == kNone) continue;
      double variance = 0;
      for (Index k = j; k < size; ++k) {
        const double value = rows[j * size + k] * scales[j];
        row[k] += value * problem.slope(layer, i), variance += value * value;
      }
      if (!(variance * squares[j] < kMaxPreciseInflation)) return false;
    }
    double variance = 0;
    for (double value : row) variance += value * value;
    std[i] = std::sqrt(variance);
  }
  return true;
}

}  // namespace spinbound
