// The data are taken as a matrix whose columns are the last axis. The signal is then one matrix
// product, and the score another. Both are made tile by tile, so that the data pass through the
// cache once and no residual is stored.
#include "residual.hpp"

#include <algorithm>

#include "parallel.hpp"

namespace spinbound {
namespace {

constexpr Index kTileRows = 32, kTileWidth = 48;  // complex numbers
constexpr int kPacks = 3;                         // vectors of the signal made together
constexpr Index kStride = kPacks * kLanes;        // doubles in those
constexpr Index kMaxTasks = 32;

// The product of a block's variants in `column`, on the first `axes` axes, at one of their rows.
CPack column_at(const Experiment& experiment, const Columns& columns, int column, Index block,
                std::size_t axes, Index row) {
  CPack product{1.0, 0.0};
  for (std::size_t s = axes; s-- > 0;) {
    const Tables& tables = columns.axes[s];
    const Index place = s > 0 ? row % tables.length : row;
    product = product * tables.at(experiment.variant(column, s), block)[place];
    if (s > 0) row /= tables.length;
  }
  return product;
}

// The signal as a real matrix product. The right factor has two rows per component, its last factor
// with its amplitude and i times that, with real and imaginary parts interleaved as in the data.
// Where the other factors are real, as hypercomplex and pseudo ones are, the first row suffices.
class SignalProduct {
 public:
  SignalProduct(const Experiment& experiment, const Columns& columns, std::vector<Pack>& storage)
      : experiment_(experiment),
        columns_(columns),
        parts_(experiment.real_rows ? 1 : 2),
        depth_(parts_ * experiment.components()) {
    const Tables& last = columns.axes.back();
    width = last.length, height = experiment.size() / experiment.axes.back().rows();
    const Index groups = ceil_div(2 * width, kStride);
    storage.resize(groups * depth_ * kPacks);
    right_ = storage.data();
    parallel_for(groups, 20.0 * depth_ * width, [&](Index group) {
      double* out = reinterpret_cast<double*>(storage.data() + group * depth_ * kPacks);
      for (Index block = 0; block < columns.lines.blocks; ++block) {
        const Index lanes = std::min<Index>(kLanes, experiment.components() - block * kLanes);
        for (Index i = 0, m = group * kStride / 2; i < kStride; i += 2, ++m) {
          const CPack value =
              m < width ? last.at(0, block)[m] * columns.lines.amplitudes[block] : CPack{0.0, 0.0};
          for (Index lane = 0; lane < lanes; ++lane) {
            double* at = out + (block * kLanes + lane) * parts_ * kStride + i;
            at[0] = value.re[lane], at[1] = value.im[lane];
            if (parts_ == 2) at[kStride] = -value.im[lane], at[kStride + 1] = value.re[lane];
          }
        }
      }
    });
  }

  Index width, height;

  // The left factor for some rows, (rows, depth).
  void fill_left(Index first, Index rows, std::vector<double>& left) const {
    left.resize(kTileRows * depth_);
    for (Index i = 0; i < rows; ++i) {
      for (Index block = 0; block < columns_.lines.blocks; ++block) {
        const CPack value =
            column_at(experiment_, columns_, 0, block, columns_.axes.size() - 1, first + i);
        const Index lanes = std::min<Index>(kLanes, experiment_.components() - block * kLanes);
        for (Index lane = 0; lane < lanes; ++lane) {
          double* at = &left[i * depth_ + (block * kLanes + lane) * parts_];
          at[0] = value.re[lane];
          if (parts_ == 2) at[1] = value.im[lane];
        }
      }
    }
  }

  // The signal at `count` columns from `first`, into a tile whose rows are kTileWidth apart.
  void fill_tile(const double* left, Index rows, Index first, Index count, Complex* tile) const {
    for (Index at = 0; at < 2 * count; at += kStride) {
      const Pack* right = right_ + (2 * first + at) / kStride * depth_ * kPacks;
      double* out = reinterpret_cast<double*>(tile) + at;
      Index i = 0;
      for (; i + 4 <= rows; i += 4) multiply<4>(left + i * depth_, right, out + i * 2 * kTileWidth);
      for (; i < rows; ++i) multiply<1>(left + i * depth_, right, out + i * 2 * kTileWidth);
    }
  }

