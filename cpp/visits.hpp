// The order in which a batch's groups of parameter sets are visited, and which of each moving
// component's rows are kept meanwhile.
#pragma once

#include <algorithm>
#include <unordered_map>

#include "simd.hpp"

namespace spinbound {

using Hashes = Table<std::size_t>;  // (groups, moving components): of their values

// On a grid one component's values come round again and again, and its kept rows may outgrow the
// second cache. So a few rounds are made at once, each of those rows serving them all in turn.
inline std::vector<Index> order_of_visits(const Hashes& hashes, std::size_t bytes_each) {
  constexpr Index kRounds = 5;
  constexpr std::size_t kCached = 256 << 10;
  const Index groups = hashes.rows();
  Index period = 1;
  for (Index c = 0; c < hashes.cols() && period == 1; ++c) {
    Index again = 1;
    while (again < groups && hashes(again, c) != hashes(0, c)) ++again;
    if (again < groups && again * bytes_each > kCached && kRounds * bytes_each < kCached)
      period = again;
  }
  std::vector<Index> order;
  for (Index first = 0; first < groups; first += kRounds * period) {
    const Index end = std::min(first + kRounds * period, groups);
    for (Index start = first; start < first + period; ++start) {
      for (Index group = start; group < end; group += period) order.push_back(group);
    }
  }
  return order;
}

// Gives a place of their own, until their last visit, to the values of component c that come back
// after others. The rest take turns in place 0, and values with equal hashes merely share a place.
// Returns how many places are needed, which is at most `most`.
inline int assign_places(const Hashes& hashes, const std::vector<Index>& order, Index c, Index most,
                         Table<int>& places) {
  struct Value {
    int runs = 0, place = 0;  // the runs of visits that are yet to end
  };
  std::unordered_map<std::size_t, Value> values;
  const auto ends_run = [&](std::size_t i) {
    return i + 1 == order.size() || hashes(order[i + 1], c) != hashes(order[i], c);
  };
  for (std::size_t i = 0; i < order.size(); ++i) {
    if (ends_run(i)) ++values[hashes(order[i], c)].runs;
  }
  std::vector<int> vacant;
  int used = 1;
  for (std::size_t i = 0; i < order.size(); ++i) {
    Value& value = values[hashes(order[i], c)];
    if (value.place == 0 && value.runs > 1) {
      if (vacant.empty() && used < most) vacant.push_back(used++);
      if (!vacant.empty()) value.place = vacant.back(), vacant.pop_back();
    }
    places(order[i], c) = value.place;
    if (ends_run(i) && --value.runs == 0 && value.place != 0) vacant.push_back(value.place);
  }
  return used;
}

}  // namespace spinbound
