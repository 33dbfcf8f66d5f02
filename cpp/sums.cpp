#include "sums.hpp"

#include <algorithm>

#include "parallel.hpp"

namespace spinbound {
namespace {

// ---- Any schedule: point by point, in chunks that stay in the first cache. ----

constexpr Index kChunk = 16;
using Chunk = std::array<std::array<Pack, kTile>, kChunk>;

// The channels of one tile at a chunk of points.
class Channels {
 public:
  Channels(const SumPlan& plan, const Tables& tables, Index block, Index p)
      : plan_(plan), tables_(tables), block_(block), p_(p) {
    thread_local std::vector<Chunk> storage;
    storage.resize(std::max(storage.size(), 2 * plan.pairs.size() + 1));
    parts_ = storage.data();
  }

  void load(Index first, Index count) {
    count_ = count, multiplied_ = kNone;
    const Index lane = p_ % kLanes;
    for (std::size_t i = 0; i < plan_.pairs.size(); ++i) {
      const CPack* left = tables_.at(plan_.pairs[i][0], block_) + first;
      const CPack* right = tables_.at(plan_.pairs[i][1], p_ / kLanes) + first;
      Chunk &re = parts_[2 * i], &im = parts_[2 * i + 1];
      for (Index m = 0; m < count; ++m) {
        const CPack own = left[m];
        for (int j = 0; j < kTile; ++j) {
          const CPack product = dot(own, right[m].splat(lane + j));
          re[m][j] = product.re, im[m][j] = product.im;
        }
      }
    }
  }

  // Valid until the next call.
  const Chunk& operator[](int channel) {
    const std::vector<int>& parts = plan_.channels[channel];
    if (parts.size() == 1) return parts_[parts[0]];
    Chunk& product = parts_[2 * plan_.pairs.size()];
    if (channel == multiplied_) return product;
    const Index count = count_;
    for (std::size_t i = 1; i < parts.size(); ++i) {
      const Chunk &left = i == 1 ? parts_[parts[0]] : product, &right = parts_[parts[i]];
      for (Index m = 0; m < count; ++m) {
        for (int j = 0; j < kTile; ++j) product[m][j] = left[m][j] * right[m][j];
      }
    }
    multiplied_ = channel;
    return product;
  }

