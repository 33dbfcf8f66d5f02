// A positive definite matrix, real or complex: its Cholesky factor, and the diagonal of its
// inverse.
//
// The matrix is stored in strips of rows, a column of a strip being two vectors. Sweeping the
// columns of [A; I] turns it into [L; L^-H], so one routine both factors and inverts, and the
// wanted diagonal is the squared length of each row of L^-H. A strip holds its rows of L and,
// further right, its rows of L^-H.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <limits>
#include <memory>

#ifdef __linux__
#include <sys/mman.h>
#endif

#include "parallel.hpp"

namespace spinbound {

// A column of a complex strip: the real parts, then the imaginary parts.
struct ComplexColumn {
  static constexpr int kRows = kLanes, kFlops = 8;
  Pack a, b;

  // -= x·conj(row `row` of y)
  SPINBOUND_INLINE void subtract(const ComplexColumn& x, const ComplexColumn& y, Index row) {
    const Pack re = y.a[row], im = y.b[row];
    a = a - x.a * re - x.b * im;
    b = b - x.b * re + x.a * im;
  }
  // The same with a value that `pack` has laid out.
  static constexpr int kPacked = 2;
  void pack(Index row, double* out) const { out[0] = a[row], out[1] = b[row]; }
  SPINBOUND_INLINE void subtract(const ComplexColumn& x, const double* y) {
    const Pack re = y[0], im = y[1];
    a = a - x.a * re - x.b * im;
    b = b - x.b * re + x.a * im;
  }
  SPINBOUND_INLINE void add_squares(const ComplexColumn& x) { a += x.a * x.a, b += x.b * x.b; }
  double total(Index row) const { return a[row] + b[row]; }
};

// A column of a real strip: the upper rows, then the lower ones.
struct RealColumn {
  static constexpr int kRows = 2 * kLanes, kFlops = 2;
  Pack a, b;

  SPINBOUND_INLINE void subtract(const RealColumn& x, const RealColumn& y, Index row) {
    subtract(x, y.total(row));
  }
  static constexpr int kPacked = 1;
  void pack(Index row, double* out) const { *out = total(row); }
  SPINBOUND_INLINE void subtract(const RealColumn& x, const double* y) { subtract(x, *y); }
  SPINBOUND_INLINE void subtract(const RealColumn& x, Pack y) { a = a - x.a * y, b = b - x.b * y; }
  SPINBOUND_INLINE void add_squares(const RealColumn& x) { a += x.a * x.a, b += x.b * x.b; }
  double total(Index row) const { return reinterpret_cast<const double*>(this)[row]; }
};

// Leaves new memory to be touched first by the threads that fill it, and in large pages where that
// is to be had: the page faults of a large matrix otherwise cost as much as its sums.
template <class T>
struct Untouched : std::allocator<T> {
  template <class Other>
  struct rebind {
    using other = Untouched<Other>;
  };
  template <class Other>
  void construct(Other*) {}

  T* allocate(std::size_t count) {
    T* memory = std::allocator<T>::allocate(count);
#ifdef MADV_HUGEPAGE
    constexpr std::uintptr_t kLarge = 2 << 20;
    const auto first = reinterpret_cast<std::uintptr_t>(memory), end = first + count * sizeof(T);
    const std::uintptr_t start = (first + kLarge - 1) / kLarge * kLarge;
    if (start + kLarge < end) madvise(reinterpret_cast<void*>(start), end - start, MADV_HUGEPAGE);
#endif
    return memory;
  }
};

// The step of a large inverse that has nearly all the work: taking the columns before `begin` out
// of the columns [begin, end), in the strips [first, last) of L or of the inverse.
struct Update {
  Index first, last;  // `first` is even
  bool of_inverse;
  Index begin, end;
  const double* packed;  // the rows [begin, end) of L
};

// Another way to make those steps, from any thread. The one for the rows [begin, end) themselves
// comes before all others with that `begin`.
struct Updater {
  virtual void update(const Update& step) = 0;

 protected:
  ~Updater() = default;
};

template <class Column>
class StripMatrix {
 public:
  static constexpr Index kRows = Column::kRows;

  // Rounds up to whole strips.
  void resize(Index size) {
    strips_ = ceil_div(size, kRows);
    size_ = strips_ * kRows;
    columns_.resize(strips_ * (size_ + kRows));
    for (auto* vector : {&diagonal_, &inverse_root_, &variance_}) vector->resize(size_);
    least_.assign(size_, 0.0);
  }
  Index size() const { return size_; }
  std::size_t bytes() const { return columns_.capacity() * sizeof(Column); }

