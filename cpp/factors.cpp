#include "factors.hpp"

#include <algorithm>

#include "parallel.hpp"

namespace spinbound {
namespace {

constexpr double kFactorFlops = 150.0 * kLanes;  // of one block at one point

void fill_block(const Axis& axis, const Lines& lines, int factor, Index block, bool weighted,
                CPack* out) {
  const Index points = axis.points();
  for (Index m = 0; m < points; ++m) {
    out[m] = factor_at(axis, lines, factor, block,
                       [&](int row) { return row == kNone ? 1.0 : axis.features(row, m); });
  }
  if (factor == axis.hypercomplex && axis.basis.size() > 0) {
    const Index lanes = std::min<Index>(kLanes, lines.components - block * kLanes);
    for (Index lane = 0; lane < lanes; ++lane) {
      const Complex* basis = &axis.basis(block * kLanes + lane, 0);
      for (Index m = 0; m < points; ++m) {
        const double re = out[m].re[lane], im = out[m].im[lane];
        out[m].re[lane] = re * basis[m].real() - im * basis[m].imag();
        out[m].im[lane] = re * basis[m].imag() + im * basis[m].real();
      }
    }
  }
  if (weighted && factor == 0) {
    for (Index m = 0; m < points; ++m) out[m] = out[m] * Pack(axis.root_scans[m]);
  }
}

// From a block's factors, (factors, points), to one variant's rows: cos before sin, last fastest.
void expand(const Axis& axis, Variant variant, const CPack* factors, CPack* rows) {
  const Index points = axis.points();
  for (Index m = 0; m < points; ++m) {
    CPack* row = rows + (m << axis.hypercomplex);
    row[0] = axis.has_complex_factor ? factors[axis.hypercomplex * points + m] : CPack{1.0, 0.0};
    if (variant.feature != kNone) row[0] = row[0] * Pack(axis.features(variant.feature, m));
    for (int h = axis.hypercomplex - 1, filled = 1; h >= 0; --h, filled *= 2) {
      const CPack plain = factors[h * points + m];
      const CPack factor = variant.turned == h ? times_i(plain) : plain;
      for (int i = 0; i < filled; ++i) {
        row[filled + i] = row[i] * factor.im;
        row[i] = row[i] * factor.re;
      }
    }
  }
}

// In place: the filter is lower triangular, so the last row goes first.
void apply_filter(const Axis& axis, CPack* rows) {
  for (Index m = axis.points() - 1; m >= 0; --m) {
    CPack sum{0.0, 0.0};
    for (int j = axis.filter_starts[m]; j < axis.filter_starts[m + 1]; ++j) {
      sum = add_product(sum, splat(axis.filter_values[j]), rows[axis.filter_columns[j]]);
    }
    rows[m] = sum;
  }
}

// The bins of each variant, (count, bins), where the factor is a geometric series.
void fill_geometric(const Axis& axis, const Lines& lines, Index block, bool weighted, int count,
                    CPack* bins) {
  const auto at = [&](double constant, double time) {
    return factor_at(axis, lines, 0, block,
                     [&](int row) { return row == kNone ? constant : time; });
  };
  const CPack first = at(1, axis.start) * Pack(weighted ? axis.root_scans[0] : 1.0);
  CPack ratio = at(0, axis.step), last = at(0, axis.step * axis.points());
  for (Index lane = lines.components - block * kLanes; lane < kLanes; ++lane) {
    ratio.re[lane] = last.re[lane] = 0;
  }
  const Index size = axis.band->size();
  CPack *plain = bins, *sloped = bins + size;  // the only feature is the time
  axis.band->transform_geometric(ratio, last, plain, sloped);
  for (Index i = 0; i < size; ++i) {
    if (count > 1) sloped[i] = (plain[i] * Pack(axis.start) + sloped[i] * Pack(axis.step)) * first;
    plain[i] = plain[i] * first;
  }
}

void pool(const Axis& axis, const CPack* bins, CPack* rows) {
  if (axis.pools.empty()) std::copy_n(bins, axis.band->size(), rows);
  for (std::size_t j = 1; j < axis.pools.size(); ++j) {
    CPack sum{0.0, 0.0};
    for (int i = axis.pools[j - 1]; i < axis.pools[j]; ++i) sum = sum + bins[i];
    rows[j - 1] = sum * Pack(1 / std::sqrt(double(axis.pools[j] - axis.pools[j - 1])));
  }
}

}  // namespace

void Lines::gather(const Experiment& experiment, const double* theta, Index first_block) {
  components = experiment.components(), blocks = experiment.blocks();
  const std::size_t terms = experiment.terms.size(), slots = experiment.slots.size();
  amplitudes.resize(blocks);
  exponents.resize(terms * blocks);
  coefficients.resize(blocks * slots);

  for (Index block = first_block; block < blocks; ++block) {
    const auto collect = [&](auto&& value_of) {
      double values[kLanes];
      for (Index lane = 0, k = block * kLanes; lane < kLanes; ++lane, ++k) {
        values[lane] = k < components ? value_of(k) : 0.0;
      }
      return Pack::load(values);
    };
    const auto parameter = [&](const std::vector<int>& source) {
      return collect([&](Index k) { return source[k] == kNone ? 0.0 : theta[source[k]]; });
    };
    for (std::size_t j = 0; j < terms; ++j) {
      const Term& term = experiment.terms[j];
      Pack& exponent = exponents[j * blocks + block];
      if (term.kind == Kind::kLifetime) {
        exponent = collect(
            [&](Index k) { return term.source[k] == kNone ? 0.0 : 1 / theta[term.source[k]]; });
      } else {
        exponent = parameter(term.source) * (term.kind == Kind::kPhase ? 0.5 / kPi : 1.0);
      }
    }
    const CPack phase = rotation(parameter(experiment.phase) * (0.5 / kPi));
    amplitudes[block] = phase * parameter(experiment.amplitude);
    for (std::size_t q = 0; q < slots; ++q) {
      const Slot& slot = experiment.slots[q];
      Pack scale = collect([&](Index k) { return slot.slope[k]; });
      if (slot.term >= 0 && experiment.terms[slot.term].kind == Kind::kLifetime) {
        const Pack rate = exponents[slot.term * blocks + block];
        scale = scale * rate * rate;
      }
      const CPack base = slot.term == Slot::kAmplitude ? phase : amplitudes[block];
      coefficients[block * slots + q] = base * splat(slot.unit) * scale;
    }
  }
}

void fill_factors(const Axis& axis, const Lines& lines, bool weighted, Tables& factors,
                  Index first_block) {
  factors.resize(axis.factors(), lines.blocks, axis.points());
  const Index count = lines.blocks - first_block;
  parallel_for(count, kFactorFlops * count * axis.factors() * axis.points(), [&](Index i) {
    for (int f = 0; f < axis.factors(); ++f) {
      fill_block(axis, lines, f, first_block + i, weighted, factors.at(f, first_block + i));
    }
  });
}

void fill_variants(const Axis& axis, const Lines& lines, Stage stage, int count, Tables& variants,
                   Index first_block) {
  const bool filtered = stage != Stage::kMeasured, weighted = stage == Stage::kWhitened;
  const Band* band = filtered ? axis.band.get() : nullptr;
  const bool geometric = band && axis.step > 0;
  variants.resize(count, lines.blocks, band ? axis.filtered_rows() : axis.rows());
  const Index blocks = lines.blocks - first_block;
  const Index length = geometric ? band->size() : axis.rows();
  parallel_for(blocks, kFactorFlops * blocks * length, [&](Index i) {
    thread_local std::vector<CPack> factors, samples, bins;
    const Index block = first_block + i;
    if (band) bins.resize(std::max(count, 2) * band->size());
    if (geometric) {
      fill_geometric(axis, lines, block, weighted, count, bins.data());
    } else {
      factors.resize(axis.factors() * axis.points());
      if (band) samples.resize(axis.rows());
      for (int f = 0; f < axis.factors(); ++f) {
        fill_block(axis, lines, f, block, weighted, &factors[f * axis.points()]);
      }
      for (int v = 0; v < count; ++v) {
        CPack* rows = band ? samples.data() : variants.at(v, block);
        expand(axis, axis.variants[v], factors.data(), rows);
        if (filtered && !axis.filter_starts.empty()) apply_filter(axis, rows);
        if (band) band->transform(rows, &bins[v * band->size()]);
      }
    }
    for (int v = 0; v < count && band; ++v) {
      band->remove_tails(&bins[v * band->size()]);
      pool(axis, &bins[v * band->size()], variants.at(v, block));
    }
  });
}

}  // namespace spinbound
