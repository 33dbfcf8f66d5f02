#include "jackknife.hpp"

#include <algorithm>

#include "parallel.hpp"
#include "sums.hpp"

namespace spinbound {
namespace {

constexpr Index kRowsPerTask = 16;  // their data stay in the cache while the tables pass
constexpr Index kRun = 256;         // values of a table that stay in the first cache

template <int kRows>
void add_dots(const CPack* table, const Complex* rows, Index stride, Index count, CPack* sums) {
  CPack sum[kRows];
  for (int i = 0; i < kRows; ++i) sum[i] = sums[i];
  for (Index m = 0; m < count; ++m) {
    for (int i = 0; i < kRows; ++i) sum[i] = add_dot(sum[i], table[m], splat(rows[i * stride + m]));
  }
  for (int i = 0; i < kRows; ++i) sums[i] = sum[i];
}

// sums[i] = Σ_m conj(table[m])·rows[i·stride + m]
void dots(const CPack* table, Index length, const Complex* rows, Index stride, Index count,
          CPack* sums) {
  std::fill_n(sums, count, CPack{0.0, 0.0});
  for (Index m = 0; m < length; m += kRun) {
    const Index run = std::min(kRun, length - m);
    Index i = 0;
    for (; i + 4 <= count; i += 4) {
      add_dots<4>(table + m, rows + i * stride + m, stride, run, sums + i);
    }
    for (; i < count; ++i) add_dots<1>(table + m, rows + i * stride + m, stride, run, sums + i);
  }
}

CPack inner(const CPack* a, const CPack* b, Index length) {
  CPack sum{0.0, 0.0};
  for (Index m = 0; m < length; ++m) sum = add_dot(sum, a[m], b[m]);
  return sum;
}

// a/b, and 0 where b is not positive.
Pack quotient(Pack a, Pack b) {
  for (int lane = 0; lane < kLanes; ++lane) a[lane] = b[lane] > 0 ? a[lane] / b[lane] : 0.0;
  return a;
}

}  // namespace

Increments::Increments(const Problem& problem, const double* theta, std::size_t axis)
    : problem_(problem),
      experiment_(problem.experiments.front()),
      axis_(axis),
      rows_(Index{1} << experiment_.axes[axis].hypercomplex) {
  columns_.fill(experiment_, theta, Stage::kWhitened, true);
  for (CPack& each : columns_.lines.coefficients) each = each * Pack(1 / experiment_.sigma);
  for (int a = 0; a < experiment_.columns; ++a) {
    const auto found = std::find_if(rests_.begin(), rests_.end(), [&](int b) {
      for (std::size_t s = 0; s < experiment_.axes.size(); ++s) {
        if (s != axis_ && experiment_.variant(a, s) != experiment_.variant(b, s)) return false;
      }
      return true;
    });
    rest_of_.push_back(static_cast<int>(found - rests_.begin()));
    if (found == rests_.end()) rests_.push_back(a);
  }
}

const CPack* Increments::own(int column, Index block, Index point) const {
  return columns_.axes[axis_].at(experiment_.variant(column, axis_), block) + point * rows_;
}

Pack Increments::squares(int column, Index block, std::size_t axis) const {
  const CPack* values = columns_.axes[axis].at(experiment_.variant(column, axis), block);
  return inner(values, values, columns_.axes[axis].length).re;
}

Tables Increments::project(const Complex* residual, const Tables* probe) const {
  const std::size_t last = experiment_.axes.size() - 1;
  const Axis& direct = experiment_.axes[last];
  const Index blocks = columns_.lines.blocks, width = columns_.axes[last].length;
  const Index height = experiment_.axes[axis_].rows();
  const int variants = static_cast<int>(direct.variants.size());
  const int rests = static_cast<int>(rests_.size());
  Index others = 1, after = 1;
  for (std::size_t s = 0; s < last; ++s) {
    if (s != axis_) others *= experiment_.axes[s].rows();
    if (s > axis_) after *= experiment_.axes[s].rows();
  }
  Tables out;
  out.resize(rests + (probe != nullptr), blocks, height);
  std::fill(out.values.begin(), out.values.end(), CPack{0.0, 0.0});
  const double flops = 8.0 * height * others * width * blocks * kLanes * variants;
  parallel_for(ceil_div(height, kRowsPerTask), flops, [&](Index task) {
    const Index first = task * kRowsPerTask, count = std::min(kRowsPerTask, height - first);
    std::vector<Complex> rows(count * width);
    std::vector<Index> places(last);
    CPack sums[kRowsPerTask];
    for (Index other = 0; other < others; ++other) {
      double weight = 1 / experiment_.sigma;
      Index left = other;
      for (std::size_t s = last; s-- > 0;) {
        if (s == axis_) continue;
        const Axis& axis = experiment_.axes[s];
        places[s] = left % axis.rows(), left /= axis.rows();
        weight *= axis.root_scans[places[s] >> axis.hypercomplex];
      }
      for (Index i = 0; i < count; ++i) {
        const Index row = (other / after * height + first + i) * after + other % after;
        const double scale = weight * experiment_.axes[axis_].root_scans[(first + i) / rows_];
        for (Index m = 0; m < width; ++m) {
          rows[i * width + m] =
              residual[row * width + m] * (scale * direct.root_scans[m >> direct.hypercomplex]);
        }
      }
      const auto add = [&](int rest, int column, Index block) {
        CPack factor{1.0, 0.0};
        for (std::size_t s = 0; s < last; ++s) {
          if (s == axis_) continue;
          factor = factor * columns_.axes[s].at(experiment_.variant(column, s), block)[places[s]];
        }
        CPack* totals = out.at(rest, block) + first;
        for (Index i = 0; i < count; ++i) totals[i] = add_dot(totals[i], factor, sums[i]);
      };
      for (Index block = 0; block < blocks; ++block) {
        for (int v = 0; v < variants; ++v) {
          dots(columns_.axes[last].at(v, block), width, rows.data(), width, count, sums);
          for (int c = 0; c < rests; ++c) {
            if (experiment_.variant(rests_[c], last) == v) add(c, rests_[c], block);
          }
        }
        if (!probe) continue;
        dots(probe->at(0, block), width, rows.data(), width, count, sums);
        add(rests, 0, block);
      }
    }
  });
  return out;
}

Pack Increments::score(std::size_t slot, Index block, Index point, const CPack* projections) const {
  const CPack total = inner(own(experiment_.slots[slot].column, block, point), projections, rows_);
  return dot(columns_.lines.coefficients[block * experiment_.slots.size() + slot], total).re;
}

void Increments::add_scores(const Tables& projections, Index first_row, Index point,
                            double* out) const {
  std::fill_n(out, problem_.unknowns(), 0.0);
  for (std::size_t q = 0; q < experiment_.slots.size(); ++q) {
    const Slot& slot = experiment_.slots[q];
    for (Index block = 0; block < columns_.lines.blocks; ++block) {
      const Pack value =
          score(q, block, point, projections.at(rest_of_[slot.column], block) + first_row);
      for (Index lane = 0, k = block * kLanes; lane < kLanes && k < experiment_.components();
           ++lane, ++k) {
        if (slot.free[k] != kNone) out[slot.free[k]] += value[lane];
      }
    }
  }
}

void Increments::scores(const Complex* residual, double* out) const {
  const Tables projections = project(residual, nullptr);
  parallel_for(size(), 20.0 * size() * rows_ * problem_.unknowns(), [&](Index point) {
    add_scores(projections, point * rows_, point, out + point * problem_.unknowns());
  });
}

// Each line times the next power of time, less its parts along the line's own variants.
Tables Increments::shape_probe() const {
  Axis axis = experiment_.axes.back();
  const int variants = static_cast<int>(axis.variants.size());
  const int features = static_cast<int>(axis.features.rows());
  axis.features.conservativeResize(features + 1, axis.points());
  for (Index m = 0; m < axis.points(); ++m) {
    axis.features(features, m) =
        features ? axis.features(0, m) * axis.features(features - 1, m) : 0;
  }
  axis.variants = {{features, kNone}};
  if (axis.band) axis.step = 0;  // the geometric series have no such moment
  Tables probe;
  fill_variants(axis, columns_.lines, Stage::kWhitened, 1, probe);
  const Index width = probe.length;
  parallel_for(probe.blocks, 16.0 * probe.blocks * kLanes * width * variants * variants,
               [&](Index block) {
                 std::vector<CPack> basis(variants * width);
                 for (int v = 0; v <= variants; ++v) {
                   CPack* next = v < variants ? &basis[v * width] : probe.at(0, block);
                   if (v < variants) std::copy_n(columns_.axes.back().at(v, block), width, next);
                   for (int u = 0; u < v; ++u) {
                     const CPack* unit = &basis[u * width];
                     const CPack along = inner(unit, next, width);
                     for (Index m = 0; m < width; ++m) {
                       next[m] = subtract_product(next[m], unit[m], along);
                     }
                   }
                   const Pack scale = quotient(1.0, sqrt(inner(next, next, width).re));
                   for (Index m = 0; m < width; ++m) next[m] = next[m] * scale;
                 }
               });
  return probe;
}

void Increments::screen(const Complex* residual, double* ratios, double* dofs,
                        double* shapes) const {
  const Tables probe = shape_probe(), projections = project(residual, &probe);
  const Index components = experiment_.components();
  const std::size_t slots = experiment_.slots.size(), last = experiment_.axes.size() - 1;
  parallel_for(probe.blocks, 20.0 * size() * rows_ * slots * components, [&](Index block) {
    const Index first = block * kLanes, lanes = std::min<Index>(kLanes, components - first);
    for (std::size_t q = 0; q < slots; ++q) {
      const Slot& slot = experiment_.slots[q];
      const CPack coefficient = columns_.lines.coefficients[block * slots + q];
      const CPack* rows = projections.at(rest_of_[slot.column], block);
      const Pack total = squares(slot.column, block, axis_), unit = quotient(1.0, total);
      Pack expected = dot(coefficient, coefficient).re * total, found = 0.0, shares = 0.0;
      for (std::size_t s = 0; s <= last; ++s) {
        if (s != axis_) expected = expected * squares(slot.column, block, s);
      }
      for (Index point = 0; point < size(); ++point) {
        const CPack* values = own(slot.column, block, point);
        const Pack value = score(q, block, point, rows + point * rows_);
        const Pack share = inner(values, values, rows_).re * unit;
        found += value * value, shares += share * share;
      }
      const Pack ratio = quotient(found, expected), dof = quotient(1.0, shares);
      for (Index lane = 0; lane < lanes; ++lane) {
        const bool counts = slot.free[first + lane] != kNone && expected[lane] > 0;
        ratios[q * components + first + lane] = ratio[lane];
        dofs[q * components + first + lane] = counts ? dof[lane] : 0.0;
      }
    }
    const int rest = static_cast<int>(rests_.size());
    const CPack along = inner(own(0, block, 0), projections.at(rest, block), size() * rows_);
    Pack expected = 1.0;
    for (std::size_t s = 0; s < last; ++s) expected = expected * squares(0, block, s);
    const Pack gain = quotient(dot(along, along).re, expected);
    for (Index lane = 0; lane < lanes; ++lane) shapes[first + lane] = gain[lane];
  });
}

// Entry (k, p) holds the conjugate of Σ conj(rest of k)·(rest of p), as `dots` takes it.
void Increments::fill_gram() {
  const Index blocks = columns_.lines.blocks, width = blocks * kLanes;
  const int rests = static_cast<int>(rests_.size());
  const AxisSet others = ~(AxisSet{1} << axis_);
  gram_.resize(rests, blocks, rests * width);
  PairSums pairs;
  pairs.prepare(experiment_, columns_.lines, others);
  parallel_for(blocks, pairs.flops(), [&](Index task) {
    const Index block = blocks - 1 - task;  // the longest rows first
    TileSums sums;
    for (Index p = 0; p < (block + 1) * kLanes; p += kTile) {
      pairs.compute(block, p, sums, others);
      for (int a = 0; a < rests; ++a) {
        for (int b = 0; b < rests; ++b) {
          // A rest's first column has the plain factor on the increments' axis, and so no sign.
          const SumPlan::Entry* entry = experiment_.entry(rests_[a], rests_[b]);
          for (int j = 0; j < kTile; ++j) {
            CPack value{entry[0].sign, 0.0};
            for (std::size_t s = 0; s < experiment_.axes.size(); ++s) {
              if (s != axis_) value = value * CPack{sums[entry[s].re][j], sums[entry[s].im][j]};
            }
            gram_.at(a, block)[b * width + p + j] = {value.re, -value.im};
            if (p / kLanes == block) continue;
            CPack* mirror = gram_.at(b, p / kLanes) + a * width + block * kLanes;  // Hermitian
            for (int lane = 0; lane < kLanes; ++lane) {
              mirror[lane].re[(p + j) % kLanes] = value.re[lane];
              mirror[lane].im[(p + j) % kLanes] = value.im[lane];
            }
          }
        }
      }
    }
  });
}

void Increments::multiply(const std::vector<int>& points, const double* x, double* out) {
  if (gram_.values.empty()) fill_gram();
  const Index blocks = columns_.lines.blocks, length = gram_.length, size = problem_.unknowns();
  const Index count = points.size(), step = std::max<Index>(kRowsPerTask / rows_, 1);
  const std::size_t slots = experiment_.slots.size();
  const int rests = static_cast<int>(rests_.size());
  parallel_for(ceil_div(count, step), 8.0 * count * rows_ * length * length, [&](Index task) {
    const Index first = task * step, taken = std::min(step, count - first);
    std::vector<Complex> weights(taken * rows_ * length);  // of each rest in each row
    for (Index j = 0; j < taken; ++j) {
      for (std::size_t q = 0; q < slots; ++q) {
        const Slot& slot = experiment_.slots[q];
        for (Index k = 0; k < experiment_.components(); ++k) {
          if (slot.free[k] == kNone) continue;
          const Index block = k / kLanes, lane = k % kLanes;
          const Complex scale = columns_.lines.coefficients[block * slots + q][lane] *
                                x[(first + j) * size + slot.free[k]];
          const CPack* values = own(slot.column, block, points[first + j]);
          Complex* at = &weights[j * rows_ * length + rest_of_[slot.column] * blocks * kLanes + k];
          for (Index i = 0; i < rows_; ++i) at[i * length] += scale * values[i][lane];
        }
      }
    }
    Tables projections;
    projections.resize(rests, blocks, taken * rows_);
    for (int c = 0; c < rests; ++c) {
      for (Index block = 0; block < blocks; ++block) {
        dots(gram_.at(c, block), length, weights.data(), length, taken * rows_,
             projections.at(c, block));
      }
    }
    for (Index j = 0; j < taken; ++j) {
      add_scores(projections, j * rows_, points[first + j], out + (first + j) * size);
    }
  });
}

}  // namespace spinbound
