// Dense linear algebra in which each lane of a vector has a matrix of its own. No lane is then
// wasted on a triangle. T is Pack for real matrices, and CPack for complex ones.
#pragma once

#include <algorithm>
#include <type_traits>

#include "simd.hpp"

namespace spinbound {

template <class T>
constexpr bool kIsReal = std::is_same_v<T, Pack>;
template <class T>
using ScalarOf = std::conditional_t<kIsReal<T>, double, Complex>;
// The rows that are worked on together, two columns at a time, in eight registers.
template <class T>
constexpr int kRowsTogether = kIsReal<T> ? 4 : 2;

SPINBOUND_INLINE Pack splat(double a) { return a; }
SPINBOUND_INLINE Pack real_part(Pack a) { return a; }
SPINBOUND_INLINE Pack real_part(CPack a) { return a.re; }
SPINBOUND_INLINE Pack squared(Pack a) { return a * a; }
SPINBOUND_INLINE Pack squared(CPack a) { return a.re * a.re + a.im * a.im; }
// sum - a·conj(b)
SPINBOUND_INLINE Pack subtract_dot(Pack sum, Pack a, Pack b) { return sum - a * b; }
SPINBOUND_INLINE CPack subtract_dot(CPack sum, CPack a, CPack b) {
  return {sum.re - a.re * b.re - a.im * b.im, sum.im - a.im * b.re + a.re * b.im};
}
template <class T>
SPINBOUND_INLINE T constant(double value) {
  return splat(ScalarOf<T>(value));
}

// A substitution through a triangular matrix that all lanes share:
// x[c] = (x[c] - Σ_{k<c} x[k]·conj(entry(c, k)))·scale[c].
template <class T>
struct Triangle {
  std::vector<ScalarOf<T>> entries;  // row by row
  std::vector<double> scales;

  // For `rows` systems that are `stride` apart, whose unknowns are `step` apart.
  void solve(T* x, Index rows, Index stride, Index step) const {
    constexpr int kMost = kIsReal<T> ? 6 : 3;
    for (; rows >= kMost; rows -= kMost, x += kMost * stride) solve<kMost>(x, stride, step);
    for (; rows >= 2; rows -= 2, x += 2 * stride) solve<2>(x, stride, step);
    if (rows == 1) solve<1>(x, stride, step);
  }

  template <int kRows>
  void solve(T* x, Index stride, Index step) const {
    const auto size = static_cast<Index>(scales.size());
    for (int i = 0; i < kRows && size % 2; ++i) x[i * stride] = x[i * stride] * Pack(scales[0]);
    for (Index c = size % 2; c < size; c += 2) {
      const ScalarOf<T>*upper = entries.data() + c * (c - 1) / 2, *lower = upper + c;
      T first[kRows], second[kRows], *out = x + c * step;
      for (int i = 0; i < kRows; ++i)
        first[i] = out[i * stride], second[i] = out[i * stride + step];
      for (Index k = 0; k < c; ++k) {
        const T a = splat(upper[k]), b = splat(lower[k]);
        for (int i = 0; i < kRows; ++i) {
          const T value = x[i * stride + k * step];
          first[i] = subtract_dot(first[i], value, a),
          second[i] = subtract_dot(second[i], value, b);
        }
      }
      const T between = splat(lower[c]);
      const Pack scale = scales[c], next_scale = scales[c + 1];
      for (int i = 0; i < kRows; ++i) {
        const T value = out[i * stride] = first[i] * scale;
        out[i * stride + step] = subtract_dot(second[i], value, between) * next_scale;
      }
    }
  }
};

template <int kRows, class T>
void subtract_pair(const T* x, const T* y, const T* next, Index stride, Index length, T* out,
                   Index count, bool both) {
  T first[kRows], second[kRows];
  for (int i = 0; i < kRows; ++i) first[i] = out[i * count], second[i] = out[i * count + both];
  for (Index k = 0; k < length; ++k) {
    const T a = y[k], b = next[k];
    for (int i = 0; i < kRows; ++i) {
      const T value = x[i * stride + k];
      first[i] = subtract_dot(first[i], value, a), second[i] = subtract_dot(second[i], value, b);
    }
  }
  for (int i = 0; i < kRows; ++i) out[i * count + both] = second[i], out[i * count] = first[i];
}

// Subtracts x·y^H from `out`, (rows, columns). The rows of x and y are `stride` apart.
template <class T>
void subtract_products(const T* x, Index rows, const T* y, Index columns, Index stride,
                       Index length, T* out) {
  constexpr int kMost = kIsReal<T> ? 6 : 3;
  for (Index c = 0; c < columns; c += 2) {
    const bool both = c + 1 < columns;
    for (Index i = 0; i < rows;) {
      const Index taken = rows - i >= kMost ? kMost : std::min<Index>(rows - i, 2);
      (taken == kMost ? subtract_pair<kMost, T>
       : taken == 2 ? subtract_pair<2, T>
                    : subtract_pair<1, T>)(x + i * stride, y + c * stride, y + (c + both) * stride,
                                           stride, length, out + i * columns + c, columns, both);
      i += taken;
    }
  }
}

// A positive definite matrix in each lane, padded with the identity.
template <class T>
class LaneMatrix {
 public:
  static constexpr int kRows = kRowsTogether<T>;

