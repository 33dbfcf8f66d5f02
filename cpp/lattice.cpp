#include "lattice.hpp"

#include <algorithm>
#include <numeric>

namespace spinbound {
namespace {

// The points in the order of some features, and where each run of equal ones starts.
struct Runs {
  Runs(const Axis& axis, const std::vector<int>& features) : order(axis.points()) {
    const auto before = [&](int a, int b) {
      for (int f : features) {
        if (axis.features(f, a) != axis.features(f, b))
          return axis.features(f, a) < axis.features(f, b);
      }
      return false;
    };
    std::iota(order.begin(), order.end(), 0);
    if (!std::is_sorted(order.begin(), order.end(), before)) {
      std::stable_sort(order.begin(), order.end(), before);
    }
    for (int m = 0; m < axis.points(); ++m) {
      if (m == 0 || before(order[m - 1], order[m])) starts.push_back(m), firsts.push_back(order[m]);
    }
    starts.push_back(static_cast<int>(axis.points()));
  }

  std::vector<int> order, starts;
  std::vector<int> firsts;  // a point of each run
};

// The features of one factor, or of all the others.
std::vector<int> features_of(const Axis& axis, int factor, bool others) {
  std::vector<int> features;
  for (const Term& term : axis.terms) {
    if ((term.factor != factor) == others && term.feature != kNone)
      find_or_add(features, term.feature);
  }
  return features;
}

// One scan at a point of each run, with no sums planned.
Axis at_runs(const Axis& axis, const Runs& runs) {
  Axis part;
  part.root_scans.assign(runs.firsts.size(), 1.0);
  part.features = axis.features(Eigen::all, runs.firsts);
  part.hypercomplex = axis.hypercomplex, part.has_complex_factor = axis.has_complex_factor;
  part.terms = axis.terms, part.first_term = axis.first_term, part.sines = axis.sines;
  return part;
}

// Shares the parts and the features of each of the axis's sums between the two sides.
void plan_sides(const Axis& axis, int factor, Lattice& lattice) {
  const SumPlan& plan = axis.plan;
  SumPlan &inner = lattice.inner.plan, &outer = lattice.outer.plan;
  const std::vector<int> own = features_of(axis, factor, false);
  std::vector<std::array<int, 2>> wanted;  // (channel, product) of the inner side
  for (const SumPlan::Group& group : plan.groups) {
    std::vector<int> parts[2];
    const std::vector<int>& channel = plan.channels[group.channel];
    for (int f = 0; f < static_cast<int>(channel.size()); ++f) {
      const int pair = find_or_add((f == factor ? inner : outer).pairs, plan.pairs[channel[f] / 2]);
      parts[f == factor].push_back(2 * pair + channel[f] % 2);
    }
    for (std::size_t i = 0; i < group.weights.size(); ++i) {
      std::array<int, 2> products[2] = {{kNone, kNone}, {kNone, kNone}};
      for (int side = 0; side < 2; ++side) {
        const int feature = plan.products[group.weights[i]][side];
        products[std::count(own.begin(), own.end(), feature)][side] = feature;
      }
      for (auto& product : products) std::sort(product.begin(), product.end());
      const std::array<int, 2> sum{find_or_add(inner.channels, parts[1]),
                                   find_or_add(inner.products, products[1])};
      lattice.joins.push_back({group.first + static_cast<int>(i), find_or_add(wanted, sum),
                               find_or_add(outer.channels, parts[0]),
                               find_or_add(outer.products, products[0])});
    }
  }
  const std::vector<int> numbers = inner.group(wanted, lattice.inner_sums);
  for (Lattice::Join& join : lattice.joins) join.inner = numbers[join.inner];
  lattice.inner.fill_weights(), lattice.outer.fill_weights();
}

}  // namespace

std::shared_ptr<const Lattice> find_lattice(const Axis& axis) {
  constexpr Index kLeastRun = 3;  // points to each value of either side, on average
  if (axis.factors() < 2 || axis.filtered() || axis.basis.size() > 0) return nullptr;
  int factor = 0;
  Runs inner(axis, features_of(axis, 0, false));
  for (int f = 1; f < axis.factors(); ++f) {
    Runs runs(axis, features_of(axis, f, false));
    if (runs.firsts.size() >= inner.firsts.size()) inner = std::move(runs), factor = f;
  }
  Runs outer(axis, features_of(axis, factor, true));
  if (kLeastRun * static_cast<Index>(inner.firsts.size() + outer.firsts.size()) > 2 * axis.points())
    return nullptr;

  auto lattice = std::make_shared<Lattice>();
  lattice->inner = at_runs(axis, inner), lattice->outer = at_runs(axis, outer);
  plan_sides(axis, factor, *lattice);
  std::vector<int> place(axis.points());
  for (int run = 0; run < static_cast<int>(inner.firsts.size()); ++run) {
    for (int m = inner.starts[run]; m < inner.starts[run + 1]; ++m) place[inner.order[m]] = run;
  }
  for (int m : outer.order) lattice->places.push_back(place[m]);
  lattice->weights = lattice->inner.plan.weights(Eigen::all, lattice->places);
  for (Index m = 0; m < axis.points(); ++m) {
    const double root = axis.root_scans[outer.order[m]];
    lattice->weights.col(m) *= root * root;
  }
  lattice->order = std::move(outer.order), lattice->starts = std::move(outer.starts);
  return lattice;
}

}  // namespace spinbound
