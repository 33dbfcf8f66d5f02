#include "far_field.hpp"

#include <numeric>

namespace spinbound {
namespace {

constexpr Index kFewestUnknowns = 500;  // below which too few tiles are far from the diagonal
constexpr Index kMostTerms = 192;       // of a sum in single precision
constexpr double kMostError = 1e-7;  // of a variance, at worst: seven digits, as at kMaxInflation

// These only steer the work, so that the bound on the error is seldom too large. They were set on
// 2-D and 3-D lists of 100 to 400 peaks, where it comes to about half of kMostError.
constexpr double kTinySquares = 1;  // of a row's tiny tiles together, times the rows
constexpr double kMostLocalInflation = 1e4;
constexpr double kLoneInflation = 4;  // of a line that overlaps no other

using Floats = packet::packet_traits<float>::type;

constexpr int kGroup = 6;  // rows

// The products of a tile's rows, x, with kGroup others that lie side by side in pairs.
template <Index kSide>
SPINBOUND_INLINE void single_products(const float* x, const float* const* pairs, Index columns,
                                      float (&out)[kGroup][kSide]) {
  Floats sums[kGroup][2];
  SPINBOUND_UNROLL
  for (auto& sum : sums) sum[0] = sum[1] = packet::pset1<Floats>(0.0f);
  for (Index k = 0; k < columns * kSide; k += kSide) {
    const Floats upper = packet::pload<Floats>(x + k),
                 lower = packet::pload<Floats>(x + k + kSide / 2);
    for (int j = 0; j < kGroup; ++j) {
      const Floats y = packet::pset1<Floats>(pairs[j / 2][k + j % 2]);
      sums[j][0] = packet::pmadd(upper, y, sums[j][0]);
      sums[j][1] = packet::pmadd(lower, y, sums[j][1]);
    }
  }
  for (int j = 0; j < kGroup; ++j) {
    packet::pstoreu(out[j], sums[j][0]), packet::pstoreu(out[j] + kSide / 2, sums[j][1]);
  }
}

}  // namespace

std::optional<Problem> sorted_by_frequency(const Problem& problem, const double* theta) {
  if (problem.analytic || problem.experiments.size() > 1 || problem.unknowns() < kFewestUnknowns) {
    return std::nullopt;
  }
  for (const Term& term : problem.experiments[0].axes.back().terms) {
    if (term.kind != Kind::kFrequency) continue;
    const auto frequency = [&](int k) {
      return term.source[k] == kNone || std::isnan(theta[term.source[k]]) ? 0
                                                                          : theta[term.source[k]];
    };
    std::vector<int> order(term.source.size());
    std::iota(order.begin(), order.end(), 0);
    std::stable_sort(order.begin(), order.end(),
                     [&](int k, int p) { return frequency(k) < frequency(p); });
    return problem.reordered(order);
  }
  return std::nullopt;
}

bool FarField::invert(StripMatrix<RealColumn>& matrix, const std::vector<Index>& reach,
                      double least_pivot) {
  matrix_ = &matrix;
  tiles_ = ceil_div(matrix.size(), kSide);
  const bool mixed = is_sparse() && prepare(reach);
  matrix.invert(least_pivot, mixed ? this : nullptr);
  return !mixed || is_accurate();
}

// Whether most of the matrix's tiles at a fifth of its size from the diagonal look tiny.
bool FarField::is_sparse() const {
  StripMatrix<RealColumn>& matrix = *matrix_;
  const Index distance = tiles_ / 5, rows = tiles_ - 1 - distance;
  const double limit = kTinySquares / (matrix.size() * distance * kLoneInflation);
  Index tiny = 0;
  for (Index left = 0; left < rows * kSide; left += kSide) {
    double most = 0;
    for (Index i = left + distance * kSide, end = i + kSide; i < end; ++i) {
      double squares = 0;
      for (Index j = left; j < left + kSide; ++j)
        squares += matrix.real(i, j) / matrix.real(j, j) * matrix.real(i, j);
      most = std::max(most, squares / matrix.real(i, i));
    }
    tiny += 2 * most < limit;  // the pivots about double the squares
  }
  return 10 * tiny > 9 * rows;
}

// An inflated row is hurt more by the same error. Each row's inflation is estimated beforehand,
// from the blocks of components beside it. Returns false if some is too large.
bool FarField::prepare(const std::vector<Index>& reach) {
  const Index size = matrix_->size(), blocks = static_cast<Index>(reach.size());
  Table<double> found = Table<double>::Ones(2, size);  // with the block on either side
  parallel_for(blocks - 1, 1e4 * size, [&](Index b) {
    thread_local StripMatrix<RealColumn> window;
    const Index top = b > 0 ? reach[b - 1] : 0, count = reach[b + 1] - top;
    window.assign(count, [&](Index i, Index j) { return matrix_->real(top + i, top + j); });
    window.invert();
    for (Index i = 0; i < count; ++i)
      found(b % 2, top + i) = window.variance(i) * window.diagonal(i);
  });
  if (!(found.array() < kMostLocalInflation).all()) return false;
  rows_.assign(tiles_, {});
  for (Index i = 0; i < size; ++i) {
    auto& [factor, inverse] = rows_[i / kSide];
    const Index r = i % kSide;
    factor.units[r] = std::sqrt(matrix_->real(i, i)), inverse.units[r] = 1 / factor.units[r];
    const double inflation = found.col(i).maxCoeff(), limit = kTinySquares / size;
    factor.limits[r] = limit / inflation, inverse.limits[r] = limit * inflation;
    inverse.judged = i / kSide + 1;
  }
  tiny_.setZero(tiles_, tiles_);
  singles_.resize(tiles_ * tiles_ * kSide);
  return true;
}

// Copies a row's finished tiles, those left of column `end`, and finds which are tiny.
void FarField::judge(Index row, bool of_inverse, Index end) {
  Half& half = rows_[row][of_inverse];
  const Index height = std::min(kSide, matrix_->size() - row * kSide);
  double scales[kSide] = {};
  for (Index i = 0; i < height; ++i) scales[i] = 1 / half.units[i];
  const Index second = 2 * row + (height > kStrip);
  const RealColumn* strips[] = {of_inverse ? matrix_->inverse(2 * row) : matrix_->strip(2 * row),
                                of_inverse ? matrix_->inverse(second) : matrix_->strip(second)};
  for (Index& tile = half.judged; tile < end / kSide; ++tile) {
    double squares[kSide] = {};
    for (Index c = tile * kSide; c < (tile + 1) * kSide; ++c) {
      float* out = singles_[row * tiles_ * kSide + c].at;
      for (Index s = 0; s < 2; ++s) {
        const auto* from = reinterpret_cast<const double*>(strips[s] + c);
        for (Index i = 0; i < kStrip; ++i) {
          // Rounded to 2^-58, so that no product is subnormal, and so slow.
          const double value = (from[i] * scales[s * kStrip + i] + 0x1p-6) - 0x1p-6;
          out[s * kStrip + i] = static_cast<float>(value), squares[s * kStrip + i] += value * value;
        }
      }
    }
    // The squares fall as 1/distance², so those from here on add up to this tile's times that.
    const auto distance = static_cast<double>(std::abs(tile - row));
    bool tiny = true;
    for (Index i = 0; i < height; ++i) tiny &= squares[i] * distance < half.limits[i];
    tiny_(row, tile) = tiny;
    for (Index i = 0; i < height && tiny; ++i) half.squares[i] += squares[i];
  }
}

void FarField::update(const Update& step) {
  const Index tiles = step.begin / kSide, panel = ceil_div(step.end, kSide) - tiles;
  for (Index s = step.first; s < step.last; s += 2) {
    const Index row = s / 2;
    judge(row, step.of_inverse, step.begin);
    Update own = step;
    own.first = s, own.last = std::min(s + 2, step.last);
    // Entries near the diagonal, on which the variances depend most, are left in doubles.
    const auto is_single = [&](Index tile) {
      return (step.of_inverse || row > tiles + panel) && tiny_(row, tile) &&
             tiny_.col(tile).segment(tiles, panel).all();
    };
    for (Index left = step.of_inverse ? row : 0, right; left < tiles; left = right) {
      const bool single = is_single(left);
      const Index last = single ? std::min(left + kMostTerms / kSide, tiles) : tiles;
      for (right = left + 1; right < last && is_single(right) == single;) ++right;
      if (single) {
        subtract_singles(row, own, left * kSide, right * kSide);
      } else {
        matrix_->update(own, left * kSide, right * kSide);
      }
    }
  }
}

void FarField::subtract_singles(Index row, const Update& step, Index left, Index right) {
  const auto singles = [&](Index i) {
    return &singles_[i / kSide * tiles_ * kSide + left].at[i % kSide];
  };
  const double* units = rows_[row][step.of_inverse].units;
  for (Index c = step.begin; c < step.end; c += kGroup) {
    const float* pairs[kGroup / 2];
    for (int j = 0; j < kGroup / 2; ++j) pairs[j] = singles(std::min(c + 2 * j, step.end - 2));
    float products[kGroup][kSide];
    single_products(singles(row * kSide), pairs, right - left, products);
    for (Index s = step.first; s < step.last; ++s) {
      const Index top = (s - step.first) * kStrip;
      const Pack upper = Pack::load(units + top), lower = Pack::load(units + top + kLanes);
      RealColumn* out = (step.of_inverse ? matrix_->inverse(s) : matrix_->strip(s)) + c;
      for (Index j = 0; j < std::min<Index>(kGroup, step.end - c); ++j) {
        const Pack unit = rows_[(c + j) / kSide][0].units[(c + j) % kSide];
        const float* product = products[j] + top;
        out[j].subtract({Pack::widen(product) * upper, Pack::widen(product + kLanes) * lower},
                        unit);
      }
    }
  }
}

// For a unit diagonal, let f and g be the lengths of the tiny parts of the rows of L and Y = L^-H,
// and u = |Y|·|Y|ᵀ·f. To first order, variance i is then off by at most γ·u_i·(u_i + 2g_i).
bool FarField::is_accurate() const {
  const Index size = matrix_->size();
  const auto length = [&](Index i, bool of_inverse) {
    const Half& half = rows_[i / kSide][of_inverse];
    return std::sqrt(half.squares[i % kSide]) * half.units[i % kSide];
  };
  std::vector<double> f(size), sums(size), errors(size);
  for (Index i = 0; i < size; ++i) f[i] = length(i, false);
  constexpr Index kRun = 128;  // columns
  parallel_for(ceil_div(size, kRun), 4.0 * size * size, [&](Index task) {
    const Index first = task * kRun, end = std::min(first + kRun, size);
    std::vector<Pack> own(kRun, 0.0);
    for (Index top = 0; top < end; top += kStrip) {
      const Pack upper = Pack::load(&f[top]), lower = Pack::load(&f[top + kLanes]);
      const RealColumn* y = matrix_->inverse(top / kStrip);
      for (Index c = std::max(top, first); c < end; ++c)
        own[c - first] += abs(y[c].a) * upper + abs(y[c].b) * lower;
    }
    for (Index c = first; c < end; ++c) sums[c] = own[c - first].sum();
  });
  const double gamma = (kMostTerms + 3) * 0x1p-24;
  parallel_for(size / kStrip, 4.0 * size * size, [&](Index s) {
    RealColumn u{0.0, 0.0};
    const RealColumn* y = matrix_->inverse(s);
    for (Index c = s * kStrip; c < size; ++c)
      u.a += abs(y[c].a) * sums[c], u.b += abs(y[c].b) * sums[c];
    for (Index i = s * kStrip; i < (s + 1) * kStrip; ++i) {
      const double own = u.total(i % kStrip);
      errors[i] = gamma * own * (own + 2 * length(i, true)) / matrix_->variance(i);
    }
  });
  return std::all_of(errors.begin(), errors.end(), [](double error) { return error < kMostError; });
}

}  // namespace spinbound
