// A model and its acquisitions as the kernel sees them: everything but the parameter values.
//
// Component k of an experiment is amplitude·exp(i·phase) times one factor per axis. Its derivative
// by any parameter is a number, the slot's coefficient, times a column: the same product with at
// most one axis's factor replaced by a variant of it. Components lie in the lanes of a vector, in
// blocks of kLanes.
#pragma once

#include <algorithm>
#include <array>
#include <memory>
#include <vector>

#include "band.hpp"

namespace spinbound {

constexpr int kNone = -1;

template <class T>
int find_or_add(std::vector<T>& items, const T& item) {
  const auto index = static_cast<int>(std::find(items.begin(), items.end(), item) - items.begin());
  if (index == static_cast<int>(items.size())) items.push_back(item);
  return index;
}

// How a parameter p and a feature g enter an exponent: 2πi·p·g, i·p·g, -p·g or -g/p. A coupling
// multiplies the factor by cos(π·p·g) instead.
enum class Kind { kFrequency, kPhase, kRate, kLifetime, kCoupling };

struct Term {
  int factor;  // below Axis::hypercomplex for a hypercomplex dimension, else equal to it
  Kind kind;
  int feature;               // a row of Axis::features, or kNone for g = 1
  std::vector<int> source;   // (components): index into the parameter vector, or kNone
  bool always_acts = false;  // whether a coupling is summed as one even where it is zero

  bool oscillates() const { return kind == Kind::kFrequency || kind == Kind::kPhase; }
};

// An axis's factor times a feature. A hypercomplex dimension keeps only the real part of its own
// pair products, so an i cannot be left to the coefficient there: that factor is `turned`.
// The derivative by a coupling has its sine in place of its cosine, and so a table of its own.
struct Variant {
  int feature, turned;
  int sine = kNone;  // an index into Axis::sines
  bool operator==(const Variant& other) const {
    return feature == other.feature && turned == other.turned && sine == other.sine;
  }
};

// What must be summed over an axis's points, for each pair of components k and p.
struct SumPlan {
  struct Group {
    int channel;
    std::vector<int> weights;  // at most 3 rows of `weights`; their sums are numbered from `first`
    int first;
  };
  struct Entry {  // Σ conj(variant of k)·(variant of p) = sign·(sum[re] + i·sum[im])
    int re, im;
    double sign;
  };
  // conj(table[0] of k)·table[1] of p. Pair j has the parts 2j (real) and 2j + 1 (imaginary).
  std::vector<std::array<int, 2>> pairs;
  std::vector<std::vector<int>> channels;    // each a product of parts
  std::vector<std::array<int, 2>> products;  // of two features
  Table<double> weights;                     // their values, (products, points)
  std::vector<int> orders;                   // how many features each of those holds
  std::vector<Group> groups;
  // On an even axis, for each sum from groups[0].first: twice its order, plus 1 if it is imaginary.
  std::vector<int> moments;
  std::vector<Entry> entries;  // (variants, variants)

  // Fills `groups` with the sums of these (channel, product). Returns their numbers, which start
  // from `sums` and advance it.
  std::vector<int> group(const std::vector<std::array<int, 2>>& wanted, int& sums);
};

struct Lattice;

// One schedule.
struct Axis {
  std::vector<double> root_scans;  // (points)
  Table<double> features;          // (features, points)
  int hypercomplex = 0;            // dimensions; each doubles the rows
  std::vector<Term> terms;
  Table<Complex> basis;  // (components, points), or empty
  // A lower-triangular whitening filter in compressed rows, or empty.
  std::vector<int> filter_starts, filter_columns;
  std::vector<Complex> filter_values;
  // After that filter the last axis may pass through a band, whose bins may then be pooled.
  std::shared_ptr<const Band> band;
  std::vector<int> pools;  // their edges, or empty
  // If positive: one dimension, equal scans, and the only feature is t = start + step·point.
  double start = 0, step = 0;

  // Derived by Problem.
  bool has_complex_factor = false;
  int first_term = 0;      // among the experiment's terms
  std::vector<int> sines;  // the terms that are couplings with a free entry
  std::vector<Variant> variants;
  SumPlan plan;
  std::shared_ptr<const Lattice> lattice;  // or null

