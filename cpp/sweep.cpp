#include "sweep.hpp"

#include <algorithm>

#include "bounds.hpp"
#include "fisher.hpp"

namespace spinbound {
namespace {

constexpr Index kMaxMovingRows = 48;  // beyond this their lanes outgrow the caches

// What changes over a batch.
struct Changes {
  Changes(const Problem& problem, Index count, const double* thetas) {
    const Experiment& experiment = problem.experiments.front();
    const Eigen::Map<const Table<double>> sets(thetas, count, problem.parameters());
    Eigen::RowVectorXd spread = Eigen::RowVectorXd::Zero(sets.cols());
    for (Index row = 1; row < count; ++row) spread += (sets.row(row) - sets.row(0)).cwiseAbs();
    for (int k = 0; k < experiment.components(); ++k) {
      const auto varies = [&](const std::vector<int>& source) {
        return source[k] != kNone && spread[source[k]] != 0;
      };
      bool moves = varies(experiment.amplitude) || varies(experiment.phase);
      for (std::size_t s = 0; s < experiment.axes.size(); ++s) {
        for (const Term& term : experiment.axes[s].terms) {
          if (varies(term.source)) moves = true, axes |= AxisSet{1} << s;
        }
      }
      (moves ? moving : staying).push_back(k);
    }
  }

  std::vector<int> staying, moving;  // components
  AxisSet axes = 0;
};

// An experiment of the `picked` components; the i-th reads its parameters offsets[i] further on.
Experiment pick(const Experiment& whole, const std::vector<int>& picked,
                const std::vector<int>& offsets) {
  Experiment experiment = whole.pick(picked);
  const auto shift = [&](std::vector<int>& source) {
    for (std::size_t i = 0; i < source.size(); ++i)
      source[i] += source[i] == kNone ? 0 : offsets[i];
  };
  shift(experiment.amplitude), shift(experiment.phase);
  for (Term& term : experiment.terms) shift(term.source);
  return experiment;
}

// A substitution through a triangular matrix: x[c] = (x[c] - Σ_{k<c} entry(c, k)·x[k])·scale[c].
struct Triangle {
  std::vector<Complex> entries;  // row by row
  std::vector<double> scales;

  // For `rows` systems side by side, whose unknowns are `stride` apart.
  void solve(CPack* x, Index rows, Index stride) const {
    using Solver = void (Triangle::*)(CPack*, Index) const;
    constexpr Solver kSolvers[] = {&Triangle::solve<1>, &Triangle::solve<2>, &Triangle::solve<3>,
                                   &Triangle::solve<4>, &Triangle::solve<5>, &Triangle::solve<6>};
    for (Index i = 0; i < rows; i += 6) {
      (this->*kSolvers[std::min<Index>(rows - i, 6) - 1])(x + i, stride);
    }
  }

  template <int kRows>
  void solve(CPack* x, Index stride) const {
    const Complex* entry = entries.data();
    const auto size = static_cast<Index>(scales.size());
    for (Index c = 0; c < size; ++c) {
      CPack sum[kRows];
      for (int i = 0; i < kRows; ++i) sum[i] = x[c * stride + i];
      for (Index k = 0; k < c; ++k) {
        const CPack factor = splat(*entry++);
        for (int i = 0; i < kRows; ++i)
          sum[i] = subtract_product(sum[i], factor, x[k * stride + i]);
      }
      const Pack scale = scales[c];
      for (int i = 0; i < kRows; ++i) x[c * stride + i] = sum[i] * scale;
    }
  }
};

// The components that stay, factored as L·L^H. Rows are in the order of assemble_gram, unpadded.
struct StayingPart {
  StayingPart(const Experiment& experiment, const double* theta) {
    Workspace& work = Workspace::of_this_thread();
    work.lines.gather(experiment, theta);
    assemble_gram(experiment, work);
    work.gram.invert();
    std::vector<Index> padded;
    rows.resize(experiment.components(), experiment.columns);
    for (Index i = 0; i < work.gram.size(); ++i) {
      const Index k = i / kLanes / experiment.columns * kLanes + i % kLanes;
      if (k >= experiment.components()) continue;
      rows(k, i / kLanes % experiment.columns) = size++;
      padded.push_back(i);
      diagonal.push_back(work.gram.diagonal(i));
      variance.push_back(work.gram.variance(i));
    }
    const auto factor = [&](Index i, Index j) {
      const ComplexColumn& column = work.gram.strip(padded[i] / kLanes)[padded[j]];
      return Complex(column.a[padded[i] % kLanes], column.b[padded[i] % kLanes]);
    };
    for (Index c = 0, last = size - 1; c < size; ++c) {
      for (Index k = 0; k < c; ++k) {
        forward.entries.push_back(std::conj(factor(c, k)));
        backward.entries.push_back(factor(last - k, last - c));
      }
      forward.scales.push_back(1 / factor(c, c).real());
      backward.scales.push_back(1 / factor(last - c, last - c).real());
    }
    work.trim();
  }

