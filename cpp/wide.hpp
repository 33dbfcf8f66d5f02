// Numbers of twice a double's digits, as the unevaluated sum of two (Dekker 1971), in each lane.
#pragma once

#include "simd.hpp"

namespace spinbound {

struct Wide {
  Pack high, low;

  SPINBOUND_INLINE Wide splat(Index lane) const { return {high[lane], low[lane]}; }
};

// Knuth's sum, which is exact.
SPINBOUND_INLINE Wide two_sum(Pack a, Pack b) {
  const Pack sum = a + b, part = sum - a;
  return {sum, (a - (sum - part)) + (b - part)};
}

// The compiler must not fuse this product into a later sum, which would then be of another number.
SPINBOUND_INLINE Pack rounded_product(Pack a, Pack b) {
  Pack::Raw product = (a * b).raw;
  EIGEN_OPTIMIZATION_BARRIER(product)
  return product;
}

// These are right to about ε² of their operands.
SPINBOUND_INLINE Wide operator-(const Wide& a) { return {-a.high, -a.low}; }
SPINBOUND_INLINE Wide operator+(const Wide& a, const Wide& b) {
  const Wide sum = two_sum(a.high, b.high);
  return two_sum(sum.high, sum.low + (a.low + b.low));
}
SPINBOUND_INLINE Wide operator*(const Wide& a, const Wide& b) {
  const Pack product = rounded_product(a.high, b.high);
  return {product, cancelled(a.high, b.high, -product) + a.high * b.low + a.low * b.high};
}

inline Wide inverse_root(const Wide& a) {
  const Wide guess{1.0 / sqrt(a.high), 0.0};
  const Wide miss = Wide{1.0, 0.0} + -(a * guess * guess);
  return two_sum(guess.high, rounded_product(guess.high, miss.high * 0.5));
}

// A sum of products that stays within ±limit. It is kept on top of four times that, so that each
// addition's rounding error takes one subtraction to find, where two_sum takes five.
class BoundedSum {
 public:
  SPINBOUND_INLINE explicit BoundedSum(Pack limit) : base_(limit * 4.0), high_(base_), low_(0.0) {}

  SPINBOUND_INLINE void add(Pack a, Pack b) {
    const Pack before = high_;
    high_ += a * b;
    low_ += cancelled(a, b, before - high_);
  }
  SPINBOUND_INLINE void add(const Wide& a, const Wide& b) {
    add(a.high, b.high);
    low_ += a.high * b.low + a.low * b.high;
  }
  SPINBOUND_INLINE Wide total() const { return two_sum(high_ - base_, low_); }

 private:
  Pack base_, high_, low_;
};

struct CWide {
  Wide re, im;
};

inline CWide widened(CPack a) { return {{a.re, 0.0}, {a.im, 0.0}}; }
inline CWide operator*(const CWide& a, const CWide& b) {
  return {a.re * b.re + -(a.im * b.im), a.re * b.im + a.im * b.re};
}

}  // namespace spinbound
