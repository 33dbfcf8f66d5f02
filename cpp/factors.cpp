#include "factors.hpp"

#include <algorithm>

#include "parallel.hpp"

namespace spinbound {
namespace {

constexpr double kFactorFlops = 150.0 * kLanes;  // of one block at one point

// at(constant, time) along an even schedule, where it is an exponential. Each value is the product
// of two exact ones, so that no error builds up, and only 2·√points of those are needed.
template <class At>
void fill_even(const Axis& axis, At&& at, CPack* out) {
  const Index points = axis.points(), run = std::lround(std::sqrt(double(points)));
  for (Index j = 1; j < run; ++j) out[j] = at(0, j * axis.step);
  for (Index first = (points - 1) / run * run; first >= 0; first -= run) {
    const CPack anchor = out[first] = at(1, axis.features(0, first));
    for (Index j = 1; j < std::min(run, points - first); ++j) out[first + j] = anchor * out[j];
  }
}

// One factor without its couplings. A plain signal is `pointwise`, and so the same to the last bit
// in whatever pieces it is made.
void fill_exponential(const Axis& axis, const Lines& lines, int factor, Index block, bool weighted,
                      bool pointwise, CPack* out) {
  const Index points = axis.points();
  if (axis.step > 0 && !pointwise) {
    fill_even(
        axis, [&](double c, double t) { return even_factor_at(axis, lines, block, c, t); }, out);
  } else {
    for (Index m = 0; m < points; ++m) {
      out[m] = factor_at(axis, lines, factor, block,
                         [&](int row) { return row == kNone ? 1.0 : axis.features(row, m); });
    }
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

// The first `tables` of one block, `stride` apart.
void fill_block(const Axis& axis, const Lines& lines, const std::vector<int>& couplings,
                Index block, Stage stage, int tables, CPack* out, Index stride) {
  const Index points = axis.points();
  const int factors = axis.factors();
  const auto factor_of = [&](int t) {
    return t < factors ? t : axis.terms[axis.sines[t - factors]].factor;
  };
  for (int t = 0; t < tables; ++t) {
    if (t < factors) {
      fill_exponential(axis, lines, t, block, stage == Stage::kWhitened,
                       stage == Stage::kMeasured && couplings.empty(), out + t * stride);
    } else {
      std::copy_n(out + factor_of(t) * stride, points, out + t * stride);
    }
  }
  for (int j : couplings) {
    thread_local std::vector<CPack> storage;
    storage.resize(points);
    CPack* wave = storage.data();
    const Term& term = axis.terms[j];
    const auto at = [&](double, double time) { return coupling_at(axis, lines, j, block, time); };
    if (axis.step > 0) {
      fill_even(axis, at, wave);
    } else {
      for (Index m = 0; m < points; ++m) wave[m] = at(1, axis.features(term.feature, m));
    }
    for (int t = 0; t < tables; ++t) {
      if (factor_of(t) != term.factor) continue;
      const auto part = t >= factors && axis.sines[t - factors] == j ? &CPack::im : &CPack::re;
      CPack* table = out + t * stride;
      for (Index m = 0; m < points; ++m) table[m] = table[m] * (wave[m].*part);
    }
  }
}

// From a block's tables, (tables, points), to one variant's rows: cos before sin, last fastest.
void expand(const Axis& axis, Variant variant, const CPack* tables, CPack* rows) {
  const Index points = axis.points();
  const CPack* own[16];
  for (int f = 0; f < axis.factors(); ++f) own[f] = tables + axis.table(variant, f) * points;
  for (Index m = 0; m < points; ++m) {
    CPack* row = rows + (m << axis.hypercomplex);
    row[0] = axis.has_complex_factor ? own[axis.hypercomplex][m] : CPack{1.0, 0.0};
    if (variant.feature != kNone) row[0] = row[0] * Pack(axis.features(variant.feature, m));
    for (int h = axis.hypercomplex - 1, filled = 1; h >= 0; --h, filled *= 2) {
      const CPack plain = own[h][m];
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

// The bins of a factor that is a geometric series, as Band::transform_geometric lays them out.
void fill_geometric(const Axis& axis, const Lines& lines, const std::vector<int>& couplings,
                    Index block, bool weighted, bool moments, CPack* bins) {
  Series series{axis.start, axis.step, static_cast<int>(couplings.size()), {}, {}, {}};
  const auto fill = [&](Series::Value& value, double constant, double time) {
    value.factor = even_factor_at(axis, lines, block, constant, time);
    for (int c = 0; c < series.couplings; ++c) {
      value.rotations[c] = coupling_at(axis, lines, couplings[c], block, time);
    }
  };
  fill(series.first, 1, axis.start);
  fill(series.ratio, 0, axis.step);
  fill(series.whole, 0, axis.step * axis.points());
  if (weighted) series.first.factor = series.first.factor * Pack(axis.root_scans[0]);
  CPack &ratio = series.ratio.factor, &whole = series.whole.factor;
  for (Index lane = lines.components - block * kLanes; lane < kLanes; ++lane) {
    ratio.re[lane] = whole.re[lane] = 0;
  }
  axis.band->transform_geometric(series, moments, bins);
}

void pool(const Axis& axis, const CPack* bins, CPack* rows) {
  if (axis.pools.empty()) std::copy_n(bins, axis.band->size(), rows);
  for (std::size_t j = 1; j < axis.pools.size(); ++j) {
    CPack sum{0.0, 0.0};
    for (int i = axis.pools[j - 1]; i < axis.pools[j]; ++i) sum = sum + bins[i];
    rows[j - 1] = sum * Pack(1 / std::sqrt(double(axis.pools[j] - axis.pools[j - 1])));
  }
}

template <class Lane>
void collect(const std::vector<int>& source, const double* theta, Lane&& lane_of, double unit = 1) {
  const int* from = source.data();
  for (Index block = 0, left = source.size(); left > 0; ++block, left -= kLanes, from += kLanes) {
    double* lanes = &lane_of(block)[0];
    for (Index i = 0; i < kLanes; ++i) {
      lanes[i] = i < left && from[i] != kNone ? theta[from[i]] * unit : 0.0;
    }
  }
}

}  // namespace

void Lines::gather_term(const Experiment& experiment, const double* theta, std::size_t j) {
  const Term& term = experiment.terms[j];
  Pack* own = exponents.data() + j * blocks;
  const double unit = term.kind == Kind::kPhase      ? 0.5 / kPi
                      : term.kind == Kind::kCoupling ? 0.5
                                                     : 1;
  collect(term.source, theta, [=](Index block) -> Pack& { return own[block]; }, unit);
  for (Index k = 0; k < components && term.kind == Kind::kLifetime; ++k) {
    if (term.source[k] != kNone) own[k / kLanes][k % kLanes] = 1 / theta[term.source[k]];
  }
}

void Lines::gather(const Experiment& experiment, const double* theta) {
  components = experiment.components(), blocks = experiment.blocks();
  const std::size_t terms = experiment.terms.size(), slots = experiment.slots.size();
  amplitudes.resize(blocks);
  exponents.resize(terms * blocks);
  coefficients.resize(blocks * slots);

  // Lanes are written in one pass and read in the next, as a load right after them would stall.
  collect(experiment.phase, theta, [&](Index block) -> Pack& { return amplitudes[block].im; });
  collect(experiment.amplitude, theta, [&](Index block) -> Pack& { return amplitudes[block].re; });
  for (std::size_t j = 0; j < terms; ++j) gather_term(experiment, theta, j);

  for (Index block = 0; block < blocks; ++block) {
    const CPack phase = rotation(amplitudes[block].im * (0.5 / kPi));
    amplitudes[block] = phase * amplitudes[block].re;
    const Index first = block * kLanes;
    for (std::size_t q = 0; q < slots; ++q) {
      const Slot& slot = experiment.slots[q];
      Pack scale = first + kLanes <= components ? Pack::load(&slot.slope[first]) : Pack(0.0);
      for (Index k = first; first + kLanes > components && k < components; ++k) {
        scale[k - first] = slot.slope[k];
      }
      if (slot.term >= 0 && experiment.terms[slot.term].kind == Kind::kLifetime) {
        const Pack rate = exponents[slot.term * blocks + block];
        scale = scale * rate * rate;
      }
      const CPack base = slot.term == Slot::kAmplitude ? phase : amplitudes[block];
      coefficients[block * slots + q] = base * splat(slot.unit) * scale;
    }
  }
}

std::vector<int> acting_couplings(const Axis& axis, const Lines& lines) {
  std::vector<int> acting;
  for (int j = 0; j < static_cast<int>(axis.terms.size()); ++j) {
    if (axis.terms[j].kind != Kind::kCoupling) continue;
    bool acts =
        axis.terms[j].always_acts || std::count(axis.sines.begin(), axis.sines.end(), j) > 0;
    const Pack* turns = lines.exponents.data() + (axis.first_term + j) * lines.blocks;
    for (Index k = 0; k < lines.components && !acts; ++k) acts = turns[k / kLanes][k % kLanes] != 0;
    if (acts) acting.push_back(j);
  }
  return acting;
}

void fill_factors(const Axis& axis, const Lines& lines, bool weighted, Tables& factors) {
  factors.resize(axis.tables(), lines.blocks, axis.points());
  const std::vector<int> couplings = acting_couplings(axis, lines);
  const Index count = lines.blocks;
  parallel_for(count, kFactorFlops * count * axis.tables() * axis.points(), [&](Index block) {
    fill_block(axis, lines, couplings, block, weighted ? Stage::kWhitened : Stage::kFiltered,
               axis.tables(), factors.at(0, block), lines.blocks * axis.points());
  });
}

void fill_variants(const Axis& axis, const Lines& lines, Stage stage, int count, Tables& variants) {
  const bool filtered = stage != Stage::kMeasured, weighted = stage == Stage::kWhitened;
  const Band* band = filtered ? axis.band.get() : nullptr;
  const std::vector<int> couplings = acting_couplings(axis, lines);
  const bool geometric = band && axis.step > 0 && band->geometric_pays(couplings.size());
  const int tables = count > 1 ? axis.tables() : axis.factors();
  variants.resize(count, lines.blocks, band ? axis.filtered_rows() : axis.rows());
  const Index blocks = lines.blocks;
  const Index length = geometric ? band->size() : axis.rows();
  parallel_for(blocks, kFactorFlops * blocks * length, [&](Index block) {
    thread_local std::vector<CPack> factors, samples, bins;
    if (band) bins.resize(std::max<Index>(count, 2 + Series::kMost) * band->size());
    if (geometric) {
      fill_geometric(axis, lines, couplings, block, weighted, count > 1, bins.data());
    } else {
      factors.resize(tables * axis.points());
      if (band) samples.resize(axis.rows());
      fill_block(axis, lines, couplings, block, stage, tables, factors.data(), axis.points());
      for (int v = 0; v < count; ++v) {
        CPack* rows = band ? samples.data() : variants.at(v, block);
        expand(axis, axis.variants[v], factors.data(), rows);
        if (filtered && !axis.filter_starts.empty()) apply_filter(axis, rows);
        if (band) band->transform(rows, &bins[v * band->size()]);
      }
    }
    for (int v = 0; v < count && band; ++v) {
      const Variant& variant = axis.variants[v];
      int place = v;
      if (geometric && v > 0) {  // the only feature is the time
        place = variant.sine == kNone ? 1 : 2 + place_of_sine(axis, couplings, variant.sine);
      }
      band->remove_tails(&bins[place * band->size()]);
      pool(axis, &bins[place * band->size()], variants.at(v, block));
    }
  });
}

}  // namespace spinbound