  // The lower triangle is filled through these, up to the end of each strip's diagonal block.
  Column* strip(Index s) { return columns_.data() + s * (size_ + kRows); }
  const Column* strip(Index s) const { return columns_.data() + s * (size_ + kRows); }
  double& real(Index row, Index column) { return doubles(strip(row / kRows)[column])[row % kRows]; }

  // Becomes the real matrix of this size whose lower triangle is entry(row, column).
  template <class Entry>
  void assign(Index size, Entry&& entry) {
    resize(size);
    parallel_for(strips_, 4.0 * size * size, [&](Index s) {
      const Index top = s * kRows, end = std::min(top + kRows, size);
      std::fill_n(strip(s), top + kRows, Column{0.0, 0.0});
      for (Index j = 0; j < end; ++j) {
        for (Index i = std::max(top, j); i < end; ++i) real(i, j) = entry(i, j);
      }
      for (Index i = end; i < top + kRows; ++i) real(i, i) = 1;
    });
  }

  // Replaces the matrix by L. One that is not positive definite gives NaN.
  void factor() { leaves_out_ = false, sweep(false, nullptr); }

  // The next `invert` is to leave this row out, whatever its pivot. It needs a `least_pivot`.
  void leave_out(Index row) { least_[row] = std::numeric_limits<double>::infinity(); }

  // For a real matrix that is factored: replaces x, (size), by its product with the inverse.
  void solve(double* x) const {
    for (Index s = 0, top = 0; s < strips_; ++s, top += kRows) {
      const Column* row = strip(s);
      Pack a = Pack::load(x + top), b = Pack::load(x + top + kLanes);
      for (Index c = 0; c < top; ++c) a = a - row[c].a * x[c], b = b - row[c].b * x[c];
      a.store(x + top), b.store(x + top + kLanes);
      for (Index c = top; c < top + kRows; ++c) {
        x[c] *= inverse_root_[c];
        for (Index i = c + 1; i < top + kRows; ++i) x[i] -= row[c].total(i - top) * x[c];
      }
    }
    for (Index s = strips_ - 1, top = size_ - kRows; s >= 0; --s, top -= kRows) {
      const Column* row = strip(s);
      for (Index c = top + kRows - 1; c >= top; --c) {
        for (Index i = c + 1; i < top + kRows; ++i) x[c] -= row[c].total(i - top) * x[i];
        x[c] *= inverse_root_[c];
      }
      const Pack a = Pack::load(x + top), b = Pack::load(x + top + kLanes);
      for (Index c = 0; c < top; ++c) x[c] -= (row[c].a * a + row[c].b * b).sum();
    }
  }

  // For a real matrix that is not factored: its product with x, (size).
  void multiply(const double* x, double* out) const {
    constexpr Index kTasks = 4;
    thread_local std::vector<double> part;
    std::fill_n(out, size_, 0.0);
    parallel_reduce(
        std::min(kTasks, strips_), 4.0 * size_ * size_,
        [&](Index task) {
          part.assign(size_, 0.0);
          for (Index s = task; s < strips_; s += kTasks) multiply_strip(s, x, part.data());
        },
        [&](Index) {
          for (Index i = 0; i < size_; ++i) out[i] += part[i];
        });
  }

  // Factors and inverts. A matrix that is not positive definite gives NaN or huge variances. But a
  // row whose pivot is at most a positive `least_pivot` times its diagonal entry is left out: the
  // others are inverted as if it were not there, and its variance is 0.
  void invert(double least_pivot = 0, Updater* updater = nullptr) {
    leaves_out_ = least_pivot > 0;
    for (Index i = 0; i < size_; ++i) least_[i] += least_pivot * (diagonal_[i] = real(i, i));
    sweep(true, updater);
    parallel_for(strips_, 4.0 * size_ * size_, [&](Index s) {
      Column squares{0.0, 0.0};
      const Column* row = inverse(s);
      for (Index c = s * kRows; c < size_; ++c) squares.add_squares(row[c]);
      for (Index i = 0; i < kRows; ++i) variance_[s * kRows + i] = squares.total(i);
    });
  }

  double diagonal(Index i) const { return diagonal_[i]; }         // of the matrix as given
  const double& variance(Index i) const { return variance_[i]; }  // the diagonal of its inverse
  // A strip of L^-H, which is defined from the strip's diagonal block on.
  const Column* inverse_strip(Index s) const { return strip(s) + kRows; }

