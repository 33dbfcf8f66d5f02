// Sums over any schedule: point by point, in chunks that stay in the first cache.
#pragma once

#include <algorithm>

#include "lattice.hpp"
#include "parallel.hpp"
#include "sums.hpp"

namespace spinbound {

template <std::size_t kPairs>
using Row = std::array<Pack, kPairs>;
template <std::size_t kPairs>
constexpr Index kChunk = kPairs == 1 ? 64 : 16;

// A block of components, and its partners as in PairSums::compute.
template <std::size_t kPairs>
struct Partners {
  const Tables &own, &others;
  Index block, p;

  const CPack* left(int table) const { return own.at(table, block); }
  const CPack* right(int table) const { return others.at(table, p / kLanes); }
  // Partner j, from an entry of `right`.
  SPINBOUND_INLINE CPack pick(const CPack& entry, std::size_t j) const {
    return kPairs == 1 ? entry : entry.splat(p % kLanes + j);
  }

  // Writes the parts of every pair of tables, (parts, stride), at some points.
  void multiply(const SumPlan& plan, Index first, Index count, Row<kPairs>* out,
                Index stride) const {
    const Partners self = *this;  // which vector stores cannot alias
    for (const auto& pair : plan.pairs) {
      const CPack *a = left(pair[0]) + first, *b = right(pair[1]) + first;
      for (Index m = 0; m < count; ++m) {
        const CPack value = a[m];
        for (std::size_t j = 0; j < kPairs; ++j) {
          const CPack product = dot(value, self.pick(b[m], j));
          out[m][j] = product.re, out[stride + m][j] = product.im;
        }
      }
      out += 2 * stride;
    }
  }
};

// The channels of some pairs at a chunk of points.
template <std::size_t kPairs>
class Channels {
 public:
  Channels(const SumPlan& plan, const Partners<kPairs>& partners)
      : plan_(plan), partners_(partners) {
    thread_local std::vector<Row<kPairs>> storage;
    storage.resize(std::max(storage.size(), (2 * plan.pairs.size() + 1) * kSize));
    parts_ = storage.data();
  }

  // Returns how many points there are in the chunk.
  Index load(Index first) {
    if (first % 4096 == 4096 - kSize) checkpoint();
    count_ = std::min(kSize, partners_.own.length - first), multiplied_ = kNone;
    partners_.multiply(plan_, first, count_, parts_, kSize);
    return count_;
  }

  // Valid until the next call.
  const Row<kPairs>* operator[](int channel) {
    const std::vector<int>& parts = plan_.channels[channel];
    if (parts.size() == 1) return parts_ + parts[0] * kSize;
    Row<kPairs>* product = parts_ + 2 * plan_.pairs.size() * kSize;
    if (channel == multiplied_) return product;
    const Index count = count_;
    for (std::size_t i = 1; i < parts.size(); ++i) {
      const Row<kPairs>*left = i == 1 ? parts_ + parts[0] * kSize : product,
            *right = parts_ + parts[i] * kSize;
      for (Index m = 0; m < count; ++m) {
        for (std::size_t j = 0; j < kPairs; ++j) product[m][j] = left[m][j] * right[m][j];
      }
    }
    multiplied_ = channel;
    return product;
  }

 private:
  static constexpr Index kSize = kChunk<kPairs>;

