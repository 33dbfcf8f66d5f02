// An axis of several factors whose points share their times, as points picked from a grid do.
//
// One factor is the inner side, and the others are the outer side. Each side is evaluated only at
// its distinct times. A sum over the points is a sum, over the outer times, of the outer side times
// a sum of the inner side alone. That takes a quarter of the operations in two dimensions.
#pragma once

#include "problem.hpp"

namespace spinbound {

struct Lattice {
  // The axis's `sum` adds up an inner sum times a channel and a row of weights of the outer side.
  struct Join {
    int sum, inner, channel, weight;
  };

  Axis inner, outer;  // at their distinct times, with their shares of the plan
  int inner_sums = 0;
  std::vector<Join> joins;
  std::vector<int> order;   // the axis's points, by their outer time
  std::vector<int> starts;  // (outer times + 1): where each begins in that order
  std::vector<int> places;  // in that order: each point's inner time
  Table<double> weights;    // in that order: the inner side's weights times the scans
};

// Null where that would not pay.
std::shared_ptr<const Lattice> find_lattice(const Axis& axis);

}  // namespace spinbound
