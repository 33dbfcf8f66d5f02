#include "band.hpp"

#include <algorithm>
#include <cmath>

#include "multicomplex.hpp"

namespace spinbound {
namespace {

// A pool spans this share of its distance to a line. The line's tail then varies by a tenth within
// it, so that 1% of the information in the tails is lost.
constexpr double kPoolShare = 1.0 / 3;

Complex turn(Index numerator, Index denominator) {
  return std::polar(1.0, -2 * kPi * static_cast<double>(numerator % denominator) / denominator);
}

// Σ x and Σ t·x for x = first·ratio^m and t = start + step·m, in about log2(points) steps.
template <class T>
std::pair<T, T> series_by_doubling(const T& first, T ratio, Index points, double start,
                                   double step) {
  const T zero = first * Pack(0.0);
  T run = first, run_moment = first * Pack(start), sum = zero, moment = zero;
  for (; points > 0; points /= 2, step *= 2, ratio = square(ratio)) {
    if (points % 2) {
      moment = add_product(run_moment, ratio, moment + sum * Pack(step));
      sum = add_product(run, ratio, sum);
    }
    run_moment = add_product(run_moment, ratio, run_moment + run * Pack(step));
    run = add_product(run, ratio, run);
  }
  return {sum, moment};
}

}  // namespace

Band::Band(Index points, std::vector<int> bins, Table<Complex> tails)
    : points_(points), padded_(1), bins_(std::move(bins)), tails_(std::move(tails)) {
  const bool power_of_two = (points & (points - 1)) == 0;
  while (padded_ < (power_of_two ? points : 2 * points - 1)) padded_ *= 2;
  for (Index j = 0; j < padded_; ++j) roots_.push_back(turn(j, padded_));
  for (int bin : bins_) turns_.push_back(turn(bin, points));
  if (power_of_two) {
    for (int bin : bins_) {
      int place = 0;
      for (Index bit = 1; bit < points; bit *= 2) place = 2 * place + ((bin & bit) != 0);
      reversed_.push_back(place);
    }
    return;
  }
  std::vector<CPack> kernel(padded_, {0.0, 0.0});
  for (Index m = 0; m < points; ++m) {
    chirp_.push_back(turn(m * m, 2 * points));
    kernel[m] = kernel[(padded_ - m) % padded_] = splat(std::conj(chirp_[m]));
  }
  forward(kernel.data(), padded_);
  for (const CPack& value : kernel) chirp_spectrum_.push_back(value[0] / double(padded_));
}

// Radix 4, in place, from the natural order to that of reversed bits.
void Band::forward(CPack* x, Index size) const {
  if (size == 2) {
    const CPack a = x[0], b = x[1];
    x[0] = a + b, x[1] = a - b;
  }
  const Index q = size / 4, stride = padded_ / size;
  for (Index j = 0; j < q; ++j) {
    const CPack even = x[j] + x[j + 2 * q], odd = x[j + q] + x[j + 3 * q];
    const CPack cosine = x[j] - x[j + 2 * q], sine = times_i(x[j + 3 * q] - x[j + q]);
    x[j] = even + odd;
    x[j + q] = (even - odd) * splat(roots_[2 * j * stride]);
    x[j + 2 * q] = (cosine + sine) * splat(roots_[j * stride]);
    x[j + 3 * q] = (cosine - sine) * splat(roots_[3 * j * stride]);
  }
  for (int i = 0; i < 4 && q > 1; ++i) forward(x + i * q, q);
}

// The adjoint of `forward`.
void Band::backward(CPack* x, Index size) const {
  if (size == 2) return forward(x, size);
  const Index q = size / 4, stride = padded_ / size;
  for (int i = 0; i < 4 && q > 1; ++i) backward(x + i * q, q);
  for (Index j = 0; j < q; ++j) {
    const CPack a = x[j], b = dot(splat(roots_[2 * j * stride]), x[j + q]);
    const CPack c = dot(splat(roots_[j * stride]), x[j + 2 * q]);
    const CPack d = dot(splat(roots_[3 * j * stride]), x[j + 3 * q]);
    const CPack cosine = c + d, sine = times_i(c - d);
    x[j] = a + b + cosine, x[j + 2 * q] = a + b - cosine;
    x[j + q] = a - b + sine, x[j + 3 * q] = a - b - sine;
  }
}

void Band::transform(const CPack* samples, CPack* out) const {
  thread_local std::vector<CPack> storage;
  storage.resize(padded_);
  CPack* x = storage.data();
  const Pack scale = 1 / std::sqrt(double(points_));
  if (chirp_.empty()) {
    std::copy_n(samples, points_, x);
    forward(x, padded_);
    for (Index i = 0; i < size(); ++i) out[i] = x[reversed_[i]] * scale;
    return;
  }
  for (Index m = 0; m < points_; ++m) x[m] = samples[m] * splat(chirp_[m]);
  std::fill(x + points_, x + padded_, CPack{0.0, 0.0});
  forward(x, padded_);
  for (Index j = 0; j < padded_; ++j) x[j] = x[j] * splat(chirp_spectrum_[j]);
  backward(x, padded_);
  for (Index i = 0; i < size(); ++i) out[i] = x[bins_[i]] * splat(chirp_[bins_[i]]) * scale;
}

template <int kCouplings>
void Band::sum_series(const Series& series, bool moments, CPack* out) const {
  using Number = Multi<kCouplings>;
  const auto number = [](const Series::Value& value) {
    return modulated<kCouplings>(value.factor, value.rotations);
  };
  const double n = points_, before = series.start - series.step;
  const Index count = size();
  const Pack step = series.step;
  const Number first = number(series.first) * Pack(1 / std::sqrt(n)), ratio = number(series.ratio);
  const Number rise = first * less_one(number(series.whole));
  const Number end = rise * Pack(before) + (rise + first) * Pack(n * series.step);
  for (Index i = 0; i < count; ++i) {
    const Number over_gap = inverse(less_one(ratio * splat(turns_[i]))), sum = rise * over_gap;
    out[i] = cosines(sum);
    if (moments) store_parts<kCouplings>((end - sum * step) * over_gap, out + count + i, count);
  }
  // Those formulas cancel in the bin that a narrow line lies on.
  for (Index lane = 0; lane < kLanes; ++lane) {
    if (!(std::abs(std::norm(series.whole.factor[lane]) - 1) < 0.5)) continue;
    for (int signs = 0; signs < 1 << kCouplings; ++signs) {
      Complex line = series.ratio.factor[lane];
      for (int c = 0; c < kCouplings; ++c) {
        const Complex rotation = series.ratio.rotations[c][lane];
        line *= signs >> c & 1 ? std::conj(rotation) : rotation;
      }
      if (!std::isfinite(std::norm(line))) continue;
      const int bin = (std::lround(std::arg(line) * n / (2 * kPi)) + points_) % points_;
      const Index i = std::lower_bound(bins_.begin(), bins_.end(), bin) - bins_.begin();
      if (i == count || std::norm(line * turns_[i] - 1.0) > 0.04 / (n * n)) continue;
      const auto [sum, moment] =
          series_by_doubling(first, ratio * splat(turns_[i]), points_, series.start, series.step);
      out[i] = cosines(sum);
      if (moments) store_parts<kCouplings>(moment, out + count + i, count);
    }
  }
}

void Band::transform_geometric(const Series& series, bool moments, CPack* out) const {
  if (series.couplings == 0) return sum_series<0>(series, moments, out);
  if (series.couplings == 1) return sum_series<1>(series, moments, out);
  sum_series<Series::kMost>(series, moments, out);
}

bool Band::geometric_pays(std::size_t couplings) const {
  if (couplings != Series::kMost) return couplings < Series::kMost;
  const double transforms = (chirp_.empty() ? 1 : 2) * padded_ * std::log2(double(padded_));
  return 12 * size() < transforms;
}

void Band::remove_tails(CPack* values) const {
  const Index count = size();
  for (Index j = 0; j < tails_.rows(); ++j) {
    const Complex* tail = &tails_(j, 0);
    const CPack zero{0.0, 0.0};
    CPack sums[4] = {zero, zero, zero, zero};  // apart, so that the additions overlap
    Index i = 0;
    for (; i + 4 <= count; i += 4) {
      for (int u = 0; u < 4; ++u) sums[u] = add_dot(sums[u], splat(tail[i + u]), values[i + u]);
    }
    for (; i < count; ++i) sums[0] = add_dot(sums[0], splat(tail[i]), values[i]);
    const CPack along = sums[0] + sums[1] + sums[2] + sums[3];
    for (i = 0; i < count; ++i) values[i] = subtract_product(values[i], splat(tail[i]), along);
  }
}

std::vector<int> Band::pools_around(const std::vector<Extent>& lines) const {
  std::vector<int> edges{0};
  for (Index i = 0; i < size(); edges.push_back(static_cast<int>(i))) {
    double distance = points_;
    for (const Extent& line : lines) {
      const double apart = std::abs(std::remainder(bins_[i] - line.centre, double(points_)));
      distance = std::min(distance, std::max(apart - line.reach, 0.0) + line.width / 2);
    }
    const double end = bins_[i] + kPoolShare * distance - 1;
    for (++i; i < size() && bins_[i] <= end && bins_[i] == bins_[i - 1] + 1;) ++i;
  }
  return edges;
}

}  // namespace spinbound