  const SumPlan& plan_;
  Partners<kPairs> partners_;
  Index count_ = 0;
  int multiplied_ = kNone;
  Row<kPairs>* parts_;
};

// Calls use(i, j, Σ_m channel(m)[j]·weights[i][m]) for m in [first, end). A lone pair takes several
// points at a time, to hide the latency of the additions.
template <int kSums, std::size_t kPairs, class Channel, class Use>
SPINBOUND_INLINE void weighted_sums(const double* const* weights, Channel&& channel, Index first,
                                    Index end, Use&& use) {
  constexpr std::size_t kRun = kPairs == 1 ? 4 : 1;
  Pack partial[kSums][kPairs * kRun];
  for (auto& row : partial) {
    for (Pack& sum : row) sum = 0.0;
  }
  const auto add = [&](Index m, std::size_t at) {
    const Row<kPairs>& values = channel(m);
    for (std::size_t j = 0; j < kPairs; ++j) {
      for (int i = 0; i < kSums; ++i) partial[i][at + j] += values[j] * weights[i][m];
    }
  };
  Index m = first;
  for (; m + static_cast<Index>(kRun) <= end; m += kRun) {
    for (std::size_t at = 0; at < kRun; ++at) add(m + at, at);
  }
  for (; kRun > 1 && m < end; ++m) add(m, 0);
  for (int i = 0; i < kSums; ++i) {
    for (std::size_t at = 1; at < kRun; ++at) partial[i][0] += partial[i][at];
    for (std::size_t j = 0; j < kPairs; ++j) use(i, j, partial[i][j]);
  }
}

template <int kSums, std::size_t kPairs>
void add_group(const SumPlan& plan, const SumPlan::Group& group, const Row<kPairs>* channel,
               Index first, Index count, Row<kPairs>* sums) {
  const double* weights[kSums];
  for (int i = 0; i < kSums; ++i) weights[i] = &plan.weights(group.weights[i], first);
  weighted_sums<kSums, kPairs>(
      weights, [=](Index m) -> auto& { return channel[m]; }, 0, count,
      [=](int i, std::size_t j, Pack sum) { sums[i][j] += sum; });
}

// One pair of tables and up to three weights, as in one dimension, need no memory for channels.
template <std::size_t kPairs>
void sum_plain_points(const SumPlan& plan, const Partners<kPairs>& given, Sums<kPairs>& sums) {
  constexpr Index kPiece = 128;  // points whose sum is rounded by itself
  const Partners<kPairs> partners = given;
  const CPack *left = partners.left(plan.pairs[0][0]), *right = partners.right(plan.pairs[0][1]);
  const double* weights[3];
  for (Index i = 0; i < 3; ++i) weights[i] = &plan.weights(std::min(i, plan.weights.rows() - 1), 0);
  CPack totals[kPairs][3];
  for (auto& own : totals) std::fill_n(own, 3, CPack{0.0, 0.0});
  for (Index first = 0; first < partners.own.length; first += kPiece) {
    if (first % 4096 == 4096 - kPiece) checkpoint();
    const Index end = std::min(first + kPiece, partners.own.length);
    for (std::size_t j = 0; j < kPairs; ++j) {
      CPack partial[3];
      for (CPack& sum : partial) sum = {0.0, 0.0};
      for (Index m = first; m < end; ++m) {
        const CPack product = dot(left[m], partners.pick(right[m], j));
        partial[0] = partial[0] + product;  // the first weights are ones
        for (int i = 1; i < 3; ++i) partial[i] = partial[i] + product * Pack(weights[i][m]);
      }
      for (int i = 0; i < 3; ++i) totals[j][i] = totals[j][i] + partial[i];
    }
  }
  for (const SumPlan::Group& group : plan.groups) {
    const auto part = plan.channels[group.channel][0] % 2 ? &CPack::im : &CPack::re;
    for (std::size_t i = 0; i < group.weights.size(); ++i) {
      for (std::size_t j = 0; j < kPairs; ++j)
        sums[group.first + i][j] = totals[j][group.weights[i]].*part;
    }
  }
}

template <std::size_t kPairs>
void sum_points(const SumPlan& plan, const Partners<kPairs>& partners, Sums<kPairs>& sums) {
  if (plan.pairs.size() == 1 && plan.channels[0].size() == 1 && plan.products.size() <= 3) {
    return sum_plain_points(plan, partners, sums);
  }
  for (const SumPlan::Group& group : plan.groups) {
    for (std::size_t i = 0; i < group.weights.size(); ++i) sums[group.first + i].fill(0.0);
  }
  Channels<kPairs> channels(plan, partners);
  for (Index first = 0; first < partners.own.length; first += kChunk<kPairs>) {
    const Index count = channels.load(first);
    for (const SumPlan::Group& group : plan.groups) {
      const std::size_t size = group.weights.size();
      const auto add = size == 3   ? add_group<3, kPairs>
                       : size == 2 ? add_group<2, kPairs>
                                   : add_group<1, kPairs>;
      add(plan, group, channels[group.channel], first, count, &sums[group.first]);
    }
  }
}

// The transpose of summing: adds Σ multiplier·summand, for one tile, to each point's total.
inline void spread_points(const SumPlan& plan, const Partners<kTile>& partners,
                          const TileSums& multipliers, Pack* totals) {
  Channels<kTile> channels(plan, partners);
  for (Index first = 0; first < partners.own.length; first += kChunk<kTile>) {
    const Index count = channels.load(first);
    for (const SumPlan::Group& group : plan.groups) {
      const Row<kTile>* channel = channels[group.channel];
      for (std::size_t i = 0; i < group.weights.size(); ++i) {
        const Row<kTile> multiplier = multipliers[group.first + i];
        const double* weight = &plan.weights(group.weights[i], first);
        for (Index m = 0; m < count; ++m) {
          Pack sum = multiplier[0] * channel[m][0];
          for (int j = 1; j < kTile; ++j) sum += multiplier[j] * channel[m][j];
          totals[first + m] += sum * weight[m];
        }
      }
    }
  }
}

// ---- On a lattice. ----

// The parts of the inner side, (parts, inner times), and room for its sums at a chunk of outer
// times.
template <std::size_t kPairs>
struct InnerSide {
  InnerSide(const Lattice& lattice, const Partners<kPairs>& partners)
      : plan(lattice.inner.plan), length(partners.own.length) {
    thread_local std::vector<Row<kPairs>> storage;
    const std::size_t room = lattice.inner_sums * kChunk<kPairs>;
    storage.resize(std::max(storage.size(), room + 2 * plan.pairs.size() * length));
    sums = storage.data(), parts = sums + room;
    partners.multiply(plan, 0, length, parts, length);
  }
  const Row<kPairs>* channel(const SumPlan::Group& group) const {
    return parts + plan.channels[group.channel][0] * length;
  }
  Row<kPairs>* sum(int number) const { return sums + number * kChunk<kPairs>; }

