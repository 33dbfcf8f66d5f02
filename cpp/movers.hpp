// The moving components of a batch, with a lane per parameter set.
#pragma once

#include "staying.hpp"

namespace spinbound {

// One component with a lane per parameter set.
inline Experiment in_lanes(const Experiment& whole, int k, int parameters) {
  Experiment experiment = whole.pick(std::vector<int>(kLanes, k));
  const auto shift = [&](std::vector<int>& source) {
    for (int i = 0; i < kLanes; ++i) source[i] += source[i] == kNone ? 0 : i * parameters;
  };
  shift(experiment.amplitude), shift(experiment.phase);
  for (Term& term : experiment.terms) shift(term.source);
  return experiment;
}

// Calls use(q, r, j, entry) with the matrix's entries between the parts q of a component and the
// parts r of a tile's.
template <class T, class Use>
SPINBOUND_INLINE void tile_entries(const Experiment& experiment, const TileSums& sums,
                                   const CPack* left, const std::array<CPack, kTile>* right,
                                   Use&& use) {
  if constexpr (kIsReal<T>) {
    real_entries(experiment, sums, left, right, use);
  } else {
    const ColumnProducts<kTile> column_products(experiment, sums);
    for (int a = 0, columns = experiment.columns; a < columns; ++a) {
      for (int b = 0; b < columns; ++b) {
        CPack products[kTile];
        column_products(a, b, products);
        for (int j = 0; j < kTile; ++j) use(a, b, j, products[j]);
      }
    }
  }
}

// The same entries between two moving components. There is so little arithmetic in each that the
// loops must be flat.
template <class T>
class PairEntries {
 public:
  // A complex block's rows are `stride` apart, and a real one's follow each other.
  PairEntries(const Experiment& experiment, Index stride)
      : experiment_(experiment), products_(experiment.columns * experiment.columns) {
    for (int a = 0; a < experiment.columns; ++a) {
      for (int b = 0; b < experiment.columns; ++b) places_.push_back(a * stride + b);
    }
    for (const Slot& slot : experiment.slots) columns_.push_back(slot.column);
  }

  SPINBOUND_INLINE void operator()(const Sums<1>& sums, const CPack* left, const CPack* right,
                                   T* block) {
    if constexpr (kIsReal<T>) {
      CPack* const products = products_.data();
      multiply(sums, [=](Index i, CPack product, Pack sign) { products[i] = product * sign; });
      const int *first = columns_.data(), *end = first + columns_.size(),
                width = experiment_.columns;
      for (const int* q = first; q != end; ++q) {
        const CPack own = *left++, *row = products + *q * width, *theirs = right;
        for (const int* r = first; r != end; ++r) *block++ = (dot(own, *theirs++) * row[*r]).re;
      }
    } else {  // in which no sum has a sign
      const Index* places = places_.data();
      multiply(sums, [=](Index i, CPack product, Pack) { block[places[i]] = product; });
    }
  }

 private:
  template <class Use>
  SPINBOUND_INLINE void multiply(const Sums<1>& given, Use&& use) const {
    const Pack* sums = given[0].data();
    const SumPlan::Entry* entry = experiment_.entries.data();
    const auto factor = [&](Index s) { return CPack{sums[entry[s].re], sums[entry[s].im]}; };
    const auto count = static_cast<Index>(places_.size()),
               axes = static_cast<Index>(experiment_.axes.size());
    if (axes == 2) {
      for (Index i = 0; i < count; ++i, entry += 2) use(i, factor(0) * factor(1), entry->sign);
      return;
    }
    for (Index i = 0; i < count; ++i, entry += axes) {
      CPack product = factor(0);
      for (Index s = 1; s < axes; ++s) product = product * factor(s);
      use(i, product, entry->sign);
    }
  }

  const Experiment& experiment_;
  std::vector<Index> places_;    // (columns, columns)
  std::vector<int> columns_;     // (slots)
  std::vector<CPack> products_;  // (columns, columns)
};

// All that depends on one moving component alone, at kLanes sets of its values.
template <class T>
struct Mover {
  // `unit` is a factor on the coefficients.
  void gather(const Experiment& experiment, const double* theta, double unit) {
    lines.gather(experiment, theta);
    lines.scale_coefficients(unit);
    units.clear(), doubt = 0.0;
    for (const CPack& coefficient : lines.coefficients) {
      if (kIsReal<T>) continue;
      units.push_back(1.0 / sqrt(squared(coefficient)));
      doubt += outside(squared(coefficient), std::sqrt(kTiny), std::sqrt(kHuge));
    }
  }

