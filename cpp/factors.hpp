// The components at given parameter values: their coefficients, and their factors on each axis.
#pragma once

#include <algorithm>

#include "problem.hpp"

namespace spinbound {

// An experiment's parameter values, gathered into blocks. Lanes past the last component are zero.
struct Lines {
  void gather(const Experiment& experiment, const double* theta);
  // After that, for new values of one term. Only a lifetime's would change the coefficients.
  void gather_term(const Experiment& experiment, const double* theta, std::size_t term);
  void scale_coefficients(double factor) {
    for (CPack& coefficient : coefficients) coefficient = coefficient * Pack(factor);
  }

  Index components = 0, blocks = 0;
  std::vector<CPack> amplitudes;    // (blocks): amplitude·exp(i·phase)
  std::vector<Pack> exponents;      // (terms, blocks): turns, or a rate, per unit of the feature
  std::vector<CPack> coefficients;  // (blocks, slots): derivative = coefficient·column
};

// The axis's terms that are couplings, less those that are known and zero in every component.
std::vector<int> acting_couplings(const Axis& axis, const Lines& lines);

// Where one of Axis::sines lies among those.
inline int place_of_sine(const Axis& axis, const std::vector<int>& acting, int sine) {
  return static_cast<int>(std::find(acting.begin(), acting.end(), axis.sines[sine]) -
                          acting.begin());
}

// cos(πJt) + i·sin(πJt) for one of the axis's terms.
SPINBOUND_INLINE CPack coupling_at(const Axis& axis, const Lines& lines, int term, Index block,
                                   double time) {
  const Pack turns = lines.exponents[(axis.first_term + term) * lines.blocks + block];
  return rotation(fraction_of_product(turns, time));
}

// One factor of one block without its couplings, where the features have the values feature(row).
template <class Feature>
SPINBOUND_INLINE CPack factor_at(const Axis& axis, const Lines& lines, int factor, Index block,
                                 Feature&& feature) {
  Pack turns = 0.0, damping = 0.0;
  const Pack* exponent = lines.exponents.data() + axis.first_term * lines.blocks + block;
  for (std::size_t j = 0; j < axis.terms.size(); ++j) {
    const Term& term = axis.terms[j];
    if (term.factor != factor || term.kind == Kind::kCoupling) continue;
    const Pack g = feature(term.feature), p = exponent[j * lines.blocks];
    if (term.oscillates()) {
      turns += fraction_of_product(p, g);
    } else {
      damping = damping - p * g;
    }
  }
  return rotation(turns) * decayed(damping);
}

// The same on an even schedule. With a constant of 0 it is the ratio over that much time.
SPINBOUND_INLINE CPack even_factor_at(const Axis& axis, const Lines& lines, Index block,
                                      double constant, double time) {
  return factor_at(axis, lines, 0, block, [&](int row) { return row == kNone ? constant : time; });
}

// Several tables of one value per component and point: (tables, blocks, length).
struct Tables {
  void resize(int tables, Index new_blocks, Index new_length) {
    blocks = new_blocks, length = new_length;
    values.resize(tables * blocks * length);
  }
  CPack* at(int table, Index block) { return values.data() + (table * blocks + block) * length; }
  const CPack* at(int table, Index block) const {
    return values.data() + (table * blocks + block) * length;
  }

  Index blocks = 0, length = 0;
  std::vector<CPack> values;
};

// Each of the axis's tables at each point. If `weighted`, the product of factors carries √scans.
void fill_factors(const Axis& axis, const Lines& lines, bool weighted, Tables& factors);

// How far values are on the way to the terms of χ²: as measured; through the axis's filter and
// band, as data are given to the core; or with √scans too.
enum class Stage { kMeasured, kFiltered, kWhitened };

// Each of the axis's first `count` variants at each row.
void fill_variants(const Axis& axis, const Lines& lines, Stage stage, int count, Tables& variants);

}  // namespace spinbound
