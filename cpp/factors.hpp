// The components at given parameter values: their coefficients, and their factors on each axis.
#pragma once

#include "problem.hpp"

namespace spinbound {

// An experiment's parameter values, gathered into blocks. Lanes past the last component are zero.
struct Lines {
  // Blocks before `first_block` stay as they are.
  void gather(const Experiment& experiment, const double* theta, Index first_block = 0);

  Index components = 0, blocks = 0;
  std::vector<CPack> amplitudes;    // (blocks): amplitude·exp(i·phase)
  std::vector<Pack> exponents;      // (terms, blocks): turns, or a rate, per unit of the feature
  std::vector<CPack> coefficients;  // (blocks, slots): derivative = coefficient·column
};

// One factor of one block, where the features have the values feature(row).
template <class Feature>
SPINBOUND_INLINE CPack factor_at(const Axis& axis, const Lines& lines, int factor, Index block,
                                 Feature&& feature) {
  Pack turns = 0.0, damping = 0.0;
  const Pack* exponent = lines.exponents.data() + axis.first_term * lines.blocks + block;
  for (std::size_t j = 0; j < axis.terms.size(); ++j) {
    const Term& term = axis.terms[j];
    if (term.factor != factor) continue;
    const Pack g = feature(term.feature), p = exponent[j * lines.blocks];
    if (term.oscillates()) {
      turns += fraction_of_product(p, g);
    } else {
      damping = damping - p * g;
    }
  }
  return rotation(turns) * decayed(damping);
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

// Each of the axis's factors at each point. If `weighted`, their product carries √scans.
void fill_factors(const Axis& axis, const Lines& lines, bool weighted, Tables& factors,
                  Index first_block = 0);

// How far values are on the way to the terms of χ²: as measured; through the axis's filter and
// band, as data are given to the core; or with √scans too.
enum class Stage { kMeasured, kFiltered, kWhitened };

// Each of the axis's first `count` variants at each row.
void fill_variants(const Axis& axis, const Lines& lines, Stage stage, int count, Tables& variants,
                   Index first_block = 0);

}  // namespace spinbound