  // The part of a step that takes out the columns [left, right).
  void update(const Update& step, Index left, Index right) {
    const auto [first, last, of_inverse, begin, end, packed] = step;
    for (Index k = std::max(left, of_inverse ? first * kRows : 0); k < right; k += kDepth) {
      const Index stop = std::min(k + kDepth, right);
      for (Index s = first; s < last; ++s) {
        Column* x = of_inverse ? inverse(s) : strip(s);
        const Index from = of_inverse ? std::max(k, s * kRows) : k;
        const Index limit = of_inverse ? end : std::min(end, (s + 1) * kRows);
        const Column* next = s + 1 < last ? strip(s + 1) + k : strip(first) + stop;
        for (Index c = begin, group = 0; c < limit && from < stop; c += kGroup, ++group) {
          const Index skipped = std::min(group * kDepth / 8, size_ - stop);
          update_group(x + from, packed + (group * begin + from) * kStep, stop - from, x + c,
                       limit - c, reinterpret_cast<const double*>(next + skipped));
        }
      }
    }
  }
  Column* inverse(Index s) { return strip(s) + kRows; }

 private:
  static constexpr int kWidth = kRows < 4 ? kRows : 4;  // columns solved together, in registers
  static constexpr int kGroup = 6;                      // columns updated together, likewise
  // Strips whose rows of L are packed together: an even number, and whole groups of columns.
  static constexpr Index kPanel = std::max<Index>(48 / kRows, 6);
  static constexpr Index kBatch = 32 / kRows;              // strips in one task
  static constexpr Index kDepth = 16384 / sizeof(Column);  // columns that stay in the first cache
  static constexpr Index kStep = kGroup * Column::kPacked;

  static double* doubles(Column& column) { return reinterpret_cast<double*>(&column); }

  // Adds the product of x with a strip of the lower triangle, and with its mirror image.
  void multiply_strip(Index s, const double* x, double* out) const {
    const Column* row = strip(s);
    const Index top = s * kRows;
    const Pack upper = Pack::load(x + top), lower = Pack::load(x + top + kLanes);
    Pack a = Pack::load(out + top), b = Pack::load(out + top + kLanes);
    for (Index c = 0; c < top; ++c) {
      a += row[c].a * x[c], b += row[c].b * x[c];
      out[c] += (row[c].a * upper + row[c].b * lower).sum();
    }
    a.store(out + top), b.store(out + top + kLanes);
    for (Index c = top; c < top + kRows; ++c) {
      for (Index i = top; i < top + kRows; ++i) {
        out[i] += row[std::min(i, c)].total(std::max(i, c) - top) * x[c];
      }
    }
  }

  // Takes the finished columns [from, c) of the rows `x` out of their columns from c. With `own`,
  // those columns cross the diagonal of x, and are factored; else they are solved for.
  template <bool kOwn>
  SPINBOUND_INLINE void eliminate(Column* x, Index from, Index c) {
    const Column* pivots = strip(c / kRows);
    const Index row = c % kRows;
    Column sum[kWidth];
    for (int j = 0; j < kWidth; ++j) sum[j] = x[c + j];
    for (Index k = from; k < c; ++k) {
      const Column value = x[k];
      for (int j = 0; j < kWidth; ++j) sum[j].subtract(value, pivots[k], row + j);
    }
    for (int j = 0; j < kWidth; ++j) {
      if (kOwn) {
        x[c + j] = sum[j];
        const double pivot = doubles(x[c + j])[row + j];
        const bool left_out = leaves_out_ && pivot <= least_[c + j];
        inverse_root_[c + j] = left_out ? 0.0 : std::sqrt(pivot) * (1 / pivot);  // side by side
      }
      const Pack scale = inverse_root_[c + j];
      const Column value{sum[j].a * scale, sum[j].b * scale};
      x[c + j] = value;
      for (int i = j + 1; i < kWidth; ++i) sum[i].subtract(value, pivots[c + j], row + i);
    }
  }

  SPINBOUND_INLINE void advance(Column* x, Index from, Index begin, Index end) {
    for (Index c = begin; c < end; c += kWidth) eliminate<false>(x, from, c);
  }

  // The columns before `begin` must have been taken out already.
  void finish_strip(Index s, Index begin) {
    Column* x = strip(s);
    advance(x, begin, begin, s * kRows);
    for (Index c = s * kRows; c < (s + 1) * kRows; c += kWidth) eliminate<true>(x, begin, c);
  }

  // Sets some columns of a strip of the inverse to those of the identity.
  SPINBOUND_INLINE void start_inverse(Index s, Index begin, Index end) {
    Column* x = inverse(s);
    const Index from = s * kRows;
    // Whole vectors are written, since loads of them would stall after a store to one lane.
    static constexpr std::array<double, 4 * kLanes> kUnit = [] {
      std::array<double, 4 * kLanes> unit{};
      return unit[2 * kLanes] = 1, unit;
    }();
    for (Index c = std::max(begin, from); c < end; ++c) {
      const double* column = kUnit.data() + (c < from + kRows ? 2 * kLanes - (c - from) : 0);
      x[c] = {Pack::load(column), Pack::load(column + kLanes)};
    }
  }