  Index size = 0;
  Table<Index> rows;           // (components, columns)
  Triangle forward, backward;  // x·L^-H, and x·L^-1 from the last unknown to the first
  std::vector<double> diagonal, variance;
};

// One thread's work on kLanes parameter sets at a time. The experiment has the staying components,
// padded to whole blocks, and then a block for each moving one, with a lane per set.
class Sweeper {
 public:
  Sweeper(const Problem& problem, const Experiment& experiment, const StayingPart& staying,
          const Changes& changes)
      : problem_(problem),
        experiment_(experiment),
        staying_(staying),
        changing_(changes.axes),
        first_moving_(ceil_div(staying.rows.rows(), kLanes)),
        rows_(static_cast<Index>(changes.moving.size()) * experiment.columns),
        size_(staying.size + rows_),
        x_((size_ + rows_) * rows_),
        diagonal_(staying.diagonal.begin(), staying.diagonal.end()),
        root_(size_),
        free_std_(problem.unknowns()) {
    diagonal_.resize(size_);
  }

  // `thetas` has kLanes rows; the first `count` are wanted.
  void run(const double* thetas, Pack noise, Index count, double* stds, bool* reliable) {
    fill_rows(thetas);
    eliminate();
    const Pack doubt = find_stds(noise * experiment_.sigma);
    const Index size = problem_.parameters();
    for (Index i = 0; i < size; ++i) {
      const int free = problem_.free(0, i);
      const Pack std = free == kNone ? Pack(0.0) : free_std_[free] * std::abs(problem_.slope(0, i));
      for (Index lane = 0; lane < count; ++lane) stds[lane * size + i] = std[lane];
    }
    for (Index lane = 0; lane < count; ++lane) reliable[lane] = doubt[lane] == 0;
  }

 private:
  // Row i of the moving ones: against the staying rows, then against the moving rows, then a row of
  // the identity. A local copy keeps its fields in registers, since vector stores may alias
  // members.
  struct Rows {
    CPack* data;
    Index count;
    SPINBOUND_INLINE CPack& operator()(Index i, Index c) const { return data[c * count + i]; }
  };