  explicit LaneMatrix(Index used)
      : used_(used),
        size_(ceil_div(used, kRows) * kRows),
        stride_(size_ + 1),  // odd, so that the rows fall on different sets of the cache
        values_(2 * size_ * stride_, constant<T>(0)),
        roots_(size_) {}

  Index size() const { return size_; }
  // Only the lower triangle is read.
  T* row(Index i) { return values_.data() + i * stride_; }
  Index stride() const { return stride_; }
  void clear_padding() {
    for (Index i = used_; i < size_; ++i) {
      for (Index j = 0; j <= i; ++j) row(i)[j] = constant<T>(j == i);
    }
  }

  // Replaces the matrix by its Cholesky factor K. One that is not positive definite gives NaN.
  SPINBOUND_NOINLINE void factor() {
    const Rows k = rows();
    Pack* const roots = roots_.data();
    for (Index i = 0, size = size_; i < size; i += kRows) {
      for (Index c = 0; c < i + kRows; c += 2) {
        Block sums([&](int r, int d) { return k[i + r][c + d]; });
        sums.subtract(k[i], k.stride, k[c], k[c + 1], 0, c);
        T between = k[c + 1][c];
        if (c >= i) {
          sums.store(k[i] + c, k.stride);
          const Pack first = real_part(k[c][c]), inverse = 1.0 / first;
          const Pack second = real_part(k[c + 1][c + 1]) - squared(k[c + 1][c]) * inverse;
          roots[c] = sqrt(first) * inverse, roots[c + 1] = sqrt(second) * (1.0 / second);
          between = k[c + 1][c] * roots[c];
        }
        sums.finish(roots + c, between);
        sums.store(k[i] + c, k.stride);
      }
    }
  }

  // The diagonal of the inverse, (size). K^-H is kept only if `whole`.
  SPINBOUND_NOINLINE void inverse_diagonal(bool whole, Pack* out) {
    const Rows k = rows();
    const Pack* const roots = roots_.data();
    for (Index i = 0, used = used_; i < used; i += kRows) {
      T* const y = k[size_ + (whole ? i : 0)];
      SPINBOUND_UNROLL
      for (int r = 0; r < kRows; ++r) out[i + r] = 0.0;
      for (Index c = i; c < used; c += 2) {
        Block sums([&](int r, int d) { return constant<T>(i + r == c + d); });
        sums.subtract(y, k.stride, k[c], k[c + 1], i, c);
        sums.finish(roots + c, k[c + 1][c]);
        sums.store(y + c, k.stride);
        for (int r = 0; r < kRows; ++r)
          out[i + r] += squared(sums.at[r][0]) + squared(sums.at[r][1]);
      }
    }
  }