  // Lays out the rows [begin, end) of L, left of column `begin`, as (groups, columns, kGroup).
  void pack_panel(Index begin, Index end, double* out) const {
    for (Index first = begin; first < end; first += kGroup, out += begin * kStep) {
      for (Index j = 0; j < kGroup; ++j) {
        const Index row = std::min(first + j, end - 1);
        const Column* from = strip(row / kRows);
        double* to = out + j * Column::kPacked;
        for (Index k = 0; k < begin; ++k) from[k].pack(row % kRows, to + k * kStep);
      }
    }
  }

  // Nearly all the work of a large matrix is here. Meanwhile `ahead` is fetched from memory.
  static void update_group(const Column* x, const double* packed, Index depth, Column* out,
                           Index count, const double* ahead) {
    Column sum[kGroup];
    for (int j = 0; j < kGroup; ++j) sum[j] = out[j < count ? j : 0];
    for (Index k = 0; k < depth; ++k, packed += kStep) {
      const Column value = x[k];
      packet::prefetch(ahead + k * kLanes / 4);
      for (int j = 0; j < kGroup; ++j) sum[j].subtract(value, packed + j * Column::kPacked);
    }
    for (int j = 0; j < kGroup; ++j) {
      if (j < count) out[j] = sum[j];
    }
  }

  // A large matrix sweeps all strips through one panel of columns at a time. The first task of each
  // sweep also factors and packs the next panel, so that no thread waits for that.
  void sweep(bool inverts, Updater* updater) {
    if (Column::kFlops * 1.0 * size_ * size_ * size_ / 3 < kSerialFlops) {
      // The inverse's columns do not wait for the next strip's square roots, and so fill that time.
      for (Index s = 0, top = 0; s < strips_; ++s, top += kRows) {
        finish_strip(s, 0);
        for (Index above = 0; above <= s && inverts; ++above) {
          start_inverse(above, top, top + kRows);
          advance(inverse(above), above * kRows, top, top + kRows);
        }
      }
      return;
    }
    const Index panel_size = kPanel * kRows * size_ * Column::kPacked;
    packed_.resize(2 * panel_size);
    double *packed = packed_.data(), *packed_next = packed + panel_size;
    const double flops = Column::kFlops * 0.5 * kPanel * kRows * size_ * size_;
    const auto take_out = [&](const Update& step) {
      updater ? updater->update(step) : update(step, 0, step.begin);
    };
    for (Index s = 0; s < std::min(kPanel, strips_); ++s) finish_strip(s, 0);
    for (Index top = 0; top < strips_; top += kPanel, std::swap(packed, packed_next)) {
      const Index next = std::min(top + kPanel, strips_), below = std::min(next + kPanel, strips_);
      const Index begin = top * kRows, end = next * kRows;
      const Index lower = ceil_div(strips_ - below, kBatch);
      const auto advance_factor = [&](Index first, Index last) {
        take_out({first, last, false, begin, end, packed});
        for (Index s = first; s < last; ++s) advance(strip(s), begin, begin, end);
      };
      report_progress(static_cast<double>(top * top) / (strips_ * strips_) *
                      (2 - static_cast<double>(top) / strips_));
      parallel_for(1 + lower + (inverts ? ceil_div(next, kBatch) : 0), flops, [&](Index task) {
        if (task == 0) {
          advance_factor(next, below);
          pack_panel(end, below * kRows, packed_next);
          take_out({next, below, false, end, below * kRows, packed_next});
          for (Index s = next; s < below; ++s) finish_strip(s, end);
        } else if (task <= lower) {
          const Index first = below + (task - 1) * kBatch;
          advance_factor(first, std::min(first + kBatch, strips_));
        } else {
          const Index first = (task - 1 - lower) * kBatch, last = std::min(first + kBatch, next);
          for (Index s = first; s < last; ++s) start_inverse(s, begin, end);
          take_out({first, last, true, begin, end, packed});
          for (Index s = first; s < last; ++s) {
            const Index from = std::max(begin, s * kRows);
            advance(inverse(s), from, from, end);
          }
        }
      });
    }
  }

  Index strips_ = 0, size_ = 0;
  std::vector<Column, Untouched<Column>> columns_;
  bool leaves_out_ = false;
  std::vector<double> least_;                      // (size): a row with no larger pivot is left out
  std::vector<double, Untouched<double>> packed_;  // two panels
  std::vector<double> diagonal_, inverse_root_, variance_;
};

}  // namespace spinbound