 private:
  template <int kRows>
  SPINBOUND_INLINE void multiply(const double* left, const Pack* right, double* out) const {
    const Index depth = depth_;
    Pack sum[kRows][kPacks];
    for (int i = 0; i < kRows; ++i) {
      for (int j = 0; j < kPacks; ++j) sum[i][j] = 0.0;
    }
    for (Index k = 0; k < depth; ++k) {
      for (int i = 0; i < kRows; ++i) {
        for (int j = 0; j < kPacks; ++j) sum[i][j] += right[k * kPacks + j] * left[i * depth + k];
      }
    }
    for (int i = 0; i < kRows; ++i) {
      for (int j = 0; j < kPacks; ++j) sum[i][j].store(out + i * 2 * kTileWidth + j * kLanes);
    }
  }

  const Experiment& experiment_;
  const Columns& columns_;
  Index parts_, depth_;
  const Pack* right_;
};

// Calls rows_done(task, first, rows) after each band of rows, and before that
// tile_done(task, first, rows, column, count, tile) for each of its tiles.
template <class TileDone, class RowsDone>
void for_each_tile(const SignalProduct& product, double flops, TileDone&& tile_done,
                   RowsDone&& rows_done) {
  const Index bands = ceil_div(product.height, kTileRows), tasks = std::min(bands, kMaxTasks);
  parallel_for(tasks, flops, [&](Index task) {
    std::vector<double> left;
    alignas(64) Complex tile[kTileRows * kTileWidth];
    for (Index band = bands * task / tasks; band < bands * (task + 1) / tasks; ++band) {
      const Index first = band * kTileRows, rows = std::min(kTileRows, product.height - first);
      if (flops > 100 * kSerialFlops) checkpoint();
      product.fill_left(first, rows, left);
      for (Index column = 0; column < product.width; column += kTileWidth) {
        const Index count = std::min(kTileWidth, product.width - column);
        product.fill_tile(left.data(), rows, column, count, tile);
        tile_done(task, first, rows, column, count, tile);
      }
      rows_done(task, first, rows);
    }
  });
}

// Replaces `signal` by scale·weights·data - signal, and returns its sum of squares.
double subtract_from(const double* data, const double* weights, double scale, Index count,
                     double* signal) {
  Pack squares = 0.0;
  Index i = 0;
  for (; i + kLanes <= count; i += kLanes) {
    const Pack rest =
        Pack::load(data + i) * Pack::load(weights + i) * scale - Pack::load(signal + i);
    rest.store(signal + i);
    squares += rest * rest;
  }
  double total = squares.sum();
  for (; i < count; ++i) {
    signal[i] = data[i] * weights[i] * scale - signal[i];
    total += signal[i] * signal[i];
  }
  return total;
}

// sums[i] += Σ_m conj(factor[m])·tile[i][m]
template <int kRows>
void project(const CPack* factor, const Complex* tile, Index count, CPack* sums) {
  CPack sum[kRows];
  for (int i = 0; i < kRows; ++i) sum[i] = sums[i];
  for (Index m = 0; m < count; ++m) {
    for (int i = 0; i < kRows; ++i)
      sum[i] = add_dot(sum[i], factor[m], splat(tile[i * kTileWidth + m]));
  }
  for (int i = 0; i < kRows; ++i) sums[i] = sum[i];
}

// sums[i] += Σ_k packs[k]·values[i·kApart + k·kStep]
template <int kSums, Index kApart, Index kStep>
SPINBOUND_INLINE void add_real_dots(const Pack* packs, const double* values, Index count,
                                    Pack* sums) {
  Pack sum[kSums];
  for (int i = 0; i < kSums; ++i) sum[i] = sums[i];
  for (Index k = 0; k < count; ++k) {
    for (int i = 0; i < kSums; ++i) sum[i] += packs[k] * values[i * kApart + k * kStep];
  }
  for (int i = 0; i < kSums; ++i) sums[i] = sum[i];
}

// The residual against each column, added up from the tiles of one band of rows after another.
//
// Each row is projected on every variant of the last axis. But if the other factors are real, two
// real products do for any number of variants: the rows against each line's last factor, for the
// columns that vary another axis, and the tile's columns against its other factors, for the rest.
class ColumnSums {
 public:
  ColumnSums(const Experiment& experiment, const Columns& columns, const Tables* lines)
      : experiment_(experiment),
        columns_(columns),
        lines_(lines),
        last_(experiment.axes.size() - 1),
        blocks_(experiment.slots.empty() ? 0 : columns.lines.blocks),
        variants_(static_cast<int>(experiment.axes.back().variants.size())) {}

