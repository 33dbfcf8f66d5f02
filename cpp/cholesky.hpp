// A positive definite matrix, real or complex: its Cholesky factor, and the diagonal of its
// inverse.
//
// The matrix is stored in strips of rows, a column of a strip being two vectors. Sweeping the
// columns of [A; I] turns it into [L; L^-H], so one routine both factors and inverts, and the
// wanted diagonal is the squared length of each row of L^-H. A strip holds its rows of L and,
// further right, its rows of L^-H.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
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
  SPINBOUND_INLINE void add_squares(const ComplexColumn& x) { a += x.a * x.a, b += x.b * x.b; }
  double total(Index row) const { return a[row] + b[row]; }
};

// A column of a real strip: the upper rows, then the lower ones.
struct RealColumn {
  static constexpr int kRows = 2 * kLanes, kFlops = 2;
  Pack a, b;

  SPINBOUND_INLINE void subtract(const RealColumn& x, const RealColumn& y, Index row) {
    const Pack value = reinterpret_cast<const double*>(&y)[row];
    a = a - x.a * value;
    b = b - x.b * value;
  }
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
  void factor() { sweep(false); }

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

  // Factors and inverts. A matrix that is not positive definite gives NaN or huge variances.
  void invert() {
    for (Index i = 0; i < size_; ++i) diagonal_[i] = real(i, i);
    sweep(true);
    for (Index s = 0; s < strips_; ++s) {
      Column squares{0.0, 0.0};
      const Column* row = inverse(s);
      for (Index c = s * kRows; c < size_; ++c) squares.add_squares(row[c]);
      for (Index i = 0; i < kRows; ++i) variance_[s * kRows + i] = squares.total(i);
    }
  }

  double diagonal(Index i) const { return diagonal_[i]; }         // of the matrix as given
  const double& variance(Index i) const { return variance_[i]; }  // the diagonal of its inverse

 private:
  static constexpr int kWidth = kRows < 4 ? kRows : 4;  // columns solved together, in registers
  static constexpr Index kPanel = 32 / kRows;           // strips whose rows of L share the cache

  static double* doubles(Column& column) { return reinterpret_cast<double*>(&column); }
  Column* inverse(Index s) { return strip(s) + kRows; }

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
        inverse_root_[c + j] = 1 / std::sqrt(doubles(x[c + j])[row + j]);
      }
      const Pack scale = inverse_root_[c + j];
      const Column value{sum[j].a * scale, sum[j].b * scale};
      x[c + j] = value;
      for (int i = j + 1; i < kWidth; ++i) sum[i].subtract(value, pivots[c + j], row + i);
    }
  }

  void advance(Column* x, Index from, Index begin, Index end) {
    for (Index c = begin; c < end; c += kWidth) eliminate<false>(x, from, c);
  }

  void finish_strip(Index s, Index begin) {
    advance(strip(s), 0, begin, s * kRows);
    for (Index c = s * kRows; c < (s + 1) * kRows; c += kWidth) eliminate<true>(strip(s), 0, c);
  }

  void advance_inverse(Index s, Index begin, Index end) {
    Column* x = inverse(s);
    const Index from = s * kRows;
    begin = std::max(begin, from);
    for (Index c = begin; c < end; ++c) x[c] = {0.0, 0.0};
    if (begin == from) {
      for (Index i = 0; i < kRows; ++i) doubles(x[from + i])[i] = 1;
    }
    advance(x, from, begin, end);
  }

  // A large matrix sweeps all strips through one panel of columns at a time. The first task of each
  // sweep also factors the next panel, so that no thread waits for that.
  void sweep(bool inverts) {
    if (Column::kFlops * 1.0 * size_ * size_ * size_ / 3 < 4 * kSerialFlops) {
      for (Index s = 0; s < strips_; ++s) finish_strip(s, 0);
      for (Index s = 0; s < strips_ && inverts; ++s) advance_inverse(s, 0, size_);
      return;
    }
    const double flops = Column::kFlops * 0.5 * kPanel * kRows * size_ * size_;
    for (Index s = 0; s < std::min(kPanel, strips_); ++s) finish_strip(s, 0);
    for (Index top = 0; top < strips_; top += kPanel) {
      const Index next = std::min(top + kPanel, strips_), below = std::min(next + kPanel, strips_);
      const Index begin = top * kRows, end = next * kRows;
      parallel_for(1 + (strips_ - below) + (inverts ? next : 0), flops, [&](Index task) {
        if (task == 0) {
          for (Index s = next; s < below; ++s) finish_strip(s, begin);
        } else if (task <= strips_ - below) {
          advance(strip(below + task - 1), 0, begin, end);
        } else {
          advance_inverse(task - 1 - (strips_ - below), begin, end);
        }
      });
    }
  }

  Index strips_ = 0, size_ = 0;
  std::vector<Column, Untouched<Column>> columns_;
  std::vector<double> diagonal_, inverse_root_, variance_;
};

}  // namespace spinbound
