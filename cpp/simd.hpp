// Real and complex vectors of the width this module is compiled for, over Eigen's packets.
#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <complex>
#include <vector>

// These options let the compiler drop the checks for NaN and the exact products of the phases.
#if defined(__FAST_MATH__) || defined(__ASSOCIATIVE_MATH__) || defined(_M_FP_FAST) || \
    (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "spinbound needs IEEE arithmetic: remove -ffast-math, -Ofast, /fp:fast and their kind"
#endif

#if defined(_MSC_VER)
#define SPINBOUND_INLINE __forceinline
#define SPINBOUND_NOINLINE __declspec(noinline)
#define SPINBOUND_UNROLL
#else
#define SPINBOUND_INLINE inline __attribute__((always_inline))
#define SPINBOUND_NOINLINE __attribute__((noinline))
// For loops that clear registers, which GCC otherwise turns into slow calls of memset.
#define SPINBOUND_UNROLL _Pragma("GCC unroll 16")
#endif

namespace spinbound {

using Index = Eigen::Index;
using Complex = std::complex<double>;
#ifndef SPINBOUND_OWN_PACKETS  // as tests/core/eight_lanes.hpp has
namespace packet = Eigen::internal;
#endif
template <class T>
using Table = Eigen::Matrix<T, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

constexpr int kLanes = packet::packet_traits<double>::size;
constexpr double kPi = 3.141592653589793238;
static_assert(kLanes >= 2, "the core needs two-wide vectors of doubles: SSE2, NEON or better");

constexpr Index ceil_div(Index a, Index b) { return (a + b - 1) / b; }

struct Pack {
  using Raw = packet::packet_traits<double>::type;
  Raw raw;

  Pack() = default;
  // Spelled out, or GCC copies a struct of packs in 16-byte pieces, and whole loads of them stall.
  SPINBOUND_INLINE Pack(const Pack& other) : raw(other.raw) {}
  SPINBOUND_INLINE Pack& operator=(const Pack& other) { return raw = other.raw, *this; }
  SPINBOUND_INLINE Pack(Raw value) : raw(value) {}
  SPINBOUND_INLINE Pack(double value) : raw(packet::pset1<Raw>(value)) {}
  SPINBOUND_INLINE static Pack load(const double* from) { return packet::ploadu<Raw>(from); }
  SPINBOUND_INLINE static Pack widen(const float* from) {
#if defined(EIGEN_VECTORIZE_AVX) && !defined(EIGEN_VECTORIZE_AVX512)
    return _mm256_cvtps_pd(_mm_loadu_ps(from));
#else
    double values[kLanes];
    std::copy_n(from, kLanes, values);
    return load(values);
#endif
  }
  SPINBOUND_INLINE void store(double* to) const { packet::pstoreu(to, raw); }
  SPINBOUND_INLINE double sum() const { return packet::predux(raw); }
  SPINBOUND_INLINE double& operator[](Index i) { return reinterpret_cast<double*>(this)[i]; }
  SPINBOUND_INLINE double operator[](Index i) const {
    return reinterpret_cast<const double*>(this)[i];
  }
};

// The compiler contracts these into fused multiply-adds.
SPINBOUND_INLINE Pack operator+(Pack a, Pack b) { return packet::padd(a.raw, b.raw); }
SPINBOUND_INLINE Pack operator-(Pack a, Pack b) { return packet::psub(a.raw, b.raw); }
SPINBOUND_INLINE Pack operator*(Pack a, Pack b) { return packet::pmul(a.raw, b.raw); }
SPINBOUND_INLINE Pack operator/(Pack a, Pack b) { return packet::pdiv(a.raw, b.raw); }
SPINBOUND_INLINE Pack operator-(Pack a) { return packet::pnegate(a.raw); }
SPINBOUND_INLINE Pack& operator+=(Pack& a, Pack b) { return a = a + b; }
SPINBOUND_INLINE Pack sqrt(Pack a) { return packet::psqrt(a.raw); }
SPINBOUND_INLINE Pack abs(Pack a) { return packet::pabs(a.raw); }
SPINBOUND_INLINE Pack max(Pack a, Pack b) { return packet::pmax(a.raw, b.raw); }
SPINBOUND_INLINE Pack round(Pack a) { return packet::print(a.raw); }

// 0 where low < x < high, and 1 elsewhere, NaN included.
SPINBOUND_INLINE Pack outside(Pack x, Pack low, Pack high) {
  const Pack::Raw inside =
      packet::pand(packet::pcmp_lt(low.raw, x.raw), packet::pcmp_lt(x.raw, high.raw));
  return packet::pandnot(Pack(1.0).raw, inside);
}

// Whether a < b in every lane.
SPINBOUND_INLINE bool all_below(Pack a, Pack b) {
#if defined(EIGEN_VECTORIZE_AVX) && !defined(EIGEN_VECTORIZE_AVX512)
  return _mm256_movemask_pd(packet::pcmp_lt(a.raw, b.raw)) == 15;
#else
  return Pack(packet::pandnot(Pack(1.0).raw, packet::pcmp_lt(a.raw, b.raw))).sum() == 0;
#endif
}

struct CPack {
  Pack re, im;
  SPINBOUND_INLINE Complex operator[](Index i) const { return {re[i], im[i]}; }
  // Lane i in every lane.
  SPINBOUND_INLINE CPack splat(Index i) const { return {re[i], im[i]}; }
};

SPINBOUND_INLINE CPack splat(const Complex& a) { return {a.real(), a.imag()}; }
SPINBOUND_INLINE CPack times_i(CPack a) { return {-a.im, a.re}; }
SPINBOUND_INLINE CPack operator+(CPack a, CPack b) { return {a.re + b.re, a.im + b.im}; }
SPINBOUND_INLINE CPack operator-(CPack a, CPack b) { return {a.re - b.re, a.im - b.im}; }
SPINBOUND_INLINE CPack operator*(CPack a, Pack b) { return {a.re * b, a.im * b}; }
SPINBOUND_INLINE CPack operator*(CPack a, CPack b) {
  return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}
// conj(a)·b
SPINBOUND_INLINE CPack dot(CPack a, CPack b) {
  return {a.re * b.re + a.im * b.im, a.re * b.im - a.im * b.re};
}
// sum + a·b
SPINBOUND_INLINE CPack add_product(CPack sum, CPack a, CPack b) {
  return {sum.re + a.re * b.re - a.im * b.im, sum.im + a.re * b.im + a.im * b.re};
}
// sum - a·b
SPINBOUND_INLINE CPack subtract_product(CPack sum, CPack a, CPack b) {
  return {sum.re - a.re * b.re + a.im * b.im, sum.im - a.re * b.im - a.im * b.re};
}
// sum + conj(a)·b
SPINBOUND_INLINE CPack add_dot(CPack sum, CPack a, CPack b) {
  return {sum.re + a.re * b.re + a.im * b.im, sum.im + a.re * b.im - a.im * b.re};
}

// Copies one lane of each Pack or CPack into all lanes.
template <class T>
void splat_lane(const std::vector<T>& from, Index lane, std::vector<T>& to) {
  to.resize(from.size());
  const auto* in = reinterpret_cast<const Pack*>(from.data());
  auto* out = reinterpret_cast<Pack*>(to.data());
  for (std::size_t i = 0, n = from.size() * sizeof(T) / sizeof(Pack); i < n; ++i)
    out[i] = in[i][lane];
}

// a·b + c with one rounding, where the two nearly cancel.
SPINBOUND_INLINE Pack cancelled(Pack a, Pack b, Pack c) {
#if defined(EIGEN_VECTORIZE_FMA) || EIGEN_ARCH_ARM64
  return packet::pmadd(a.raw, b.raw, c.raw);
#else
  // Dekker's exact product, from halves of 26 bits.
  const Pack product = a * b, a_big = a * 134217729.0, b_big = b * 134217729.0;
  const Pack a1 = a_big - (a_big - a), b1 = b_big - (b_big - b), a2 = a - a1, b2 = b - b1;
  return (product + c) + ((((a1 * b1 - product) + a1 * b2) + a2 * b1) + a2 * b2);
#endif
}

// a·b less the nearest whole number, without the rounding error of the product. After a thousand
// cycles that error would be 1e-13, which is more than close peaks can bear.
SPINBOUND_INLINE Pack fraction_of_product(Pack a, Pack b) { return cancelled(a, b, -round(a * b)); }

// exp(2πi·turns), by the Taylor series of half the angle.
SPINBOUND_INLINE CPack rotation(Pack turns) {
  const Pack x = (turns - round(turns)) * kPi, x2 = x * x;
  constexpr double kSine[] = {1 / 51090942171709440000.0,
                              -1 / 121645100408832000.0,
                              1 / 355687428096000.0,
                              -1 / 1307674368000.0,
                              1 / 6227020800.0,
                              -1 / 39916800.0,
                              1 / 362880.0,
                              -1 / 5040.0,
                              1 / 120.0,
                              -1 / 6.0,
                              1.0};
  Pack sine = 0.0, cosine = 0.0;
  for (int i = 0; i < 11; ++i) {
    sine = sine * x2 + kSine[i];
    cosine = cosine * x2 + kSine[i] * (21 - 2 * i);  // the derivative of the sine's series
  }
  sine = sine * x;
  return {cosine * cosine - sine * sine, sine * cosine * 2.0};
}

// exp(x), but 0 where products of it would be subnormal, and so slow.
SPINBOUND_INLINE Pack decayed(Pack x) {
  return packet::pandnot(packet::pexp(x.raw), packet::pcmp_lt(x.raw, Pack(-330.0).raw));
}

}  // namespace spinbound
