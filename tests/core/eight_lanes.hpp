// Vectors of eight doubles for any CPU, in place of Eigen's. Included before everything else, it
// lets the core run as it does with AVX-512. See the stage eight-lanes of .ci/check-builds.
#pragma once

#define SPINBOUND_OWN_PACKETS
#define EIGEN_DONT_VECTORIZE
#define EIGEN_VECTORIZE_FMA

#include <Eigen/Core>
#include <cmath>
#include <cstring>

#undef EIGEN_OPTIMIZATION_BARRIER  // since no register holds such a vector
#define EIGEN_OPTIMIZATION_BARRIER(x) __asm__("" : "+m"(x));

namespace spinbound::packet {

using Doubles = double __attribute__((vector_size(64)));
using Singles = float __attribute__((vector_size(64)));
using Bits = long long __attribute__((vector_size(64)));

template <class T>
struct packet_traits {
  using type = Doubles;
  static constexpr int size = 8;
};
template <>
struct packet_traits<float> {
  using type = Singles;
};

template <class V, class Function>
V each(Function&& function) {
  V out;
  for (unsigned i = 0; i < sizeof(V) / sizeof(out[0]); ++i) out[i] = function(i);
  return out;
}

// clang-format off
template <class V, class T> V pset1(T x) { return x - V{}; }
template <class V, class T> V ploadu(const T* from) { V v; return std::memcpy(&v, from, 64), v; }
template <class V, class T> V pload(const T* from) { return *reinterpret_cast<const V*>(from); }
template <class V, class T> void pstoreu(T* to, V v) { std::memcpy(to, &v, 64); }
template <class V> V pmadd(V a, V b, V c) {
  return each<V>([&](int i) { return std::fma(a[i], b[i], c[i]); });
}
inline void prefetch(const void*) {}
inline Doubles padd(Doubles a, Doubles b) { return a + b; }
inline Doubles psub(Doubles a, Doubles b) { return a - b; }
inline Doubles pmul(Doubles a, Doubles b) { return a * b; }
inline Doubles pdiv(Doubles a, Doubles b) { return a / b; }
inline Doubles pnegate(Doubles a) { return -a; }
inline Doubles pand(Doubles a, Doubles b) { return Doubles(Bits(a) & Bits(b)); }
inline Doubles pandnot(Doubles a, Doubles b) { return Doubles(Bits(a) & ~Bits(b)); }
inline Doubles pcmp_lt(Doubles a, Doubles b) { return Doubles(a < b); }
inline Doubles pmax(Doubles a, Doubles b) { return a < b ? b : a; }
inline Doubles pabs(Doubles a) { return pandnot(a, -Doubles{}); }
inline Doubles psqrt(Doubles a) { return each<Doubles>([&](int i) { return std::sqrt(a[i]); }); }
inline Doubles print(Doubles a) { return each<Doubles>([&](int i) { return std::rint(a[i]); }); }
inline Doubles pexp(Doubles a) { return each<Doubles>([&](int i) { return std::exp(a[i]); }); }
inline double predux(Doubles a) { return a[0] + a[1] + a[2] + a[3] + a[4] + a[5] + a[6] + a[7]; }
// clang-format on

}  // namespace spinbound::packet
