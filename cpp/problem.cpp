#include "problem.hpp"

#include <algorithm>
#include <stdexcept>
#include <string>

#include "lattice.hpp"

namespace spinbound {
namespace {

void require(bool holds, const char* what) {
  if (!holds) throw std::invalid_argument(std::string("inconsistent problem: ") + what);
}

bool all_below(const std::vector<int>& indices, Index end) {
  return std::all_of(indices.begin(), indices.end(), [&](int i) { return i >= kNone && i < end; });
}

void check(const Experiment& experiment, Index parameters) {
  const auto check_source = [&](const std::vector<int>& source) {
    require(source.size() == experiment.amplitude.size() && all_below(source, parameters),
            "a source is not one parameter per component");
  };
  check_source(experiment.amplitude);
  check_source(experiment.phase);
  require(!experiment.axes.empty() && experiment.axes.size() <= 64, "1 to 64 axes are needed");
  for (const Axis& axis : experiment.axes) {
    require(axis.points() > 0 && axis.features.cols() == axis.points(), "features and points");
    require(axis.hypercomplex >= 0 && axis.hypercomplex < 16, "hypercomplex dimensions");
    require(axis.basis.size() == 0 || (axis.basis.rows() == experiment.components() &&
                                       axis.basis.cols() == axis.points()),
            "the basis's shape");
    require(axis.filter_starts.empty() ||
                (static_cast<Index>(axis.filter_starts.size()) == axis.rows() + 1 &&
                 all_below(axis.filter_columns, axis.points())),
            "the filter's shape");
    require(!axis.band || (&axis == &experiment.axes.back() && axis.hypercomplex == 0),
            "only a complex last axis can have a band");
    for (const Term& term : axis.terms) {
      check_source(term.source);
      require(term.factor >= 0 && term.factor <= axis.hypercomplex && term.feature >= kNone &&
                  term.feature < axis.features.rows(),
              "a term's factor or feature");
      require(term.kind != Kind::kCoupling || term.feature != kNone, "a coupling needs a time");
    }
  }
}

// Lists the slots that have a free entry, and the variants and columns that they need.
void find_slots(Experiment& experiment, const Problem& problem) {
  const std::size_t axes = experiment.axes.size();
  std::vector<std::vector<int>> columns{std::vector<int>(axes, 0)};
  const auto add_slots = [&](int term, const std::vector<int>& source, Complex unit,
                             auto&& find_column) {
    int column = kNone;
    for (Index layer = 0; layer < problem.free.rows(); ++layer) {
      Slot slot{term, 0, unit, {}, {}};
      for (int i : source) {
        slot.free.push_back(i == kNone ? kNone : problem.free(layer, i));
        slot.slope.push_back(slot.free.back() == kNone ? 0.0 : problem.slope(layer, i));
      }
      if (all_below(slot.free, 0)) continue;
      slot.column = column = column == kNone ? find_column() : column;
      experiment.slots.push_back(std::move(slot));
    }
  };
  add_slots(Slot::kAmplitude, experiment.amplitude, 1.0, [] { return 0; });
  add_slots(Slot::kPhase, experiment.phase, {0.0, 1.0}, [] { return 0; });

  for (std::size_t s = 0; s < axes; ++s) {
    Axis& axis = experiment.axes[s];
    axis.variants = {{kNone, kNone}};
    axis.first_term = static_cast<int>(experiment.terms.size());
    axis.has_complex_factor = axis.hypercomplex == 0 || axis.basis.size() > 0;
    experiment.real_rows &= s + 1 == axes || axis.basis.size() == 0;
    for (const Term& term : axis.terms) {
      const bool complex = term.factor == axis.hypercomplex;
      axis.has_complex_factor |= complex;
      experiment.real_rows &= s + 1 == axes || !(complex && term.oscillates());
      Complex unit = term.kind == Kind::kFrequency ? 2 * kPi : term.kind == Kind::kRate ? -1 : 1;
      if (term.oscillates() && complex) unit *= Complex(0, 1);
      if (term.kind == Kind::kCoupling) unit = -kPi;
      const int number = static_cast<int>(experiment.terms.size());
      add_slots(number, term.source, unit, [&] {
        Variant variant{term.feature, term.oscillates() && !complex ? term.factor : kNone};
        if (term.kind == Kind::kCoupling) {
          variant.sine = find_or_add(axis.sines, number - axis.first_term);
        }
        std::vector<int> column(axes, 0);
        column[s] = find_or_add(axis.variants, variant);
        return find_or_add(columns, column);
      });
      experiment.terms.push_back(term);
    }
  }
  experiment.columns = static_cast<int>(columns.size());
  experiment.column_slots.resize(columns.size());
  for (std::size_t q = 0; q < experiment.slots.size(); ++q) {
    experiment.column_slots[experiment.slots[q].column].push_back(static_cast<int>(q));
  }
  for (const auto& column : columns) {
    experiment.column_variants.insert(experiment.column_variants.end(), column.begin(),
                                      column.end());
  }
}

// Plans an axis's sums, sharing those that several pairs of variants need. They are numbered from
// `sums`, which is advanced.
void plan_sums(Axis& axis, int& sums) {
  SumPlan& plan = axis.plan;
  std::vector<std::array<int, 2>> wanted;  // (channel, product)
  const auto want = [&](const std::vector<int>& parts, std::array<int, 2> product) {
    std::sort(product.begin(), product.end());
    return find_or_add(wanted,
                       {find_or_add(plan.channels, parts), find_or_add(plan.products, product)});
  };
  const int variants = static_cast<int>(axis.variants.size());
  for (int u = 0; u < variants; ++u) {
    for (int v = 0; v < variants; ++v) {
      const Variant &left = axis.variants[u], &right = axis.variants[v];
      std::array<int, 2> product{left.feature, right.feature};
      SumPlan::Entry entry{kNone, kNone, 1.0};
      std::vector<int> parts;
      const auto pair = [&](int f) {
        return find_or_add(plan.pairs, {axis.table(left, f), axis.table(right, f)});
      };
      for (int h = 0; h < axis.hypercomplex; ++h) {  // Re(i·z) = -Im z, and Re(-i·z) = Im z
        parts.push_back(2 * pair(h) + ((left.turned == h) != (right.turned == h)));
        if (right.turned == h && left.turned != h) entry.sign = -entry.sign;
      }
      // A filter does not commute with the features, so each variant is then a table.
      if (axis.filtered()) {
        parts = {2 * find_or_add(plan.pairs, {u, v})};
        product = {kNone, kNone};
      } else if (axis.has_complex_factor) {
        parts.push_back(2 * pair(axis.hypercomplex));
      }
      entry.re = want(parts, product);
      if (axis.has_complex_factor) {
        ++parts.back();
        entry.im = want(parts, product);
      }
      plan.entries.push_back(entry);
    }
  }

  axis.fill_weights();
  const std::vector<int> numbers = plan.group(wanted, sums);
  for (SumPlan::Entry& entry : plan.entries) {
    entry.re = numbers[entry.re];
    entry.im = entry.im == kNone ? 0 : numbers[entry.im];
  }
  for (const SumPlan::Group& group : plan.groups) {
    const int imaginary = axis.even() ? plan.channels[group.channel][0] % 2 : 0;
    for (int row : group.weights) plan.moments.push_back(2 * plan.orders[row] + imaginary);
  }
  axis.lattice = find_lattice(axis);
}

void list_entries(Experiment& experiment) {
  for (int a = 0; a < experiment.columns; ++a) {
    for (int b = 0; b < experiment.columns; ++b) {
      const std::size_t first = experiment.entries.size();
      for (std::size_t s = 0; s < experiment.axes.size(); ++s) {
        const Axis& axis = experiment.axes[s];
        const auto entry = axis.plan.entries[experiment.variant(a, s) * axis.variants.size() +
                                             experiment.variant(b, s)];
        experiment.entries.push_back(entry);
        if (s > 0) experiment.entries[first].sign *= entry.sign;
      }
    }
  }
}

// To the parameters that have none.
void assign_positions(Problem& problem) {
  problem.position.resize(problem.unknowns(), kNone);
  int next = 0;
  for (Experiment& experiment : problem.experiments) {
    for (Index first = 0; first < experiment.components(); first += kLanes) {
      const Index last = std::min(first + kLanes, experiment.components());
      for (const Slot& slot : experiment.slots) {
        for (Index k = first; k < last; ++k) {
          const int i = slot.free[k];
          if (i != kNone && problem.position[i] == kNone) problem.position[i] = next++;
        }
      }
      experiment.reach.push_back(next);
    }
  }
  for (int& position : problem.position) {  // those that move no component
    if (position == kNone) position = next++;
  }
}

bool is_analytic(const Problem& problem) {
  const Experiment& experiment = problem.experiments.front();
  const auto slots = static_cast<Index>(experiment.slots.size());
  if (problem.experiments.size() > 1 || problem.free.rows() > 1 ||
      slots != 2 * experiment.columns || problem.unknowns() == 0 ||
      problem.unknowns() != slots * experiment.components() ||
      problem.unknowns() != experiment.reach.back()) {
    return false;
  }
  std::vector<int> kinds(experiment.columns, 0);
  for (const Slot& slot : experiment.slots) kinds[slot.column] |= slot.unit.imag() == 0 ? 1 : 2;
  return std::all_of(kinds.begin(), kinds.end(), [](int both) { return both == 3; }) &&
         std::all_of(problem.prior_weight.begin(), problem.prior_weight.end(),
                     [](double weight) { return weight == 0; });
}

}  // namespace

std::vector<int> SumPlan::group(const std::vector<std::array<int, 2>>& wanted, int& sums) {
  std::vector<int> numbers(wanted.size());
  for (int channel = 0; channel < static_cast<int>(channels.size()); ++channel) {
    for (std::size_t j = 0; j < wanted.size(); ++j) {
      if (wanted[j][0] != channel) continue;
      if (groups.empty() || groups.back().channel != channel || groups.back().weights.size() == 3) {
        groups.push_back({channel, {}, sums});
      }
      groups.back().weights.push_back(wanted[j][1]);
      numbers[j] = sums++;
    }
  }
  return numbers;
}

void Axis::fill_weights() {
  plan.weights.setOnes(static_cast<Index>(plan.products.size()), band ? band->size() : points());
  plan.orders.assign(plan.products.size(), 0);
  for (std::size_t j = 0; j < plan.products.size(); ++j) {
    for (int feature : plan.products[j]) {
      if (feature == kNone) continue;
      plan.weights.row(j).array() *= features.row(feature).array();
      ++plan.orders[j];
    }
  }
}

void Axis::resample(const Axis& from, Index count, double origin, double stretch) {
  require(count > 0 && count <= from.points() && !from.filtered() && from.basis.size() == 0,
          "the points of a resampled axis");
  root_scans.assign(from.root_scans.begin(), from.root_scans.begin() + count);
  features = from.features.leftCols(count);
  start = from.start, step = from.step * stretch;
  if (stretch != 1 && features.rows() > 0) {
    start = origin + (start - origin) * stretch;
    features.row(0) = origin + (features.row(0).array() - origin) * stretch;
    for (Index f = 1; f < features.rows(); ++f) {
      features.row(f) = features.row(f - 1).cwiseProduct(features.row(0));
    }
  }
  fill_weights();
  lattice = find_lattice(*this);
}

Index Experiment::size() const {
  Index size = 1;
  for (const Axis& axis : axes) size *= axis.rows();
  return size;
}

Experiment Experiment::pick(const std::vector<int>& picked) const {
  const auto take = [&](auto& values) {
    const auto all = std::move(values);
    values.clear();
    for (int k : picked) values.push_back(all[k]);
  };
  Experiment part = *this;
  take(part.amplitude), take(part.phase);
  for (Term& term : part.terms) take(term.source);
  for (Slot& slot : part.slots) take(slot.free), take(slot.slope);
  for (Axis& axis : part.axes) {
    if (axis.basis.size() > 0) axis.basis = axis.basis(picked, Eigen::all).eval();
  }
  return part;
}

Problem Problem::select(const std::vector<int>& components, const std::vector<bool>& held,
                        std::vector<int>& chosen) const {
  Problem part;
  Experiment& experiment = part.experiments.emplace_back(experiments.front().pick(components));
  for (Slot& slot : experiment.slots) {
    for (int& i : slot.free) i = i == kNone || held[i] ? kNone : find_or_add(chosen, i);
  }
  part.prior_weight.assign(chosen.size(), 0.0);
  experiment.reach.clear();
  assign_positions(part);
  return part;
}

Problem Problem::reordered(const std::vector<int>& components) const {
  Problem other;
  other.experiments.emplace_back(experiments.front().pick(components)).reach.clear();
  other.free = free, other.slope = slope, other.prior_weight = prior_weight;
  other.analytic = analytic;
  other.position.assign(unknowns(), kNone);
  std::vector<Index> owner(unknowns(), kNone);  // a block
  for (const Slot& slot : other.experiments[0].slots) {
    for (Index k = 0; k < static_cast<Index>(components.size()); ++k) {
      const int i = slot.free[k];
      if (i == kNone || other.position[i] != kNone) continue;
      if (owner[i] == kNone) owner[i] = k / kLanes;
      if (owner[i] != k / kLanes)
        other.position[i] = static_cast<int>(unknowns() - ++other.trailing);
    }
  }
  assign_positions(other);
  return other;
}

Problem::Problem(std::vector<Experiment> experiments_, Table<int> free_, Table<double> slope_,
                 std::vector<double> prior_weight_)
    : experiments(std::move(experiments_)),
      free(std::move(free_)),
      slope(std::move(slope_)),
      prior_weight(std::move(prior_weight_)) {
  require(!experiments.empty(), "no experiments");
  require(free.rows() > 0 && slope.rows() == free.rows() && slope.cols() == free.cols() &&
              (free.array() >= kNone).all() && (free.array() < static_cast<int>(unknowns())).all(),
          "the parameter map");
  for (Experiment& experiment : experiments) {
    check(experiment, parameters());
    find_slots(experiment, *this);
    for (Axis& axis : experiment.axes) plan_sums(axis, experiment.sums);
    list_entries(experiment);
  }
  assign_positions(*this);
  analytic = is_analytic(*this);
}

}  // namespace spinbound