  // After that: the squared length of K^-1·x for each column x of some rows, (size, length). They
  // and `out` are padded to a multiple of kRows.
  SPINBOUND_NOINLINE void quadratic_forms(const T* const* x, Index length, Pack* out) {
    const T* const inverse = row(size_);
    const Index stride = stride_, used = used_;
    constexpr int kHeight = 3;  // entries of K^-1·x at a time; the first ones are the cheapest
    for (Index c = 0; c < length; c += kRows) {
      const Index rest = used % kHeight;
      if (rest == 1) add_squares<1>(inverse, stride, x, 0, c, out + c);
      if (rest == 2) add_squares<2>(inverse, stride, x, 0, c, out + c);
      for (Index i = rest; i < used; i += kHeight)
        add_squares<kHeight>(inverse, stride, x, i, c, out + c);
    }
  }

 private:
  // A local copy stays in registers, whereas vector stores may alias members.
  struct Rows {
    T* data;
    Index stride;
    SPINBOUND_INLINE T* operator[](Index i) const { return data + i * stride; }
  };
  Rows rows() { return {values_.data(), stride_}; }

  // Adds the squares of the entries of K^-1·x from i on, for the columns from c on.
  template <int kHeight>
  SPINBOUND_INLINE static void add_squares(const T* inverse, Index stride, const T* const* x,
                                           Index i, Index c, Pack* out) {
    T sums[kHeight][kRows];
    SPINBOUND_UNROLL
    for (int n = 0; n < kHeight * kRows; ++n) sums[n / kRows][n % kRows] = constant<T>(0);
    const T* weights = inverse + i;
    const auto add = [&](Index j, int from) {
      for (int r = 0; r < kRows; ++r) {
        const T value = x[j][c + r];
        for (int d = 0; d < kHeight; ++d) {
          if (d >= from) sums[d][r] = subtract_dot(sums[d][r], value, weights[d]);
        }
      }
      weights += stride;
    };
    for (Index j = 0; j <= i; ++j) add(j, 0);
    if constexpr (kHeight > 1) add(i + 1, 1);
    if constexpr (kHeight > 2) add(i + 2, 2);
    for (int r = 0; r < kRows; ++r) {
      Pack total = i == 0 ? Pack(0.0) : out[r];
      for (int d = 0; d < kHeight; ++d) total += squared(sums[d][r]);
      out[r] = total;
    }
  }

  struct Block {
    template <class Entry>
    SPINBOUND_INLINE explicit Block(Entry&& entry) {
      for (int r = 0; r < kRows; ++r) at[r][0] = entry(r, 0), at[r][1] = entry(r, 1);
    }
    SPINBOUND_INLINE void subtract(const T* x, Index stride, const T* first, const T* second,
                                   Index from, Index end) {
      for (Index k = from; k < end; ++k) {
        const T a = first[k], b = second[k];
        for (int r = 0; r < kRows; ++r) {
          const T value = x[r * stride + k];
          at[r][0] = subtract_dot(at[r][0], value, a), at[r][1] = subtract_dot(at[r][1], value, b);
        }
      }
    }
    // Divides by a diagonal block of K, given 1 over its diagonal and the entry below that.
    SPINBOUND_INLINE void finish(const Pack* roots, T between) {
      for (int r = 0; r < kRows; ++r) {
        at[r][0] = at[r][0] * roots[0];
        at[r][1] = subtract_dot(at[r][1], at[r][0], between) * roots[1];
      }
    }
    SPINBOUND_INLINE void store(T* out, Index stride) const {
      for (int r = 0; r < kRows; ++r) out[r * stride] = at[r][0], out[r * stride + 1] = at[r][1];
    }

    T at[kRows][2];
  };

  Index used_, size_, stride_;
  std::vector<T> values_;    // the matrix, and then K^-H
  std::vector<Pack> roots_;  // 1 over the diagonal of K
};

}  // namespace spinbound