 private:
  const SumPlan& plan_;
  const Tables& tables_;
  Index block_, p_, count_ = 0;
  int multiplied_ = kNone;
  Chunk* parts_;
};

template <int kSums>
void add_group(const SumPlan& plan, const SumPlan::Group& group, const Chunk& channel, Index first,
               Index count, std::array<Pack, kTile>* sums) {
  const double* weights[kSums];
  Pack partial[kSums][kTile];
  for (int i = 0; i < kSums; ++i) {
    weights[i] = &plan.weights(group.weights[i], first);
    for (int j = 0; j < kTile; ++j) partial[i][j] = 0.0;
  }
  for (Index m = 0; m < count; ++m) {
    for (int j = 0; j < kTile; ++j) {
      for (int i = 0; i < kSums; ++i) partial[i][j] += channel[m][j] * weights[i][m];
    }
  }
  for (int i = 0; i < kSums; ++i) {
    for (int j = 0; j < kTile; ++j) sums[i][j] += partial[i][j];
  }
}

void sum_points(const Axis& axis, const Tables& tables, Index block, Index p, TileSums& sums) {
  const SumPlan& plan = axis.plan;
  for (const SumPlan::Group& group : plan.groups) {
    for (std::size_t i = 0; i < group.weights.size(); ++i) sums[group.first + i].fill(0.0);
  }
  Channels channels(plan, tables, block, p);
  for (Index first = 0; first < tables.length; first += kChunk) {
    const Index count = std::min(kChunk, tables.length - first);
    if (first % 4096 == 4080) checkpoint();
    channels.load(first, count);
    for (const SumPlan::Group& group : plan.groups) {
      const std::size_t size = group.weights.size();
      const auto add = size == 3 ? add_group<3> : size == 2 ? add_group<2> : add_group<1>;
      add(plan, group, channels[group.channel], first, count, &sums[group.first]);
    }
  }
}

// ---- An even schedule: by doubling, in about log2(points) steps. ----

int bit_length(Index points) {
  int bits = 0;
  while (points >> bits) ++bits;
  return bits;
}

// For each block: the factor at the first point, then its ratio over 1, 2, 4, ... steps. Squaring
// each component's own ratio, and not a pair's, keeps the sums an exact Gram matrix of slightly
// perturbed signals, which an ill-conditioned inverse forgives.
// Further tables hold the same of each coupling's rotation.
void fill_ratios(const Axis& axis, const Lines& lines, const std::vector<int>& couplings,
                 Tables& ratios, Index first_block) {
  const int bits = bit_length(axis.points()), count = static_cast<int>(couplings.size());
  ratios.resize(1 + count, lines.blocks, bits + 1);
  const bool delayed = axis.start != 0 || std::any_of(axis.terms.begin(), axis.terms.end(),
                                                      [](auto& t) { return t.feature == kNone; });
  const auto fill = [&](CPack* out, CPack first, CPack ratio) {
    out[0] = first;
    for (int bit = 1; bit <= bits; ++bit, ratio = ratio * ratio) out[bit] = ratio;
  };
  for (Index block = first_block; block < lines.blocks; ++block) {
    const CPack first =
        delayed ? even_factor_at(axis, lines, block, 1, axis.start) : CPack{1.0, 0.0};
    fill(ratios.at(0, block), first * Pack(axis.root_scans[0]),
         even_factor_at(axis, lines, block, 0, axis.step));
    for (int c = 0; c < count; ++c) {
      fill(ratios.at(1 + c, block), coupling_at(axis, lines, couplings[c], block, axis.start),
           coupling_at(axis, lines, couplings[c], block, axis.step));
    }
  }
}

// Σ z, Σ t·z and Σ t²·z over a run of points.
struct Moments {
  CPack m0, m1, m2;