  const SumPlan& plan;
  Index length;
  Row<kPairs>*sums, *parts;
};

template <int kSums, std::size_t kPairs>
void sum_runs(const Lattice& lattice, const InnerSide<kPairs>& inner, const SumPlan::Group& group,
              Index first, Index count) {
  const double* weights[kSums];
  for (int i = 0; i < kSums; ++i) weights[i] = &lattice.weights(group.weights[i], 0);
  const int *places = lattice.places.data(), *starts = lattice.starts.data() + first;
  const Row<kPairs>* channel = inner.channel(group);
  Row<kPairs>* out = inner.sum(group.first);
  for (Index run = 0; run < count; ++run) {
    weighted_sums<kSums, kPairs>(
        weights, [=](Index m) -> auto& { return channel[places[m]]; }, starts[run], starts[run + 1],
        [=](int i, std::size_t j, Pack sum) { out[i * kChunk<kPairs> + run][j] = sum; });
  }
}

template <std::size_t kPairs>
void sum_lattice(const Lattice& lattice, const Partners<kPairs>& inside,
                 const Partners<kPairs>& outside, Sums<kPairs>& sums) {
  for (const Lattice::Join& join : lattice.joins) sums[join.sum].fill(0.0);
  const InnerSide<kPairs> inner(lattice, inside);
  Channels<kPairs> channels(lattice.outer.plan, outside);
  for (Index first = 0; first < outside.own.length; first += kChunk<kPairs>) {
    const Index count = channels.load(first);
    for (const SumPlan::Group& group : inner.plan.groups) {
      const std::size_t size = group.weights.size();
      const auto sum = size == 3   ? sum_runs<3, kPairs>
                       : size == 2 ? sum_runs<2, kPairs>
                                   : sum_runs<1, kPairs>;
      sum(lattice, inner, group, first, count);
    }
    for (const Lattice::Join& join : lattice.joins) {
      const Row<kPairs>*channel = channels[join.channel], *runs = inner.sum(join.inner);
      const double* weight = &lattice.outer.plan.weights(join.weight, first);
      Pack total[kPairs];
      for (Pack& sum : total) sum = 0.0;
      for (Index m = 0; m < count; ++m) {
        for (std::size_t j = 0; j < kPairs; ++j) total[j] += channel[m][j] * weight[m] * runs[m][j];
      }
      for (std::size_t j = 0; j < kPairs; ++j) sums[join.sum][j] += total[j];
    }
  }
}

inline void spread_lattice(const Lattice& lattice, const Partners<kTile>& inside,
                           const Partners<kTile>& outside, const TileSums& multipliers,
                           Pack* totals) {
  const InnerSide<kTile> inner(lattice, inside);
  Channels<kTile> channels(lattice.outer.plan, outside);
  const int *places = lattice.places.data(), *order = lattice.order.data();
  for (Index first = 0; first < outside.own.length; first += kChunk<kTile>) {
    const Index count = channels.load(first);
    for (Index i = 0; i < lattice.inner_sums * kChunk<kTile>; ++i) inner.sums[i].fill(0.0);
    for (const Lattice::Join& join : lattice.joins) {
      const Row<kTile>*channel = channels[join.channel], multiplier = multipliers[join.sum];
      const double* weight = &lattice.outer.plan.weights(join.weight, first);
      Row<kTile>* runs = inner.sum(join.inner);
      for (Index m = 0; m < count; ++m) {
        for (int j = 0; j < kTile; ++j) runs[m][j] += channel[m][j] * weight[m] * multiplier[j];
      }
    }
    for (const SumPlan::Group& group : inner.plan.groups) {
      const Row<kTile>* channel = inner.channel(group);
      for (std::size_t i = 0; i < group.weights.size(); ++i) {
        const double* weight = &inner.plan.weights(group.weights[i], 0);
        for (Index run = 0; run < count; ++run) {
          const Row<kTile> multiplier = inner.sum(group.first + static_cast<int>(i))[run];
          for (int m = lattice.starts[first + run], end = lattice.starts[first + run + 1]; m < end;
               ++m) {
            const Row<kTile>& values = channel[places[m]];
            Pack sum = multiplier[0] * values[0];
            for (int j = 1; j < kTile; ++j) sum += multiplier[j] * values[j];
            totals[order[m]] += sum * weight[places[m]];
          }
        }
      }
    }
  }
}

}  // namespace spinbound
