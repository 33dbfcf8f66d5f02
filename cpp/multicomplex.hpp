// Complex numbers with one more imaginary unit j for each coupling.
//
// cos(πJt) and sin(πJt) are the two parts of exp(jπJt), so a multiplet on an even schedule is one
// geometric series in these numbers. Unlike the difference of its lines, the sine then keeps its
// relative accuracy however small J is.
#pragma once

#include "simd.hpp"

namespace spinbound {

// cosine + j·sine
template <class T>
struct Split {
  T cosine, sine;
};

template <int kCouplings>
struct Nested {
  using type = Split<typename Nested<kCouplings - 1>::type>;
};
template <>
struct Nested<0> {
  using type = CPack;
};
template <int kCouplings>
using Multi = typename Nested<kCouplings>::type;

SPINBOUND_INLINE CPack square(CPack a) { return {a.re * a.re - a.im * a.im, a.re * (a.im + a.im)}; }
SPINBOUND_INLINE CPack inverse(CPack a) { return CPack{a.re, -a.im} * (Pack(1.0) / dot(a, a).re); }
SPINBOUND_INLINE CPack less_one(CPack a) { return {a.re - 1.0, a.im}; }
SPINBOUND_INLINE CPack cosines(CPack a) { return a; }

template <class T>
SPINBOUND_INLINE Split<T> operator+(const Split<T>& a, const Split<T>& b) {
  return {a.cosine + b.cosine, a.sine + b.sine};
}
template <class T>
SPINBOUND_INLINE Split<T> operator-(const Split<T>& a, const Split<T>& b) {
  return {a.cosine - b.cosine, a.sine - b.sine};
}
template <class T>
SPINBOUND_INLINE Split<T> operator*(const Split<T>& a, Pack b) {
  return {a.cosine * b, a.sine * b};
}
template <class T>
SPINBOUND_INLINE Split<T> operator*(const Split<T>& a, CPack b) {
  return {a.cosine * b, a.sine * b};
}
template <class T>
Split<T> add_product(const Split<T>& sum, const Split<T>& a, const Split<T>& b);
template <class T>
SPINBOUND_INLINE Split<T> subtract_product(const Split<T>& sum, const Split<T>& a,
                                           const Split<T>& b) {
  return {add_product(subtract_product(sum.cosine, a.cosine, b.cosine), a.sine, b.sine),
          subtract_product(subtract_product(sum.sine, a.cosine, b.sine), a.sine, b.cosine)};
}
template <class T>
SPINBOUND_INLINE Split<T> add_product(const Split<T>& sum, const Split<T>& a, const Split<T>& b) {
  return {subtract_product(add_product(sum.cosine, a.cosine, b.cosine), a.sine, b.sine),
          add_product(add_product(sum.sine, a.cosine, b.sine), a.sine, b.cosine)};
}
template <class T>
SPINBOUND_INLINE Split<T> operator*(const Split<T>& a, const Split<T>& b) {
  return {subtract_product(a.cosine * b.cosine, a.sine, b.sine),
          add_product(a.cosine * b.sine, a.sine, b.cosine)};
}
template <class T>
SPINBOUND_INLINE Split<T> square(const Split<T>& a) {
  return {square(a.cosine) - square(a.sine), a.cosine * (a.sine + a.sine)};
}
template <class T>
SPINBOUND_INLINE Split<T> inverse(const Split<T>& a) {
  const T scale = inverse(square(a.cosine) + square(a.sine));
  return {a.cosine * scale, a.sine * (scale * Pack(-1.0))};
}
template <class T>
SPINBOUND_INLINE Split<T> less_one(const Split<T>& a) {
  return {less_one(a.cosine), a.sine};
}

// The part with the cosine of every coupling.
template <class T>
SPINBOUND_INLINE CPack cosines(const Split<T>& a) {
  return cosines(a.cosine);
}

// value·Π exp(j·angle), given each coupling's exp(i·angle). The last coupling is the outermost.
template <int kCouplings>
SPINBOUND_INLINE Multi<kCouplings> modulated(CPack value, const CPack* rotations) {
  if constexpr (kCouplings == 0) {
    return value;
  } else {
    const Multi<kCouplings - 1> inner = modulated<kCouplings - 1>(value, rotations);
    return {inner * rotations[kCouplings - 1].re, inner * rotations[kCouplings - 1].im};
  }
}

// Stores the part with all cosines, and then the one with each coupling's sine, `stride` apart.
template <int kCouplings>
SPINBOUND_INLINE void store_parts(const Multi<kCouplings>& a, CPack* out, Index stride) {
  if constexpr (kCouplings == 0) {
    *out = a;
  } else {
    store_parts<kCouplings - 1>(a.cosine, out, stride);
    out[kCouplings * stride] = cosines(a.sine);
  }
}

}  // namespace spinbound
