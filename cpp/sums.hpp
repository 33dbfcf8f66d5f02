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

using TileSums = std::vector<std::array<Pack, kTile>>;  // one row per sum of the experiment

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
SPINBOUND_INLINE void column_products(const Experiment& experiment, const TileSums& sums, int a,
                                      int b, CPack (&products)[kTile], bool with_first = true) {
  const std::size_t axes = experiment.axes.size();
  const SumPlan::Entry* entry = experiment.entry(a, b);
  const Pack sign = entry[0].sign;
  for (int j = 0; j < kTile; ++j) {
    products[j] =
        with_first ? CPack{sums[entry[0].re][j], sums[entry[0].im][j]} * sign : CPack{sign, 0.0};
  }
  for (std::size_t s = 1; s < axes; ++s) {
    for (int j = 0; j < kTile; ++j) {
      products[j] = products[j] * CPack{sums[entry[s].re][j], sums[entry[s].im][j]};
    }
  }
}

// The transpose of summing: adds Σ multiplier·summand, for one tile, to each point's total.
void spread_over_points(const Axis& axis, const Tables& factors, Index block, Index p,
                        const TileSums& multipliers, Pack* totals);

}  // namespace spinbound