  // Each component's last factor with its amplitude, if the real products pay; else null.
  static const Tables* lines_of(const Experiment& experiment, const Columns& columns,
                                Tables& lines) {
    const Tables& factors = columns.axes.back();
    if (!experiment.real_rows || experiment.size() < 8 * experiment.axes.back().rows()) return {};
    lines.resize(1, factors.blocks, factors.length);
    for (Index block = 0; block < lines.blocks; ++block) {
      const CPack amplitude = columns.lines.amplitudes[block], *from = factors.at(0, block);
      CPack* to = lines.at(0, block);
      for (Index m = 0; m < lines.length; ++m) to[m] = from[m] * amplitude;
    }
    return &lines;
  }

  void begin_band(Index first, Index rows) {
    totals_.resize(experiment_.columns * blocks_, kZero);
    if (!lines_) return by_row_.assign(variants_ * blocks_ * kTileRows, kZero);
    by_variant_.resize(variants_ * blocks_, kZero);
    along_.assign(blocks_ * kTileRows, 0.0);
    left_.resize(blocks_ * kTileRows);
    for (Index block = 0; block < blocks_; ++block) {
      for (Index i = 0; i < rows; ++i) left_[block * kTileRows + i] = at(0, block, first + i).re;
    }
  }

  void add_tile(Index rows, Index column, Index count, const Complex* tile) {
    for (Index block = 0; block < blocks_; ++block) {
      if (lines_) {
        add_real(block, rows, column, count, reinterpret_cast<const double*>(tile));
        continue;
      }
      for (int v = 0; v < variants_; ++v) {
        const CPack* factor = columns_.axes[last_].at(v, block) + column;
        CPack* sums = &by_row_[(v * blocks_ + block) * kTileRows];
        Index i = 0;
        for (; i + 4 <= rows; i += 4) project<4>(factor, tile + i * kTileWidth, count, sums + i);
        for (; i < rows; ++i) project<1>(factor, tile + i * kTileWidth, count, sums + i);
      }
    }
  }

  void end_band(Index first, Index rows) {
    for (int a = 0; a < experiment_.columns; ++a) {
      const int v = experiment_.variant(a, last_);
      for (Index block = 0; block < blocks_; ++block) {
        CPack& total = totals_[a * blocks_ + block];
        if (!lines_) {
          const CPack* sums = &by_row_[(v * blocks_ + block) * kTileRows];
          for (Index i = 0; i < rows; ++i) total = add_dot(total, at(a, block, first + i), sums[i]);
        } else if (a == 0 || v > 0) {
          total = by_variant_[v * blocks_ + block];
        } else {  // the coefficient is a real multiple of the amplitude, so that part is enough
          const CPack amplitude = columns_.lines.amplitudes[block];
          const Pack square = max(dot(amplitude, amplitude).re, 1e-300);
          Pack sum = 0.0;
          for (Index i = 0; i < rows; ++i) {
            sum += at(a, block, first + i).re * along_[block * kTileRows + i];
          }
          total = total + amplitude * (sum / square);
        }
      }
    }
  }

  CPack total(int column, Index block) const { return totals_[column * blocks_ + block]; }

 private:
  static constexpr Index kRow = 2 * kTileWidth;  // doubles from one row of a tile to the next

  SPINBOUND_INLINE CPack at(int column, Index block, Index row) const {
    return column_at(experiment_, columns_, column, block, last_, row);
  }

