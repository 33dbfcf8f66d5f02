// The sums over each schedule of which every Fisher entry is a product.
//
// For components k and p these are Σ_m scans·g·g'·conj(f_k)·f_p. In the terms of Månsson et al.
// (2014) the real part sums s_kp·ψ_kp and the imaginary part s_kp·φ_kp. They are made a tile at a
// time, and used at once: a block of components k, one per lane, against kTile components p.
#pragma once

#include <cstdint>

#include "factors.hpp"

namespace spinbound {

constexpr int kTile = kLanes < 4 ? kLanes : 4;

template <std::size_t kPairs>
using Sums = std::vector<std::array<Pack, kPairs>>;  // one row per sum of the experiment
using TileSums = Sums<kTile>;

using AxisSet = std::uint64_t;  // a bit per axis
constexpr AxisSet kAllAxes = ~AxisSet{0};

class PairSums {
 public:
  // Blocks before `first_block`, and the other axes, must be as at the last call.
  void prepare(const Experiment& experiment, const Lines& lines, Index first_block = 0,
               AxisSet axes = kAllAxes);

  // The sums of `block` with the components from p, a multiple of kTile, on some axes.
  void compute(Index block, Index p, TileSums& sums, AxisSet axes = kAllAxes) const;

  // Roughly the floating-point operations of all tiles.
  double flops() const;
  std::size_t bytes() const;

 private:
  const Experiment* experiment_ = nullptr;
  struct Prepared {
    Tables tables;
    std::vector<int> couplings;  // those that act
    bool doubling = false;
  };
  std::vector<Prepared> axes_;
};

// Σ conj(column a of each k)·(column b of p + j), or that without the first axis's factor.
template <std::size_t kPairs>
SPINBOUND_INLINE void column_products(const Experiment& experiment, const Sums<kPairs>& sums, int a,
                                      int b, CPack (&products)[kPairs], bool with_first = true) {
  const std::size_t axes = experiment.axes.size();
  const SumPlan::Entry* entry = experiment.entry(a, b);
  const Pack sign = entry[0].sign;
  for (std::size_t j = 0; j < kPairs; ++j) {
    products[j] =
        with_first ? CPack{sums[entry[0].re][j], sums[entry[0].im][j]} * sign : CPack{sign, 0.0};
  }
  for (std::size_t s = 1; s < axes; ++s) {
    for (std::size_t j = 0; j < kPairs; ++j) {
      products[j] = products[j] * CPack{sums[entry[s].re][j], sums[entry[s].im][j]};
    }
  }
}

// Calls use(q, r, j, entry) with the Fisher entries between the slots q, whose coefficients are
// left[q], and the slots r of partner j, whose coefficients are right[r][j].
template <std::size_t kPairs, class Use>
SPINBOUND_INLINE void real_entries(const Experiment& experiment, const Sums<kPairs>& sums,
                                   const CPack* left, const std::array<CPack, kPairs>* right,
                                   Use&& use) {
  for (int a = 0; a < experiment.columns; ++a) {
    for (int b = 0; b < experiment.columns; ++b) {
      CPack products[kPairs];
      column_products(experiment, sums, a, b, products);
      for (int q : experiment.column_slots[a]) {
        CPack turned[kPairs];
        for (std::size_t j = 0; j < kPairs; ++j) turned[j] = dot(left[q], products[j]);
        for (int r : experiment.column_slots[b]) {
          for (int j = 0; j < static_cast<int>(kPairs); ++j) {
            use(q, r, j, (turned[j] * right[r][j]).re);
          }
        }
      }
    }
  }
}

// The transpose of summing: adds Σ multiplier·summand, for one tile, to each point's total.
void spread_over_points(const Axis& axis, const Tables& factors, Index block, Index p,
                        const TileSums& multipliers, Pack* totals);

}  // namespace spinbound
