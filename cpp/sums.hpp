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
  // The other axes stay as at the last call.
  void prepare(const Experiment& experiment, const Lines& lines, AxisSet axes = kAllAxes);

  // The sums, on some axes, of `block` with the components from p of `others`, which has the same
  // axes and couplings. kTile pairs take each of those components against every lane, and one pair
  // takes a whole block lane by lane.
  template <std::size_t kPairs>
  void compute(Index block, const PairSums& others, Index p, Sums<kPairs>& sums,
               AxisSet axes) const;
  void compute(Index block, Index p, TileSums& sums, AxisSet axes = kAllAxes) const {
    compute(block, *this, p, sums, axes);
  }

  // The same lane by lane, for a single block with each of several others. Their `sums` must have
  // their size, and start as zeros.
  void compute_each(const PairSums* const* others, Index count, Sums<1>* sums, AxisSet axes) const;

  // Becomes one lane of `from`, in all lanes.
  void take_lane(const PairSums& from, Index lane);
  // Whether no lane's sums may depend, even in the last bit, on what is in the other lanes.
  bool lanes_apart = false;

  // The transpose of summing over the first axis with one scan at each point: adds
  // Σ multiplier·summand, for one tile, to each point's total. That axis has its own preparation.
  void prepare_spread(const Lines& lines);
  void spread(Index block, Index p, const TileSums& multipliers, Pack* totals) const;

  // Roughly the floating-point operations of all tiles.
  double flops() const;
  std::size_t bytes() const;

 private:
  const Experiment* experiment_ = nullptr;
  struct Prepared {
    Tables tables, outer;        // on a lattice, of its two sides
    std::vector<int> couplings;  // those that act
    bool doubling = false;
  };
  std::vector<Prepared> axes_;
};

// Multiplies the axes' sums together. It is a local copy, since vector stores may alias members.
template <std::size_t kPairs>
class ColumnProducts {
 public:
  ColumnProducts(const Experiment& experiment, const Sums<kPairs>& sums)
      : entries_(experiment.entries.data()),
        sums_(sums.data()),
        axes_(static_cast<int>(experiment.axes.size())),
        columns_(experiment.columns) {}

  // Σ conj(column a of each k)·(column b of each partner), or that without the first axis's factor.
  SPINBOUND_INLINE void operator()(int a, int b, CPack (&products)[kPairs],
                                   bool with_first = true) const {
    const SumPlan::Entry* entry = entries_ + (a * columns_ + b) * axes_;
    const auto factor = [&](int s, std::size_t j) {
      return CPack{sums_[entry[s].re][j], sums_[entry[s].im][j]};
    };
    const Pack sign = entry[0].sign;
    for (std::size_t j = 0; j < kPairs; ++j)
      products[j] = with_first ? factor(0, j) * sign : CPack{sign, 0.0};
    if (axes_ == 1) return;
    for (std::size_t j = 0; j < kPairs; ++j) products[j] = products[j] * factor(1, j);
    for (int s = 2; s < axes_; ++s) {
      for (std::size_t j = 0; j < kPairs; ++j) products[j] = products[j] * factor(s, j);
    }
  }

 private:
  const SumPlan::Entry* entries_;
  const std::array<Pack, kPairs>* sums_;
  int axes_, columns_;
};

// Calls use(q, r, j, entry) with the Fisher entries between the slots q, whose coefficients are
// left[q], and the slots r of partner j, whose coefficients are right[r][j].
template <std::size_t kPairs, class Use>
SPINBOUND_INLINE void real_entries(const Experiment& experiment, const Sums<kPairs>& sums,
                                   const CPack* left, const std::array<CPack, kPairs>* right,
                                   Use&& use) {
  const ColumnProducts<kPairs> column_products(experiment, sums);
  for (int a = 0; a < experiment.columns; ++a) {
    for (int b = 0; b < experiment.columns; ++b) {
      CPack products[kPairs];
      column_products(a, b, products);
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

}  // namespace spinbound