  void fill_rows(const double* thetas) {
    const bool fresh = tiles_.empty();
    const Index first = fresh ? 0 : first_moving_;
    const AxisSet axes = fresh ? kAllAxes : changing_;
    lines_.gather(experiment_, thetas, first);
    pairs_.prepare(experiment_, lines_, first, axes);
    tiles_.resize((lines_.blocks - first_moving_) * lines_.blocks * kLanes / kTile);

    const Rows x{x_.data(), rows_};
    const Index staying = staying_.rows.rows();
    const int columns = experiment_.columns;
    TileSums* sums = tiles_.data();
    for (Index block = first_moving_; block < lines_.blocks; ++block) {
      for (Index p = 0; p < (block + 1) * kLanes; p += kTile, ++sums) {
        pairs_.compute(block, p, *sums, axes);
        const Index other = p / kLanes - first_moving_;
        for (int a = 0; a < columns; ++a) {
          const Index i = (block - first_moving_) * columns + a;
          for (int b = 0; b < columns; ++b) {
            CPack products[kTile];
            column_products(experiment_, *sums, a, b, products);
            if (other >= 0) {  // two moving components meet only in the same set
              CPack& entry = x(i, staying_.size + other * columns + b);
              for (Index j = 0, lane = p % kLanes; j < kTile; ++j, ++lane) {
                entry.re[lane] = products[j].re[lane], entry.im[lane] = products[j].im[lane];
              }
            } else {  // a block's rows of one column are consecutive
              CPack* out = &x(i, staying_.rows(std::min(p, staying - 1), b));
              for (Index j = 0; j < kTile; ++j) {
                if (p + j < staying) out[j * x.count] = products[j];
              }
            }
          }
        }
      }
    }
  }

  // Completes the Cholesky factor, and turns x into the moving rows of its inverse.
  void eliminate() {
    const Rows x{x_.data(), rows_};
    const Index staying = staying_.size, rows = rows_, size = size_;
    staying_.forward.solve(x.data, rows, rows);
    for (Index i = 0; i < rows; ++i) {
      diagonal_[staying + i] = x(i, staying + i).re;
      for (Index j = 0; j <= i; ++j) {
        Pack sums[4] = {0.0, 0.0, 0.0, 0.0};  // separate chains of additions hide their latency
        for (Index k = 0; k < staying + j; ++k) {
          const CPack a = x(j, k), b = x(i, k);
          sums[0] += a.re * b.re, sums[1] += a.im * b.im;
          sums[2] += a.re * b.im, sums[3] += a.im * b.re;
        }
        CPack& entry = x(i, staying + j);
        const CPack rest{entry.re - (sums[0] + sums[1]), entry.im - (sums[2] - sums[3])};
        // The diagonal is kept as its reciprocal.
        entry = j < i ? rest * x(j, staying + j).re : CPack{1.0 / sqrt(rest.re), 0.0};
      }
    }
    for (Index i = 0; i < rows; ++i) {  // divide both ends by the moving rows' own factor
      for (Index c = 0; c < rows; ++c) x(i, size + c) = {i == c ? 1.0 : 0.0, 0.0};
      const auto on_both_ends = [&](Index last, auto&& update) {
        for (Index c = 0; c < staying; ++c) update(c);
        for (Index c = size; c <= size + last; ++c) update(c);
      };
      for (Index j = 0; j < i; ++j) {
        const CPack factor = x(i, staying + j);
        on_both_ends(j, [&](Index c) { x(i, c) = subtract_product(x(i, c), factor, x(j, c)); });
      }
      const Pack scale = x(i, staying + i).re;
      on_both_ends(i, [&](Index c) { x(i, c) = x(i, c) * scale; });
    }
    staying_.backward.solve(&x(0, staying - 1), rows, -rows);
  }