  // Of the plan's products.
  void fill_weights();
  // Becomes the first points of `from`, which is not filtered and has no basis. Unless `stretch` is
  // 1, its features are t, t², ..., and the times move that much further from `origin`.
  void resample(const Axis& from, Index points, double origin, double stretch);

  Index points() const { return static_cast<Index>(root_scans.size()); }
  Index rows() const { return points() << hypercomplex; }
  int factors() const { return hypercomplex + has_complex_factor; }
  // The tables are the factors, and then for each of `sines` its factor with that sine.
  int tables() const { return factors() + static_cast<int>(sines.size()); }
  int table(const Variant& variant, int factor) const {
    const bool own = variant.sine != kNone && terms[sines[variant.sine]].factor == factor;
    return own ? factors() + variant.sine : factor;
  }
  bool even() const { return step > 0 && !band; }
  bool filtered() const { return !filter_starts.empty() || band; }
  Index filtered_rows() const {
    return !band ? rows() : pools.empty() ? band->size() : static_cast<Index>(pools.size()) - 1;
  }
};

// One parameter of every component, in one layer of Problem::free; only slots with a free entry
// exist.
struct Slot {
  static constexpr int kAmplitude = -2, kPhase = -1;
  int term;  // one of those two, or an index among the experiment's terms
  int column;
  Complex unit;               // the coefficient is unit·slope·amplitude·exp(i·phase), see Lines
  std::vector<int> free;      // (components): index of the free parameter, or kNone
  std::vector<double> slope;  // (components)
};

struct Experiment {
  std::vector<int> amplitude, phase;  // like Term::source
  std::vector<Axis> axes;
  double sigma = 1;

  // Derived by Problem.
  std::vector<Term> terms;  // of all axes
  std::vector<Slot> slots;
  int columns = 0;
  std::vector<std::vector<int>> column_slots;  // (columns): the slots on each
  std::vector<int> column_variants;            // (columns, axes)
  // (columns, columns, axes), with the whole sign in the first
  std::vector<SumPlan::Entry> entries;
  int sums = 1;              // of all axes; sum 0 is always zero
  std::vector<Index> reach;  // (blocks): the positions used up to this block, see below
  bool real_rows = true;     // whether the factors of all axes but the last are real

  Index components() const { return static_cast<Index>(amplitude.size()); }
  Index blocks() const { return ceil_div(components(), kLanes); }
  int variant(int column, std::size_t axis) const {
    return column_variants[column * axes.size() + axis];
  }
  const SumPlan::Entry* entry(int a, int b) const {  // one per axis
    return entries.data() + (a * columns + b) * axes.size();
  }
  Index size() const;  // of the data
  // Only some components. `reach` is left to Problem.
  Experiment pick(const std::vector<int>& picked) const;
};

struct Problem {
  // Parameter i moves by slope(l, i) with free parameter free(l, i) in each layer l where that is
  // not kNone. Later layers are for links that parameters follow besides their ties.
  // prior_weight is 1/variance for each free parameter. Throws on inconsistent sizes.
  Problem(std::vector<Experiment> experiments, Table<int> free, Table<double> slope,
          std::vector<double> prior_weight);

  std::vector<Experiment> experiments;
  Table<int> free;      // (layers, parameters)
  Table<double> slope;  // likewise
  std::vector<double> prior_weight;

  // Each free parameter's row in the internal Fisher matrix, in order of first use by a block.
  std::vector<int> position;
  Index trailing = 0;  // the last positions are out of that order, and not in Experiment::reach
  // Whether every column has a free real and a free imaginary coefficient of its own. The Fisher
  // matrix is then a complex matrix of half the size.
  bool analytic = false;

  // Some components of the first experiment, for its misfit and Fisher matrix only. They read the
  // same parameter vector, and their free parameter i is chosen[i] here, where none is `held`.
  Problem select(const std::vector<int>& components, const std::vector<bool>& held,
                 std::vector<int>& chosen) const;

  // The same problem with the components of its one experiment in another order. The parameters
  // that several blocks share are trailing.
  Problem reordered(const std::vector<int>& components) const;

  Index parameters() const { return free.cols(); }
  Index unknowns() const { return static_cast<Index>(prior_weight.size()); }

 private:
  Problem() = default;
};

}  // namespace spinbound
