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

// Calls use(q, r, j, entry) with the matrix's entries between the parts q and r of two components.
template <class T, std::size_t kPairs, class Use>
SPINBOUND_INLINE void part_entries(const Experiment& experiment, const Sums<kPairs>& sums,
                                   const CPack* left, const std::array<CPack, kPairs>* right,
                                   Use&& use) {
  const ColumnProducts<kPairs> column_products(experiment, sums);
  if constexpr (kIsReal<T> && kPairs == 1) {  // too little work in each for the loops by column
    const Slot* slots = experiment.slots.data();
    for (int q = 0, count = static_cast<int>(experiment.slots.size()); q < count; ++q) {
      const CPack own = left[q];
      for (int r = 0; r < count; ++r) {
        CPack product[1];
        column_products(slots[q].column, slots[r].column, product);
        use(q, r, 0, (dot(own, right[r][0]) * product[0]).re);
      }
    }
  } else if constexpr (kIsReal<T>) {
    real_entries(experiment, sums, left, right, use);
  } else {
    for (int a = 0, columns = experiment.columns; a < columns; ++a) {
      for (int b = 0; b < columns; ++b) {
        CPack products[kPairs];
        column_products(a, b, products);
        for (int j = 0; j < static_cast<int>(kPairs); ++j) use(a, b, j, products[j]);
      }
    }
  }
}

// All that depends on one moving component alone, at kLanes sets of its values.
template <class T>
struct Mover {
  std::vector<double> values;  // of its parameters that vary
  Lines lines;
  std::vector<std::array<CPack, 1>> coefficients;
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
