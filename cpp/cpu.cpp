#include "cpu.hpp"

#if defined(_M_X64)
#include <intrin.h>
#endif

namespace spinbound {

std::vector<std::string> runnable_levels() {
  bool v3 = false, v4 = false;
#if defined(_M_X64)
  int basic[4], extended[4];
  __cpuid(basic, 1);
  __cpuidex(extended, 7, 0);
  const auto has = [](unsigned long long bits, unsigned mask) { return (bits & mask) == mask; };
  if (has(basic[2], 1u << 12 | 1u << 27 | 1u << 28)) {  // FMA, OSXSAVE, AVX
    const unsigned long long saved = _xgetbv(0);
    v3 = has(saved, 0x06) && has(extended[1], 1u << 3 | 1u << 5 | 1u << 8);  // BMI1, AVX2, BMI2
    v4 = has(saved, 0xe6) && has(extended[1], 0xd0030000);  // AVX-512 F, DQ, CD, BW, VL
  }
#elif defined(__x86_64__)
  v3 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
  v4 = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
       __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512bw") &&
       __builtin_cpu_supports("avx512cd");
#endif
  std::vector<std::string> levels{"baseline"};
  if (v3) levels.push_back("v3");
  if (v3 && v4) levels.push_back("v4");
  return levels;
}

}  // namespace spinbound