  // Fills free_std_. Returns zero in the lanes that can be trusted.
  Pack find_stds(Pack sigma) {
    // Each of a variance's two factors gets half of the range.
    const Pack low = std::sqrt(kTiny), high = std::sqrt(kHuge);
    const Rows x{x_.data(), rows_};
    const Index staying = staying_.size, components = staying_.rows.rows();
    Pack *roots = root_.data(), *stds = free_std_.data(), doubt = 0.0;
    for (Index c = 0; c < staying + x.count; ++c) {
      const CPack* column = &x(0, c < staying ? c : c + x.count);
      Pack re = c < staying ? staying_.variance[c] : 0.0, im = 0.0;
      for (Index i = 0; i < x.count; ++i) {
        re += column[i].re * column[i].re, im += column[i].im * column[i].im;
      }
      const Pack variance = re + im, diagonal = diagonal_[c], scaled = variance * sigma * sigma;
      doubt += outside(diagonal, kTiny, kHuge) + outside(scaled, low, high) +
               outside(variance * diagonal, 0.0, kMaxInflation);
      roots[c] = sqrt(scaled);
    }

    const CPack* coefficient = lines_.coefficients.data();
    for (Index block = 0, first = 0; block < lines_.blocks; ++block, first += kLanes) {
      for (const Slot& slot : experiment_.slots) {
        const Pack square = dot(*coefficient, *coefficient).re, scale = 1.0 / sqrt(square);
        const int* free = &slot.free[first];
        ++coefficient;
        if (block >= first_moving_) {
          const Index row = (block - first_moving_) * experiment_.columns + slot.column;
          stds[*free] = roots[staying + row] * scale;
          doubt += outside(square, low, high);
        } else {
          const Pack* root = roots + staying_.rows(first, slot.column);
          const Index lanes = std::min<Index>(kLanes, components - first);
          for (Index lane = 0; lane < lanes; ++lane) stds[free[lane]] = root[lane] * scale[lane];
          doubt += outside(square, low, high).sum();
        }
      }
    }
    return doubt;
  }

  const Problem& problem_;
  const Experiment& experiment_;
  const StayingPart& staying_;
  AxisSet changing_;
  Index first_moving_, rows_, size_;  // a block; the moving rows; all rows
  Lines lines_;
  PairSums pairs_;
  std::vector<TileSums> tiles_;  // kept, since the sums on axes that do not change still hold
  std::vector<CPack> x_;
  std::vector<Pack> diagonal_, root_, free_std_;
};

}  // namespace

bool bound_sweep(const Problem& problem, Index count, const double* thetas, const double* noise,
                 double* stds, bool* reliable) {
  if (!problem.analytic || count < kLanes) return false;
  const Experiment& whole = problem.experiments.front();
  Changes changes(problem, count, thetas);
  if (changes.moving.empty()) {  // only the noise changes
    changes.moving.push_back(changes.staying.back());
    changes.staying.pop_back();
  }
  const Index size = problem.parameters(), moving = static_cast<Index>(changes.moving.size());
  if (2 * moving > whole.components() || moving * whole.columns > kMaxMovingRows) return false;

  std::vector<int> picked = changes.staying, offsets(picked.size(), 0);
  const StayingPart staying(pick(whole, picked, offsets), thetas);
  picked.resize(ceil_div(static_cast<Index>(picked.size()), kLanes) * kLanes, picked.front());
  offsets.resize(picked.size(), 0);
  for (int k : changes.moving) {
    for (int lane = 0; lane < kLanes; ++lane) {
      picked.push_back(k);
      offsets.push_back(lane * static_cast<int>(size));
    }
  }
  const Experiment experiment = pick(whole, picked, offsets);

  const Index groups = ceil_div(count, kLanes), tasks = std::min<Index>(groups, 16);
  const double rows = staying.size + 20.0;
  parallel_for(tasks, 8 * rows * rows * moving * whole.columns * count, [&](Index task) {
    Sweeper sweeper(problem, experiment, staying, changes);
    for (Index group = groups * task / tasks; group < groups * (task + 1) / tasks; ++group) {
      const Index row = group * kLanes, wanted = std::min<Index>(kLanes, count - row);
      Pack scale = 1.0;
      for (Index lane = 0; lane < wanted; ++lane) scale[lane] = noise[row + lane];
      const double* sets = thetas + row * size;
      std::vector<double> filled;  // the last group repeats its sets to fill the lanes
      for (Index i = 0; wanted < kLanes && i < kLanes * size; ++i) {
        filled.push_back(sets[i % (wanted * size)]);
      }
      sweeper.run(filled.empty() ? sets : filled.data(), scale, wanted, stds + row * size,
                  reliable + row);
    }
  });
  return true;
}

}  // namespace spinbound