  void add_real(Index block, Index rows, Index column, Index count, const double* tile) {
    const Pack* line = &lines_->at(0, block)[column].re;
    Pack* along = &along_[block * kTileRows];
    Index i = 0;
    for (; i + 8 <= rows; i += 8) {
      add_real_dots<8, kRow, 1>(line, tile + i * kRow, 2 * count, along + i);
    }
    for (; i < rows; ++i) add_real_dots<1, kRow, 1>(line, tile + i * kRow, 2 * count, along + i);

    CPack sums[kTileWidth];
    std::fill_n(sums, count, kZero);
    const Pack* left = &left_[block * kTileRows];
    Index m = 0;
    for (; m + 4 <= count; m += 4) add_real_dots<8, 1, kRow>(left, tile + 2 * m, rows, &sums[m].re);
    for (; m < count; ++m) add_real_dots<2, 1, kRow>(left, tile + 2 * m, rows, &sums[m].re);
    for (int v = 0; v < variants_; ++v) {
      const CPack* factor = columns_.axes[last_].at(v, block) + column;
      CPack even = by_variant_[v * blocks_ + block], odd = kZero;  // so that additions overlap
      for (m = 0; m + 2 <= count; m += 2) {
        even = add_dot(even, factor[m], sums[m]), odd = add_dot(odd, factor[m + 1], sums[m + 1]);
      }
      if (m < count) even = add_dot(even, factor[m], sums[m]);
      by_variant_[v * blocks_ + block] = even + odd;
    }
  }

  const CPack kZero{0.0, 0.0};
  const Experiment& experiment_;
  const Columns& columns_;
  const Tables* lines_;
  std::size_t last_;
  Index blocks_;
  int variants_;
  std::vector<CPack> totals_;       // (columns, blocks)
  std::vector<CPack> by_row_;       // (variants, blocks, kTileRows)
  std::vector<CPack> by_variant_;   // (variants, blocks)
  std::vector<Pack> left_, along_;  // (blocks, kTileRows)
};

// √scans of a row of the data matrix.
double row_weight(const Experiment& experiment, Index row) {
  double weight = 1;
  for (std::size_t s = experiment.axes.size() - 1; s-- > 0; row /= experiment.axes[s].rows()) {
    const Axis& axis = experiment.axes[s];
    weight *= axis.root_scans[row % axis.rows() >> axis.hypercomplex];
  }
  return weight;
}

// Kept from call to call, since a fit makes many.
struct Scratch {
  Columns columns;
  Tables lines;
  std::vector<Pack> right;