  // Becomes one lane of `from`, in all lanes, as far as a point of the batch reads it.
  void take_lane(const Mover& from, Index lane) {
    splat_lane(from.lines.coefficients, lane, lines.coefficients);
    for (auto part : {&Mover::units, &Mover::diagonal, &Mover::untied})
      splat_lane(from.*part, lane, this->*part);
    for (auto part : {&Mover::own, &Mover::with_shared, &Mover::forward, &Mover::backward})
      splat_lane(from.*part, lane, this->*part);
    pairs.take_lane(from.pairs, lane);
    doubt = from.doubt[lane], complete = false;
  }

  bool complete = false;       // whether it has all that does not change over the batch
  std::vector<double> values;  // of its parameters that vary
  Lines lines;
  std::vector<Pack> units;  // (slots): for a complex matrix, 1 over the size of each coefficient
  Pack doubt;               // zero where those are in range
  PairSums pairs;
  std::vector<TileSums> tiles;  // kept, since the sums on axes that do not change still hold
  Sums<1> own_sums;
  std::vector<T> own, with_shared;  // its Schur complement: (parts, parts) and (parts, shared rows)
  std::vector<Pack> diagonal, untied;  // (parts): what it adds to those before that reduction
  // (parts, staying rows + shared rows): its rows B times L^-H, and times (L·L^H)^-1
  std::vector<T> forward, backward;
};

// What the threads share.
template <class T>
struct Batch {
  struct Output {
    Index root;  // in Sweeper::roots_
    double factor;
  };

  Batch(const Problem& problem, const Changes& changes, const StayingPart<T>& staying)
      : changes(changes), staying(staying), parameters(problem.parameters()) {
    const Index size = staying.size, slots = static_cast<Index>(changes.whole.slots.size());
    for (int k : changes.moving) movers.push_back(in_lanes(changes.whole, k, parameters));
    for (Index p = 0; p < staying.lines.components; p += kTile) {
      for (Index r = 0; r < slots; ++r) {
        const CPack& block = staying.lines.coefficients[p / kLanes * slots + r];
        auto& tile = coefficients.emplace_back();
        for (int j = 0; j < kTile; ++j) tile[j] = block.splat(p % kLanes + j);
      }
    }
    const Index shared = staying.border.rows(), width = size + shared;
    forward.assign(shared * width + kRowsTogether<T>, constant<T>(0));
    for (Index a = 0; a < shared; ++a) {
      for (Index c = 0; c < size; ++c) forward[a * width + c] = constant<T>(staying.border(a, c));
    }
    staying.forward.solve(forward.data(), shared, width, 1);
    backward = forward;
    if (size > 0) staying.backward.solve(backward.data() + size - 1, shared, width, -1);
    std::vector<T> taken(shared * shared, constant<T>(0));
    subtract_products(forward.data(), shared, forward.data(), shared, width, size, taken.data());
    corner = staying.corner;
    for (Index a = 0; a < shared; ++a) {
      for (Index b = 0; b < shared; ++b) {
        corner(staying.shared[a], staying.shared[b]) += real_part(taken[a * shared + b])[0];
      }
    }

    // A column's two parameters have the variance of its complex coefficient, each in its own unit.
    std::vector<Output> free;
    for (Index row : staying.row_of_free) free.push_back({1 + row, 1.0});
    roots = 1 + size + staying.moving;
    for (Index q = 0; q < slots && !kIsReal<T>; ++q) {
      const Slot& slot = changes.whole.slots[q];
      for (int k : changes.moving) free[slot.free[k]] = {roots++, 1.0};
      for (Index k = 0; k < staying.lines.components; ++k) {
        const double square =
            std::norm(staying.lines.coefficients[k / kLanes * slots + q][k % kLanes]);
        in_range &= square > std::sqrt(kTiny) && square < std::sqrt(kHuge);
        free[slot.free[changes.staying[k]]] = {1 + staying.targets(k, slot.column),
                                               1 / std::sqrt(square)};
      }
    }
    for (const Output& output : free) in_range &= output.root > 0;
    for (Index i = 0; i < parameters; ++i) {
      const Output output = problem.free(0, i) == kNone ? Output{0, 0.0} : free[problem.free(0, i)];
      outputs.push_back({output.root, output.factor * std::abs(problem.slope(0, i))});
    }
  }

  const Changes& changes;
  const StayingPart<T>& staying;
  Index parameters, roots;
  std::vector<Experiment> movers;
  std::vector<std::array<CPack, kTile>> coefficients;  // (tiles, slots) of the staying components
  std::vector<T> forward, backward;                    // as a Mover's, of StayingPart::border
  Table<double> corner;         // the Schur complement of StayingPart::corner
  std::vector<Output> outputs;  // (parameters)
  bool in_range = true;
};

}  // namespace spinbound