  // The same run, starting `delay` later.
  SPINBOUND_INLINE Moments delayed(Pack delay) const {
    const CPack first = m1 + m0 * delay;
    return {m0, first, m2 + (m1 + first) * delay};
  }
  // This run, followed after `length` by another that begins at z = ratio.
  SPINBOUND_INLINE Moments then(const Moments& next, Pack length, CPack ratio) const {
    const Moments late = next.delayed(length);
    return {add_product(m0, ratio, late.m0), add_product(m1, ratio, late.m1),
            add_product(m2, ratio, late.m2)};
  }
  SPINBOUND_INLINE Moments operator*(Pack x) const { return {m0 * x, m1 * x, m2 * x}; }
  SPINBOUND_INLINE Moments operator+(const Moments& b) const {
    return {m0 + b.m0, m1 + b.m1, m2 + b.m2};
  }
  // Row i of a group of the plan.
  SPINBOUND_INLINE Pack pick(const SumPlan& plan, const SumPlan::Group& group,
                             std::size_t i) const {
    const int order = plan.orders[group.weights[i]];
    const CPack& moment = order == 0 ? m0 : order == 1 ? m1 : m2;
    return plan.channels[group.channel][0] % 2 ? moment.im : moment.re;
  }
};

void sum_by_doubling(const Axis& axis, const Tables& ratios, Index block, Index p, TileSums& sums) {
  const CPack *left = ratios.at(0, block), *right = ratios.at(0, p / kLanes);
  const Index points = axis.points(), lane = p % kLanes;
  const CPack zero{0.0, 0.0};
  Moments run[kTile], total[kTile];  // of 2^bit points, and of the bits of `points` below that
  for (int j = 0; j < kTile; ++j) {
    run[j] = {dot(left[0], right[0].splat(lane + j)), zero, zero};
    total[j] = {zero, zero, zero};
  }
  double length = axis.step;
  for (int bit = 0; points >> bit; ++bit, length *= 2) {
    const bool used = points >> bit & 1, last = points >> bit == 1;
    for (int j = 0; j < kTile; ++j) {
      const CPack ratio = dot(left[bit + 1], right[bit + 1].splat(lane + j));
      if (used) total[j] = run[j].then(total[j], length, ratio);
      if (!last) run[j] = run[j].then(run[j], length, ratio);
    }
  }
  if (axis.start != 0) {
    for (int j = 0; j < kTile; ++j) total[j] = total[j].delayed(axis.start);
  }
  for (const SumPlan::Group& group : axis.plan.groups) {
    for (std::size_t i = 0; i < group.weights.size(); ++i) {
      for (int j = 0; j < kTile; ++j) sums[group.first + i][j] = total[j].pick(axis.plan, group, i);
    }
  }
}

// With couplings there are moments for each choice of cosine or sine, a bit per coupling of either
// component. A later run is an earlier one rotated by the angles between them, in which nothing
// cancels for a small J, as it would among the lines of the multiplets.
template <int kCouplings>
void sum_multiplets(const Axis& axis, const Tables& ratios, const std::vector<int>& couplings,
                    Index block, Index p, TileSums& sums) {
  constexpr int kChoices = 1 << 2 * kCouplings;
  const Index points = axis.points();
  const CPack zero{0.0, 0.0};
  const auto choice = [&](int table) {
    return table == 0 ? 0 : 1 << place_of_sine(axis, couplings, table - 1);
  };
  for (int j = 0; j < kTile; ++j) {
    const auto theirs = [&](int table, int entry) {
      return ratios.at(table, p / kLanes)[entry].splat(p % kLanes + j);
    };
    const auto rotate = [&](Moments* x, int entry) {
      for (int c = 0; c < 2 * kCouplings; ++c) {
        const CPack by =
            c < kCouplings ? ratios.at(1 + c, block)[entry] : theirs(1 + c - kCouplings, entry);
        const Pack back = -by.im;
        for (int a = 0; a < kChoices; ++a) {
          if (a >> c & 1) continue;
          const Moments cosine = x[a], sine = x[a | 1 << c];
          x[a] = cosine * by.re + sine * back, x[a | 1 << c] = sine * by.re + cosine * by.im;
        }
      }
    };
    Moments run[kChoices], total[kChoices], later[kChoices];
    for (int a = 0; a < kChoices; ++a) run[a] = {zero, zero, zero};
    run[0].m0 = dot(ratios.at(0, block)[0], theirs(0, 0));
    rotate(run, 0);
    double length = axis.step;
    bool begun = false;
    for (int bit = 0; points >> bit; ++bit, length *= 2) {
      const CPack ratio = dot(ratios.at(0, block)[bit + 1], theirs(0, bit + 1));
      if (points >> bit & 1) {
        if (begun) rotate(total, bit + 1);
        for (int a = 0; a < kChoices; ++a)
          total[a] = begun ? run[a].then(total[a], length, ratio) : run[a];
        begun = true;
      }
      if (points >> bit == 1) break;
      std::copy_n(run, kChoices, later);
      rotate(later, bit + 1);
      for (int a = 0; a < kChoices; ++a) run[a] = run[a].then(later[a], length, ratio);
    }
    for (const SumPlan::Group& group : axis.plan.groups) {
      const auto [left, right] = axis.plan.pairs[axis.plan.channels[group.channel][0] / 2];
      const Moments moments = total[choice(left) | choice(right) << kCouplings].delayed(axis.start);
      for (std::size_t i = 0; i < group.weights.size(); ++i) {
        sums[group.first + i][j] = moments.pick(axis.plan, group, i);
      }
    }
  }
}

constexpr std::size_t kMostDoubled = 3;  // couplings

// The operations for one pair of components.
double doubling_flops(const Axis& axis, std::size_t couplings) {
  return (bit_length(axis.points()) + 1) * (64.0 + 64 * couplings) * (1 << 2 * couplings);
}
double point_flops(const Axis& axis, Index length) {
  return length * 16.0 * axis.plan.groups.size();
}

}  // namespace

void PairSums::prepare(const Experiment& experiment, const Lines& lines, Index first_block,
                       AxisSet axes) {
  experiment_ = &experiment;
  axes_.resize(experiment.axes.size());
  for (std::size_t s = 0; s < axes_.size(); ++s) {
    if (!(axes >> s & 1)) continue;
    const Axis& axis = experiment.axes[s];
    Prepared& own = axes_[s];
    std::vector<int> couplings = acting_couplings(axis, lines);
    const Index first = couplings == own.couplings ? first_block : 0;
    const std::size_t count = couplings.size();
    own.couplings = std::move(couplings);
    own.doubling = axis.even() && count <= kMostDoubled &&
                   (count == 0 || doubling_flops(axis, count) < point_flops(axis, axis.points()));
    if (own.doubling) {
      fill_ratios(axis, lines, own.couplings, own.tables, first);
    } else if (axis.filtered()) {
      fill_variants(axis, lines, Stage::kWhitened, static_cast<int>(axis.variants.size()),
                    own.tables, first);
    } else {
      fill_factors(axis, lines, true, own.tables, first);
    }
  }
}

void PairSums::compute(Index block, Index p, TileSums& sums, AxisSet axes) const {
  sums.resize(experiment_->sums);
  sums[0].fill(0.0);
  for (std::size_t s = 0; s < axes_.size(); ++s) {
    if (!(axes >> s & 1)) continue;
    const Axis& axis = experiment_->axes[s];
    const Prepared& own = axes_[s];
    if (!own.doubling || own.couplings.empty()) {
      (own.doubling ? sum_by_doubling : sum_points)(axis, own.tables, block, p, sums);
    } else {
      constexpr decltype(&sum_multiplets<1>) kSums[kMostDoubled] = {
          sum_multiplets<1>, sum_multiplets<2>, sum_multiplets<3>};
      kSums[own.couplings.size() - 1](axis, own.tables, own.couplings, block, p, sums);
    }
  }
}

double PairSums::flops() const {
  const auto slots = static_cast<double>(experiment_->slots.size());
  double per_pair = 16 * slots * slots;
  for (std::size_t s = 0; s < axes_.size(); ++s) {
    const Axis& axis = experiment_->axes[s];
    const Prepared& own = axes_[s];
    per_pair += own.doubling ? doubling_flops(axis, own.couplings.size())
                             : point_flops(axis, own.tables.length);
  }
  const auto lanes = static_cast<double>(experiment_->blocks() * kLanes);
  return per_pair * lanes * lanes / 2;
}

std::size_t PairSums::bytes() const {
  std::size_t packs = 0;
  for (const Prepared& own : axes_) packs += own.tables.values.capacity();
  return packs * sizeof(CPack);
}

void spread_over_points(const Axis& axis, const Tables& factors, Index block, Index p,
                        const TileSums& multipliers, Pack* totals) {
  Channels channels(axis.plan, factors, block, p);
  for (Index first = 0; first < axis.points(); first += kChunk) {
    const Index count = std::min(kChunk, axis.points() - first);
    channels.load(first, count);
    for (const SumPlan::Group& group : axis.plan.groups) {
      const Chunk& channel = channels[group.channel];
      for (std::size_t i = 0; i < group.weights.size(); ++i) {
        const std::array<Pack, kTile> multiplier = multipliers[group.first + i];
        const double* weight = &axis.plan.weights(group.weights[i], first);
        for (Index m = 0; m < count; ++m) {
          Pack sum = multiplier[0] * channel[m][0];
          for (int j = 1; j < kTile; ++j) sum += multiplier[j] * channel[m][j];
          totals[first + m] += sum * weight[m];
        }
      }
    }
  }
}

}  // namespace spinbound
