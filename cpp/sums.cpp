#include "sums.hpp"

#include <algorithm>

#include "points.hpp"

namespace spinbound {
namespace {

// ---- An even schedule: in closed form, or by doubling in about log2(points) steps. ----

int bit_length(Index points) {
  int bits = 0;
  while (points >> bits) ++bits;
  return bits;
}

// For each block: the factor at the first point, then its ratio over 1, 2, 4, ... steps, and over
// all the points. Squaring each component's own ratio, and not a pair's, keeps the sums an exact
// Gram matrix of slightly perturbed signals, which an ill-conditioned inverse forgives. Further
// tables hold the same of each coupling's rotation.
void fill_ratios(const Axis& axis, const Lines& lines, const std::vector<int>& couplings,
                 Tables& ratios) {
  const Index points = axis.points();
  const int bits = bit_length(points), count = static_cast<int>(couplings.size());
  ratios.resize(1 + count, lines.blocks, bits + 2);
  const bool delayed = axis.start != 0 || std::any_of(axis.terms.begin(), axis.terms.end(),
                                                      [](auto& t) { return t.feature == kNone; });
  const auto fill = [&](CPack* out, CPack first, CPack ratio) {
    out[0] = first;
    CPack whole{1.0, 0.0};
    for (int bit = 0; bit < bits; ++bit, ratio = ratio * ratio) {
      out[bit + 1] = ratio;
      if (points >> bit & 1) whole = whole * ratio;
    }
    out[bits + 1] = whole;
  };
  for (Index block = 0; block < lines.blocks; ++block) {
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
  // One of SumPlan::moments.
  SPINBOUND_INLINE const Pack& part(int number) const {
    return reinterpret_cast<const Pack*>(this)[number];
  }
};

// The moments, from the first point on, of kRun pairs, which hide each other's latency.
// ratio(entry, j) is pair j's product of those entries of the tables.
template <std::size_t kRun, class Ratio>
SPINBOUND_INLINE void double_up(Index points, double step, Ratio&& ratio, Moments* total) {
  const CPack zero{0.0, 0.0};
  Moments run[kRun];  // of 2^bit points; `total` has the bits of `points` so far
  for (std::size_t j = 0; j < kRun; ++j) run[j] = {ratio(0, j), zero, zero};
  double length = step;
  bool begun = false;
  for (int bit = 0;; ++bit, length *= 2) {
    if (points >> bit & 1) {
      for (std::size_t j = 0; j < kRun; ++j) {
        total[j] = begun ? run[j].then(total[j], length, ratio(bit + 1, j)) : run[j];
      }
      if (points >> bit == 1) break;
      begun = true;
    }
    for (std::size_t j = 0; j < kRun; ++j) run[j] = run[j].then(run[j], length, ratio(bit + 1, j));
  }
}

// The closed form of a geometric series of ratio z divides by 1 - z, and so is wrong by about
// ε/|1 - z|². It serves where that is below ε times the sum for a line with itself, which is about
// the lesser of `points` and 1/(1 - |z|). Lines that overlap, and so need every digit, fail that.
SPINBOUND_INLINE bool far_apart(CPack z, double points) {
  const Pack gap = (1.0 - z.re) * (1.0 - z.re) + z.im * z.im;
  return all_below(max((1.0 - dot(z, z).re) * (0.5 * points), 1.0), gap * points);
}

// `whole` is z to the power of the points, and `span` their number times `step`.
SPINBOUND_INLINE Moments geometric(CPack first, CPack z, CPack whole, Pack step, Pack span) {
  const Pack rest = 1.0 - z.re;
  const CPack inverse = CPack{rest, z.im} * (1.0 / (rest * rest + z.im * z.im));
  const CPack endless = first * inverse, tail = whole * endless, later = z * inverse * step;
  const CPack m0 = endless - tail, m1 = later * m0 - tail * span;
  return {m0, m1, later * (m1 + m1 + m0 * step) - tail * (span * span)};
}

// What all pairs on an even axis share. It is a local copy, since vector stores may alias members.
class EvenSums {
 public:
  // The closed form is chosen for all lanes together, and so never with `lanes_apart`.
  EvenSums(const Axis& axis, bool lanes_apart)
      : may_close_(!lanes_apart && axis.points() >= kFewest),
        points_(axis.points()),
        whole_(bit_length(points_) + 1),
        start_(axis.start),
        step_(axis.step) {
    int sum = axis.plan.groups[0].first;
    for (int moment : axis.plan.moments) places_[moment] = sum++;
  }

  // Fills kRun pairs of `sums`, from `first` on.
  template <std::size_t kRun, std::size_t kPairs, class Ratio>
  SPINBOUND_INLINE void fill(Ratio&& ratio, Row<kPairs>* sums, std::size_t first) const {
    const auto store = [&](std::size_t j, Moments total) {
      if (start_ != 0) total = total.delayed(start_);
      const Pack parts[] = {total.m0.re, total.m0.im, total.m1.re,
                            total.m1.im, total.m2.re, total.m2.im};
      SPINBOUND_UNROLL
      for (int i = 0; i < 6; ++i) {
        if (places_[i] != 0) sums[places_[i]][first + j] = parts[i];
      }
    };
    const double points = static_cast<double>(points_);
    bool far = may_close_;
    for (std::size_t j = 0; j < kRun; ++j) far = far && far_apart(ratio(1, j), points);
    if (far) {
      for (std::size_t j = 0; j < kRun; ++j) {
        store(j, geometric(ratio(0, j), ratio(1, j), ratio(whole_, j), step_, step_ * points));
      }
      return;
    }
    Moments totals[kRun];
    double_up<kRun>(points_, step_, ratio, totals);
    for (std::size_t j = 0; j < kRun; ++j) store(j, totals[j]);
  }

 private:
  static constexpr Index kFewest = 64;  // points for which the closed form is quicker

  bool may_close_;
  Index points_, whole_;
  double start_, step_;
  int places_[6] = {};  // of the parts of Moments among the sums, or 0
};

template <std::size_t kPairs>
void sum_even(const EvenSums even, const Partners<kPairs>& given, Sums<kPairs>& sums) {
  constexpr std::size_t kRun = kPairs == 1 ? 1 : 2;
  const Partners<kPairs> partners = given;
  const CPack *left = partners.left(0), *right = partners.right(0);
  for (std::size_t first = 0; first < kPairs; first += kRun) {
    const auto ratio = [&](Index entry, std::size_t j) {
      return dot(left[entry], partners.pick(right[entry], first + j));
    };
    even.fill<kRun>(ratio, sums.data(), first);
  }
}

// With couplings there are moments for each choice of cosine or sine, a bit per coupling of either
// component. A later run is an earlier one rotated by the angles between them, in which nothing
// cancels for a small J, as it would among the lines of the multiplets.
template <int kCouplings>
void sum_multiplets(const Axis& axis, const std::vector<int>& couplings, const Tables& ratios,
                    Index block, const Tables& others, Index p, Index pairs, Pack* sums) {
  constexpr int kChoices = 1 << 2 * kCouplings;
  const Index points = axis.points();
  const CPack zero{0.0, 0.0};
  const auto choice = [&](int table) {
    return table == 0 ? 0 : 1 << place_of_sine(axis, couplings, table - 1);
  };
  for (Index j = 0; j < pairs; ++j) {
    const auto theirs = [&](int table, int entry) {
      const CPack& value = others.at(table, p / kLanes)[entry];
      return pairs == 1 ? value : value.splat(p % kLanes + j);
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
        sums[(group.first + i) * pairs + j] =
            moments.part(axis.plan.moments[group.first + i - axis.plan.groups[0].first]);
      }
    }
  }
}

void fill_sides(const Lattice& lattice, const Lines& lines, Tables& inner, Tables& outer) {
  fill_factors(lattice.inner, lines, false, inner);
  fill_factors(lattice.outer, lines, false, outer);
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

void PairSums::prepare(const Experiment& experiment, const Lines& lines, AxisSet axes) {
  experiment_ = &experiment;
  axes_.resize(experiment.axes.size());
  for (std::size_t s = 0; s < axes_.size(); ++s) {
    if (!(axes >> s & 1)) continue;
    const Axis& axis = experiment.axes[s];
    Prepared& own = axes_[s];
    own.couplings = acting_couplings(axis, lines);
    const std::size_t count = own.couplings.size();
    own.doubling = axis.even() && count <= kMostDoubled &&
                   (count == 0 || doubling_flops(axis, count) < point_flops(axis, axis.points()));
    if (own.doubling) {
      fill_ratios(axis, lines, own.couplings, own.tables);
    } else if (axis.filtered()) {
      fill_variants(axis, lines, Stage::kWhitened, static_cast<int>(axis.variants.size()),
                    own.tables);
    } else if (axis.lattice) {
      fill_sides(*axis.lattice, lines, own.tables, own.outer);
    } else {
      fill_factors(axis, lines, true, own.tables);
    }
  }
}

template <std::size_t kPairs>
void PairSums::compute(Index block, const PairSums& others, Index p, Sums<kPairs>& sums,
                       AxisSet axes) const {
  sums.resize(experiment_->sums);
  sums[0].fill(0.0);
  for (std::size_t s = 0; s < axes_.size(); ++s) {
    if (!(axes >> s & 1)) continue;
    const Axis& axis = experiment_->axes[s];
    const Prepared &own = axes_[s], &theirs = others.axes_[s];
    const Partners<kPairs> partners{own.tables, theirs.tables, block, p};
    if (axis.lattice) {
      sum_lattice(*axis.lattice, partners, {own.outer, theirs.outer, block, p}, sums);
    } else if (!own.doubling) {
      sum_points(axis.plan, partners, sums);
    } else if (own.couplings.empty()) {
      sum_even(EvenSums(axis, lanes_apart), partners, sums);
    } else {
      constexpr decltype(&sum_multiplets<1>) kSums[kMostDoubled] = {
          sum_multiplets<1>, sum_multiplets<2>, sum_multiplets<3>};
      kSums[own.couplings.size() - 1](axis, own.couplings, own.tables, block, theirs.tables, p,
                                      kPairs, sums[0].data());
    }
  }
}
template void PairSums::compute(Index, const PairSums&, Index, Sums<1>&, AxisSet) const;
template void PairSums::compute(Index, const PairSums&, Index, TileSums&, AxisSet) const;

void PairSums::compute_each(const PairSums* const* others, Index count, Sums<1>* sums,
                            AxisSet axes) const {
  for (std::size_t s = 0; s < axes_.size() && count > 0; ++s) {
    if (!(axes >> s & 1)) continue;
    if (!axes_[s].doubling || !axes_[s].couplings.empty()) {
      for (Index d = 0; d < count; ++d) compute(0, *others[d], 0, sums[d], AxisSet{1} << s);
      continue;
    }
    const EvenSums even(experiment_->axes[s], lanes_apart);
    const CPack* left = axes_[s].tables.at(0, 0);
    for (Index d = 0; d < count; ++d) {
      const CPack* right = others[d]->axes_[s].tables.at(0, 0);
      const auto ratio = [=](Index entry, std::size_t) { return dot(left[entry], right[entry]); };
      even.fill<1>(ratio, sums[d].data(), 0);
    }
  }
}

void PairSums::take_lane(const PairSums& from, Index lane) {
  experiment_ = from.experiment_;
  axes_.resize(from.axes_.size());
  for (std::size_t s = 0; s < axes_.size(); ++s) {
    const Prepared& given = from.axes_[s];
    axes_[s].couplings = given.couplings, axes_[s].doubling = given.doubling;
    for (const auto side : {&Prepared::tables, &Prepared::outer}) {
      Tables& tables = axes_[s].*side;
      tables.blocks = (given.*side).blocks, tables.length = (given.*side).length;
      splat_lane((given.*side).values, lane, tables.values);
    }
  }
}

void PairSums::prepare_spread(const Lines& lines) {
  const Axis& axis = experiment_->axes[0];
  Prepared& own = axes_[0];
  own.doubling = false;
  if (axis.lattice) return fill_sides(*axis.lattice, lines, own.tables, own.outer);
  fill_factors(axis, lines, false, own.tables);
}

void PairSums::spread(Index block, Index p, const TileSums& multipliers, Pack* totals) const {
  const Axis& axis = experiment_->axes[0];
  const Prepared& own = axes_[0];
  const Partners<kTile> partners{own.tables, own.tables, block, p};
  if (!axis.lattice) return spread_points(axis.plan, partners, multipliers, totals);
  spread_lattice(*axis.lattice, partners, {own.outer, own.outer, block, p}, multipliers, totals);
}

double PairSums::flops() const {
  const auto slots = static_cast<double>(experiment_->slots.size());
  double per_pair = 16 * slots * slots;
  for (std::size_t s = 0; s < axes_.size(); ++s) {
    const Axis& axis = experiment_->axes[s];
    const Prepared& own = axes_[s];
    per_pair += own.doubling
                    ? doubling_flops(axis, own.couplings.size())
                    : point_flops(axis, axis.lattice ? axis.points() / 3 : own.tables.length);
  }
  const auto lanes = static_cast<double>(experiment_->blocks() * kLanes);
  return per_pair * lanes * lanes / 2;
}

std::size_t PairSums::bytes() const {
  std::size_t packs = 0;
  for (const Prepared& own : axes_)
    packs += own.tables.values.capacity() + own.outer.values.capacity();
  return packs * sizeof(CPack);
}

}  // namespace spinbound