  static Scratch& of_this_thread() {
    thread_local Scratch scratch;
    return scratch;
  }
  void trim() {
    if (right.capacity() * sizeof(Pack) > 32 << 20) *this = Scratch();
  }
};

// Calls store(place in the data, count, values) for each run of the signal.
template <class Store>
void for_each_run(const Experiment& experiment, const double* theta, Stage stage, Store&& store) {
  Scratch& scratch = Scratch::of_this_thread();
  scratch.columns.fill(experiment, theta, stage, false);
  const SignalProduct product(experiment, scratch.columns, scratch.right);
  for_each_tile(
      product, 8.0 * product.height * product.width * (experiment.components() + 4),
      [&](Index, Index first, Index rows, Index column, Index count, const Complex* tile) {
        for (Index i = 0; i < rows; ++i) {
          store((first + i) * product.width + column, count, tile + i * kTileWidth);
        }
      },
      [](Index, Index, Index) {});
  scratch.trim();
}

}  // namespace

void Columns::fill(const Experiment& experiment, const double* theta, Stage stage,
                   bool derivatives) {
  lines.gather(experiment, theta);
  axes.resize(experiment.axes.size());
  for (std::size_t s = 0; s < axes.size(); ++s) {
    const Axis& axis = experiment.axes[s];
    fill_variants(axis, lines, stage, derivatives ? static_cast<int>(axis.variants.size()) : 1,
                  axes[s]);
  }
}

void signal(const Experiment& experiment, const double* theta, Complex* out) {
  for_each_run(experiment, theta, Stage::kMeasured, [&](Index at, Index count, const Complex* run) {
    std::copy_n(run, count, out + at);
  });
}

void add_signal(const Experiment& experiment, const double* theta, double scale,
                const Complex* data, Complex* out) {
  for_each_run(experiment, theta, Stage::kFiltered, [&](Index at, Index count, const Complex* run) {
    for (Index m = 0; m < count; ++m) out[at + m] = data[at + m] + scale * run[m];
  });
}

double misfit(const Experiment& experiment, const double* theta, const Complex* data,
              double* score) {
  Scratch& scratch = Scratch::of_this_thread();
  Columns& columns = scratch.columns;
  columns.fill(experiment, theta, Stage::kWhitened, true);
  const double inverse_sigma = 1 / experiment.sigma;
  for (CPack& amplitude : columns.lines.amplitudes) amplitude = amplitude * Pack(inverse_sigma);
  const SignalProduct product(experiment, columns, scratch.right);

  const Axis& direct = experiment.axes.back();
  const Index blocks = columns.lines.blocks;
  std::vector<double> weights(2 * product.width);
  for (Index i = 0; i < 2 * product.width; ++i) {
    weights[i] = inverse_sigma * direct.root_scans[i / 2 >> direct.hypercomplex];
  }

  struct alignas(64) Partial {
    ColumnSums sums;
    double squares = 0, row_weights[kTileRows] = {};
  };
  std::vector<Partial> partials(
      std::min(kMaxTasks, ceil_div(product.height, kTileRows)),
      Partial{{experiment, columns, ColumnSums::lines_of(experiment, columns, scratch.lines)}});
  for_each_tile(
      product, 24.0 * product.height * product.width * blocks * kLanes,
      [&](Index task, Index first, Index rows, Index column, Index count, Complex* tile) {
        Partial& partial = partials[task];
        if (column == 0) {
          partial.sums.begin_band(first, rows);
          for (Index i = 0; i < rows; ++i)
            partial.row_weights[i] = row_weight(experiment, first + i);
        }
        for (Index i = 0; i < rows; ++i) {
          partial.squares += subtract_from(
              reinterpret_cast<const double*>(data + (first + i) * product.width + column),
              &weights[2 * column], partial.row_weights[i], 2 * count,
              reinterpret_cast<double*>(tile + i * kTileWidth));
        }
        partial.sums.add_tile(rows, column, count, tile);
      },
      [&](Index task, Index first, Index rows) { partials[task].sums.end_band(first, rows); });

  double squares = 0;
  for (const Partial& partial : partials) squares += partial.squares;
  const std::size_t slots = experiment.slots.size();
  for (std::size_t q = 0; q < slots; ++q) {
    const Slot& slot = experiment.slots[q];
    for (Index block = 0; block < blocks; ++block) {
      CPack total{0.0, 0.0};
      for (const Partial& partial : partials)
        total = total + partial.sums.total(slot.column, block);
      const Pack value = dot(columns.lines.coefficients[block * slots + q], total).re;
      for (Index lane = 0, k = block * kLanes; lane < kLanes && k < experiment.components();
           ++lane, ++k) {
        if (slot.free[k] != kNone) score[slot.free[k]] += value[lane] * inverse_sigma;
      }
    }
  }
  scratch.trim();
  return squares;
}

void jacobian(const Experiment& experiment, Index unknowns, const double* theta, Complex* out) {
  Columns columns;
  columns.fill(experiment, theta, Stage::kMeasured, true);
  const std::size_t slots = experiment.slots.size();
  const Index size = experiment.size(), tasks = std::min(size, kMaxTasks);
  parallel_for(tasks, 40.0 * size * unknowns, [&](Index task) {
    for (Index row = size * task / tasks; row < size * (task + 1) / tasks; ++row) {
      Complex* derivatives = out + row * unknowns;
      std::fill_n(derivatives, unknowns, 0.0);
      for (Index block = 0; block < columns.lines.blocks; ++block) {
        for (std::size_t q = 0; q < slots; ++q) {
          const Slot& slot = experiment.slots[q];
          const CPack value =
              columns.lines.coefficients[block * slots + q] *
              column_at(experiment, columns, slot.column, block, columns.axes.size(), row);
          for (Index lane = 0, k = block * kLanes; lane < kLanes && k < experiment.components();
               ++lane, ++k) {
            if (slot.free[k] != kNone) derivatives[slot.free[k]] += value[lane];
          }
        }
      }
    }
  });
}

}  // namespace spinbound
